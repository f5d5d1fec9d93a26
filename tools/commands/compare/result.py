"""The result of `eegtwin compare`."""

from eegtwin.tools.results import Figures, Problem, Result
from eegtwin.tools.simulation.result import RunResult


class ComparedDesign(Figures):
    """One design's result, under the name that the user gave for it."""

    name: str
    result: RunResult


class ComparisonResult(Result):
    """The designs' results in the order given, and the seed that they share."""

    problems: list[Problem] = []  # noqa: RUF012 (pydantic copies it)
    seed: int
    designs: list[ComparedDesign]
