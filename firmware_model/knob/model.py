"""A trained knob as plain data, and its file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eegtwin.firmware_model.codecs import sensing
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import LAGS
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.traces.base.model_file import ModelFile

SHIPPED = Path(__file__).with_name("knob.json")

# M, b and the mean PRD (percentage root-mean-square difference) that they gave in training.
Point = tuple[
    Annotated[int, Field(ge=1)],
    Annotated[int, Field(ge=1, le=sensing.MAX_BITS)],
    Annotated[float, Field(ge=0)],
]
Front = Annotated[tuple[Point, ...], Field(min_length=1)]  # a Pareto front of bits against PRD
Variances = tuple[Annotated[float, Field(ge=1e-12, le=1)], ...]


class Knob(ModelFile):
    """A trained knob, as stored in `knob.json`.

    `recordings` names the training data, and `credit` says whose it is. `rate_hz`, `segment` (in
    samples), `gaussian` and `key` give the sampling and the sensing matrix that it was trained for.
    `shares` is the fraction of segments in each category. `fronts` gives, for each decoder and
    category, the settings worth choosing from. `priors` is for the `learned` decoder: for each
    segment length, each cosine (DCT) coefficient's share of the energy.
    """

    NOUN = "knob"
    FILE_NAME = "knob.json"
    WRITER = "eegtwin knob train"

    kind: Literal["eegtwin knob"] = "eegtwin knob"
    credit: str
    recordings: tuple[str, ...]
    rate_hz: int = Field(ge=1)
    segment: Literal[128, 512]
    gaussian: bool
    key: int = Field(ge=0, lt=1 << sensing.KEY_BITS)
    cascade: Cascade
    shares: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(max_length=sensing.MAX_SETTINGS)
    fronts: dict[SensingDecoder, tuple[Front, ...]]
    priors: dict[int, Variances]

    @property
    def matrix(self) -> sensing.SensingMatrix:
        """The sensing matrix that the knob was trained with."""
        return sensing.SensingMatrix(self.segment, self.gaussian, self.key)

    @model_validator(mode="after")
    def _check(self) -> Self:
        lengths = {len(self.shares), self.cascade.categories, *map(len, self.fronts.values())}
        counts = [
            point[0] for fronts in self.fronts.values() for front in fronts for point in front
        ]
        for is_wrong, problem in (
            (self.cascade.features != len(LAGS), f"the cascade must take {len(LAGS)} features"),
            (len(self.fronts) != 2, "fronts needs both l1 and learned"),
            (len(lengths) != 1, "cascade, shares and fronts disagree on the categories"),
            (abs(sum(self.shares) - 1) > 1e-3, "shares must add up to 1"),
            (max(counts, default=0) > self.segment, "a front has more measurements than a segment"),
            (
                {n: len(prior) for n, prior in self.priors.items()}
                != {n: n for n in sensing.SEGMENTS},
                "priors needs 128 values under 128, and 512 under 512",
            ),
        ):
            if is_wrong:
                raise ValueError(problem)
        return self


def load_knob(path: str | Path | None) -> Knob:
    """Read a knob from a file or its folder. With no path, return the built-in knob."""
    return Knob.load(Path(path or SHIPPED))
