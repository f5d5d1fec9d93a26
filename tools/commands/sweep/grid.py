"""The designs and runs of a sweep, in their fixed order."""

import math
import random
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegtwin.tools.report.document import counted
from eegtwin.tools.scenario.load import load_scenario, parse_value
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError, nearest
from eegtwin.traces.base.randomness import random_key

MAX_RUNS = 1_000_000
# A value runs to the next comma that is outside brackets and quotes.
_VALUE = re.compile(r"""(?:\[[^\]]*\]|"[^"]*"|'[^']*'|[^,])+""")


class Run(NamedTuple):
    design: int  # its place among those that run
    recording: int
    repeat: int


def parse_variations(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read each KEY=A,B. A value that is itself a list goes in brackets."""
    variations: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = [parse_value(value.strip()) for value in _VALUE.findall(listed) if value.strip()]
        if not key or not values:
            raise InputError(f"--vary {text} is not KEY=A,B; write --vary radio.phy=1M,2M")
        variations.setdefault(key, []).extend(values)
    return variations


@dataclass(frozen=True, slots=True)
class SweepGrid:
    base: Scenario
    values: dict[str, list[Any]]  # the last key changes fastest
    numbers: Sequence[int]  # the designs that run, by their places in the whole grid
    recordings: list[str | None]  # None is the scenario's own
    repeats: int

    @property
    def size(self) -> int:
        return len(self.numbers) * len(self.recordings) * self.repeats

    def levels(self, design: int) -> list[int]:
        """Return which value of each key a design has."""
        number, levels = self.numbers[design], []
        for values in reversed(self.values.values()):
            number, level = divmod(number, len(values))
            levels.append(level)
        return levels[::-1]

    def settings(self, design: int) -> dict[str, Any]:
        pairs = zip(self.values.items(), self.levels(design), strict=True)
        return {key: values[level] for (key, values), level in pairs}

    def seed(self, run: Run) -> Any:
        seed = self.settings(run.design).get("seed", self.base.seed)
        return seed + run.repeat if type(seed) is int else seed

    def scenario(self, run: Run) -> Scenario:
        """Raises InputError for a combination that the schema refuses."""
        settings = self.settings(run.design) | {"seed": self.seed(run)}
        if path := self.recordings[run.recording]:
            settings["recording.path"] = path
        return load_scenario(self.base, settings)

    def runs_of(self, design: int) -> Iterator[Run]:
        for recording in range(len(self.recordings)):
            yield from (Run(design, recording, repeat) for repeat in range(self.repeats))

    def in_working_order(self) -> Iterator[Run]:
        """One signal after another, so that a worker reads each once."""
        for first in self.runs_of(0):
            yield from (first._replace(design=design) for design in range(len(self.numbers)))


def make_grid(
    base: Scenario,
    vary: Mapping[str, Sequence[Any]],
    recordings: Sequence[str | Path],
    repeats: int,
    sample: int | None,
) -> SweepGrid:
    if repeats < 1 or (sample is not None and sample < 1):
        raise InputError("--runs and --sample take a number from 1")
    if recordings and "recording.path" in vary:
        raise InputError("name the recordings with --eeg or with --vary recording.path, not both")
    values = {key: _distinct(key, some) for key, some in vary.items()}
    paths = [*dict.fromkeys(str(Path(path).absolute()) for path in recordings)]
    whole = math.prod(len(some) for some in values.values())
    designs, each = min(whole, sample or whole), max(len(paths), 1) * repeats
    if designs * each > MAX_RUNS:
        raise InputError(
            f"{counted(designs, 'design')}, over all recordings and seeds, would be "
            f"{designs * each:,} runs, and the limit is {MAX_RUNS:,}. "
            + ("Lower --runs." if each > MAX_RUNS else "Vary less, or use --sample N.")
        )
    numbers = range(whole) if designs == whole else _draw(whole, designs, base.seed)
    return SweepGrid(base, values, numbers, [*paths] or [None], repeats)


def _distinct(key: str, values: Sequence[Any]) -> list[Any]:
    known = list(Scenario.dotted_keys())
    tables = ("thresholds.", "decimation.rates.", "decimation.methods.", "link_aware.rates.")
    if key not in known and not key.startswith(tables):
        raise InputError(
            f"--vary: unknown key {key}; the nearest valid one is {nearest(key, known)}"
        )
    if key.startswith("sync."):
        raise InputError(
            f"--vary {key}: a sweep runs one headset; try each value in `eegtwin sync`"
        )
    if isinstance(values, str) or not len(values):
        raise InputError(f"{key} needs a list of values to vary over")
    plain = (value.item() if isinstance(value, np.generic) else value for value in values)
    plain = (str(value) if isinstance(value, Path) else value for value in plain)
    return list({repr(value): value for value in plain}.values())


def _draw(whole: int, count: int, seed: int) -> list[int]:
    """A larger sample holds every smaller one. NumPy's integers are too short for some grids."""
    rng, drawn = random.Random(random_key(seed, "designs")), set[int]()
    while len(drawn) < count:
        drawn.add(rng.randrange(whole))
    return sorted(drawn)
