"""What all commands' results share: a format, a version, warnings, checks and one way to JSON."""

import json
from collections.abc import Callable
from pathlib import Path

from pydantic import ConfigDict

from eegtwin.tools.version import VERSION
from eegtwin.traces.base.settings import Settings

FORMAT = 1

Progress = Callable[[float], None]


def quietly(done: float) -> None:
    """The `Progress` that shows nothing. Others are told the share of the work that is done."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return the `Progress` of a piece of the work."""
    return lambda done: progress(start + done * (stop - start))


class Figures(Settings):
    """Results only ever gain keys, so those of a later version are let through."""

    model_config = ConfigDict(extra="ignore")


class Check(Figures):
    name: str
    passed: bool
    message: str


class Result(Figures):
    format: int = FORMAT
    version: str = VERSION
    warnings: list[str] = []  # noqa: RUF012 (pydantic copies it)
    checks: list[Check] = []  # noqa: RUF012
    unjudged: list[str] = []  # noqa: RUF012 (the warnings about checks that could not be made)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def to_json(self) -> str:
        return json.dumps(self.model_dump(), indent=2, allow_nan=False)

    def save(self, folder: Path) -> None:
        (folder / "result.json").write_text(self.to_json() + "\n", encoding="utf-8")
