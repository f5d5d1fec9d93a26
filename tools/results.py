"""The base classes of every command's result, and the callback that reports progress.

A `Progress` is a function that is called with the fraction of the work that is done, from 0 to 1.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, ValidationInfo, field_validator

from eegtwin.tools.version import VERSION
from eegtwin.traces.base.settings import Settings

FORMAT = 1

Progress = Callable[[float], None]


def quietly(done: float) -> None:
    """The `Progress` that shows nothing."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a `Progress` for one stage of the work, which maps 0 to `start` and 1 to `stop`."""
    return lambda done: progress(start + done * (stop - start))


class Figures(Settings):
    """The base class of a result and of each group of values in it.

    Unknown keys are ignored, so that a result from a later version, which may have more, can be
    read.
    """

    model_config = ConfigDict(extra="ignore")

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """Take values as they are. Nobody types a result, and a table in one may hold booleans."""
        return value


class Check(Figures):
    """The outcome of one pass-or-fail test, such as a limit in the scenario's `[require]` table.

    `details` are further lines about a failure, to be shown in a font of fixed width.
    """

    name: str
    passed: bool
    message: str
    details: list[str] = []  # noqa: RUF012 (pydantic copies it)


class Problem(Figures):
    """A reason why a board cannot be built as its scenario says. `key` is the setting to change.

    It `only_warns` if that key is still at its default. Otherwise it fails a run that has any
    limit, and makes a design of a sweep invalid.
    """

    key: str
    message: str
    only_warns: bool = False


class Result(Figures):
    """The keys that every command's result has.

    `format` is the version of the JSON format, and `version` is that of eegtwin. `unjudged` repeats
    those of the warnings that are about a check that could not be made.
    """

    format: int = FORMAT
    version: str = VERSION
    warnings: list[str] = []  # noqa: RUF012 (pydantic copies it)
    checks: list[Check] = []  # noqa: RUF012
    unjudged: list[str] = []  # noqa: RUF012

    @property
    def passed(self) -> bool:
        """Whether no check failed. A check that could not be made does not count as failed."""
        return all(check.passed for check in self.checks)

    def to_json(self) -> str:
        """Return the result as the JSON text that `--json` prints."""
        return json.dumps(self.model_dump(), indent=2, allow_nan=False)

    def save(self, folder: Path) -> None:
        """Write the result into `folder` as `result.json`."""
        (folder / "result.json").write_text(self.to_json() + "\n", encoding="utf-8")
