"""Fit the cycles of `transform`, `cs` and the knob's features to the reference firmware.

python -m eegtwin.tools.benchmarks.lossy_cycles RECORDING RECORDING...

Each recording is profiled on the emulated Cortex-M4 in each case. The figures are fitted on the
first half of the recordings. The part `cortex-m4`, as it is, is then checked on the other half.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools.commands.profile.command import profile
from eegtwin.tools.report.document import printable
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.traces.base.errors import InputError

Settings = Mapping[str, object]

# These are fitted together, each group on the cases of its codec.
FIGURES = {
    "transform": ("transform_per_sample", "transform_per_operation", "transform_per_wide_sample"),
    "cs": ("sensing_per_sample", "bernoulli_per_entry", "gaussian_per_entry", "per_measurement"),
    "adaptive-cs": ("features_per_sample",),
}
_LONG, _BAND = {"codec.segment": 512}, {"codec.band_hz": [1, 30], "codec.max_error_uv": 2}
CASES: Sequence[tuple[str, Settings]] = (
    *(("transform", {"codec.target_prd_percent": percent}) for percent in (2, 10, 40)),
    *(("transform", {"codec.target_prd_percent": percent, **_LONG}) for percent in (5, 20)),
    ("transform", _BAND),
    ("transform", {**_BAND, **_LONG}),
    ("transform", {"codec.band_hz": [7, 14], **_LONG}),
    ("transform", {"sampler.bits": 24}),
    ("transform", {"sampler.bits": 24, **_LONG}),
    *(("cs", {"codec.measurements": count}) for count in (8, 64)),
    ("cs", {"codec.measurements": 32, "codec.matrix": "gaussian"}),
    ("cs", {"codec.measurements": 64, **_LONG}),
    ("adaptive-cs", {}),
)
_SECONDS = 8


class Count(NamedTuple):
    """The firmware's cycles a sample, and how much of each figure the twin charges a sample.

    The twin has the knob's classifier in a circuit, so its cycles are left out.
    """

    cycles: float
    amounts: dict[str, float]

    def modelled(self, figures: Mapping[str, float]) -> float:
        """Return the cycles a sample that the twin charges with these figures."""
        return sum(amount * figures[name] for name, amount in self.amounts.items())


def count(kind: str, settings: Settings) -> Count:
    """Profile a codec with these settings of a scenario, and run the twin's on the same EEG."""
    scenario = load_scenario(None, {"codec.kind": kind, "duration_s": _SECONDS, **settings})
    result, design = profile(scenario), prepare(scenario)
    if not result.passed:
        raise InputError(result.checks[0].message)
    cycles = sum(one.cycles_per_sample for one in result.functions if one.name != "knob_classify")
    rows = round(result.duration_s * scenario.sampler.rate_hz)
    names = [name for group in FIGURES.values() for name in group]
    return Count(cycles, {name: _amount(design, name, rows) for name in names})


def _amount(design: Design, name: str, rows: int) -> float:
    """Return the cycles a sample that the twin charges if this figure is 1, and all others 0."""
    part = design.parts.cycles
    factors = dict.fromkeys(part.figures, 0.0) | {name: 1 / part[name]}
    framer = replace(design, parts=design.parts.scaled({"cycles": factors})).new_framer()
    table = framer.make(0, rows, rows).table
    return float(table["cycles"].sum() / table["samples"].sum())


def fit(counts: Sequence[tuple[str, Count]]) -> dict[str, float]:
    """Return the figures that give the least squared relative error."""
    figures = {name: 0.0 for group in FIGURES.values() for name in group}
    for kind, names in FIGURES.items():
        own = [one for its_kind, one in counts if its_kind == kind]
        amounts = [[one.amounts[name] / one.cycles for name in names] for one in own]
        rest = [1 - one.modelled(figures) / one.cycles for one in own]
        values = np.linalg.lstsq(np.array(amounts), np.array(rest))[0]
        figures.update(zip(names, values.tolist(), strict=True))
    return figures


def _report(recordings: Sequence[str]) -> None:
    half, part = len(recordings) // 2, load_part("cortex-m4")
    counts = [
        [count(kind, {**settings, "recording.path": path}) for path in recordings]
        for kind, settings in CASES
    ]
    fitting = [
        (kind, one) for (kind, _), row in zip(CASES, counts, strict=True) for one in row[:half]
    ]
    print(f"Fitted on the first {half} recordings, and as the part has them:")
    for name, value in fit(fitting).items():
        print(f"{name:28}{value:9.2f}{part[name]:9.2f}")
    print("\nOn the others: cycles a sample, and the part's least and greatest error")
    figures = {name: part[name] for name in part.figures}
    for (kind, settings), row in zip(CASES, counts, strict=True):
        errors = [100 * (one.modelled(figures) / one.cycles - 1) for one in row[half:]]
        mean = np.mean([one.cycles for one in row[half:]])
        print(f"{mean:7.0f}{min(errors):+7.1f} %{max(errors):+7.1f} %  {kind} {dict(settings)}")


def main() -> None:
    """Profile each case on each recording, and print the figures."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    try:
        _report(sys.argv[1:])
    except InputError as error:
        sys.exit(printable(str(error)))


if __name__ == "__main__":
    main()
