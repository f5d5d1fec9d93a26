"""List the designs and runs of a sweep, in a fixed order.

A design is one combination of the varied values. A run is a design on one recording and seed.
"""

import math
import random
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eegtwin.tools.report.document import counted
from eegtwin.tools.scenario.load import as_scenario_spells, load_scenario, parse_value
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.base.unknown_keys import unknown_key

MAX_RUNS = 1_000_000
_OPEN_TABLES = (  # whose keys are the user's own names
    *("thresholds.", "decimation.rates.", "decimation.methods.", "link_aware.rates."),
    *("link_aware.error_factors.", "codec.defines.", "codec.targets_prd_percent."),
    *("codec.max_errors_uv.", "codec.bands_hz."),
)
# A value runs to the next comma that is outside brackets and quotes.
_VALUE = re.compile(r"""(?:\[[^\]]*\]|"[^"]*"|'[^']*'|[^,])+""")


class Run(NamedTuple):
    """The indices that identify one run in a `SweepGrid`."""

    design: int  # an index into SweepGrid.numbers
    recording: int
    repeat: int


def parse_variations(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read each `--vary KEY=A,B`. A value that is itself a list goes in brackets."""
    variations: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = [parse_value(value.strip()) for value in _VALUE.findall(listed) if value.strip()]
        if not key or not values:
            raise InputError(f"--vary {text} is not KEY=A,B; write --vary radio.phy=1M,2M")
        variations.setdefault(key, []).extend(values)
    return variations


def as_text(value: Any) -> str:
    """Return a setting as it would be typed."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True, slots=True)
class SweepGrid:
    """All the runs of a sweep: designs × recordings × repeats. Scenarios are built on demand."""

    base: Scenario
    values: dict[str, list[Any]]  # the last key changes fastest
    numbers: Sequence[int]  # the designs that run, by their numbers in the full grid
    recordings: list[str | None]  # None is the scenario's own
    repeats: int

    @property
    def size(self) -> int:
        """The number of runs."""
        return len(self.numbers) * len(self.recordings) * self.repeats

    def levels(self, design: int) -> list[int]:
        """Return, for each varied key, the index of the value that this design has."""
        number, levels = self.numbers[design], []
        for values in reversed(self.values.values()):
            number, level = divmod(number, len(values))
            levels.append(level)
        return levels[::-1]

    def settings(self, design: int) -> dict[str, Any]:
        """Return this design's value for each varied key."""
        pairs = zip(self.values.items(), self.levels(design), strict=True)
        return {key: values[level] for (key, values), level in pairs}

    def seed(self, run: Run) -> Any:
        """Return the design's seed plus the repeat. A bad seed is left for the schema to refuse."""
        seed = self.settings(run.design).get("seed", self.base.seed)
        return seed + run.repeat if type(seed) is int else seed

    def scenario(self, run: Run) -> Scenario:
        """Return a run's scenario. Raises InputError for a combination that the schema refuses."""
        settings = self.settings(run.design) | {"seed": self.seed(run)}
        if path := self.recordings[run.recording]:
            settings["recording.path"] = path
        return load_scenario(self.base, settings)

    def in_execution_order(self) -> Iterator[Run]:
        """Yield all designs on one signal before the next, so that a worker reads each once."""
        for recording in range(len(self.recordings)):
            for repeat in range(self.repeats):
                yield from (Run(design, recording, repeat) for design in range(len(self.numbers)))


def make_grid(
    base: Scenario,
    vary: Mapping[str, Sequence[Any]],
    recordings: Sequence[str | Path],
    repeats: int,
    sample: int | None,
) -> SweepGrid:
    """Check a sweep's arguments and return its grid. `sample` limits the number of designs."""
    if repeats < 1 or (sample is not None and sample < 1):
        raise InputError("--runs and --sample must be 1 or more")
    if recordings and "recording.path" in vary:
        raise InputError("name the recordings with --eeg or with --vary recording.path, not both")
    values = {key: _distinct(base, key, choices) for key, choices in vary.items()}
    paths = [*dict.fromkeys(str(Path(path).absolute()) for path in recordings)]
    total = math.prod(len(choices) for choices in values.values())
    designs, runs_each = min(total, sample or total), max(len(paths), 1) * repeats
    if designs * runs_each > MAX_RUNS:
        raise InputError(
            f"{counted(designs, 'design')}, over all recordings and seeds, would be "
            f"{designs * runs_each:,} runs, and the limit is {MAX_RUNS:,}. "
            + (
                "Lower --runs."
                if runs_each > MAX_RUNS
                else "Vary fewer settings or values, or use --sample N."
            )
        )
    numbers = range(total) if designs == total else _draw_sample(total, designs, base.seed)
    return SweepGrid(base, values, numbers, [*paths] or [None], repeats)


def _check_key(key: str) -> None:
    """Raise InputError unless `key` is a setting that a sweep can vary."""
    section, *names = key.split(".")
    if names and (entry := Scenario.entry_type(section)):
        keys = ", ".join(entry.model_fields)
        if len(names) != 2 or not names[0]:
            raise InputError(f"--vary {key}: write {section}.NAME.KEY, where KEY is one of {keys}")
        if names[1] not in entry.model_fields:
            raise InputError(f"--vary: unknown key {key}; [{section}.{names[0]}] takes {keys}")
        return
    known = list(Scenario.dotted_keys())
    if key not in known and not key.startswith(_OPEN_TABLES):
        raise InputError(f"--vary: {unknown_key(Scenario, [section, *names])}")
    if section == "sync":
        raise InputError(
            f"--vary {key}: a sweep runs one headset; try each value in `eegtwin sync`"
        )


def _distinct(base: Scenario, key: str, values: Sequence[Any]) -> list[Any]:
    """Check that `key` can be varied, and return its values as plain types, without repeats."""
    _check_key(key)
    if isinstance(values, str) or not len(values):
        raise InputError(f"{key} needs a list of values to vary over")
    plain = (value.item() if isinstance(value, np.generic) else value for value in values)
    plain = (str(value) if isinstance(value, Path) else value for value in plain)
    plain = (as_scenario_spells(base, key, value) for value in plain)
    return list({repr(value): value for value in plain}.values())


def _draw_sample(total: int, count: int, seed: int) -> list[int]:
    """Draw `count` design numbers. With the same seed, a larger sample contains a smaller one.

    This uses `random`, because NumPy's integers are too short for some grids.
    """
    rng, drawn = random.Random(random_key(seed, "designs")), set[int]()
    while len(drawn) < count:
        drawn.add(rng.randrange(total))
    return sorted(drawn)
