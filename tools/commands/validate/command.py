"""`eegtwin validate` as a Python call: compare the model with each published figure."""

from pathlib import Path
from typing import Any

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.tools.commands.link.command import solve
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.commands.validate.report import error_plot, validation_document
from eegtwin.tools.commands.validate.result import Quantity, Role, ValidatedPoint, ValidationResult
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.settings import Settings, read_toml

_BOARD_RUN_S = 20


class PublishedPoint(Settings):
    """One entry of points.toml: a published figure, and the conditions that it holds under."""

    name: str
    role: Role
    evidence: str  # a letter, which points.toml explains
    source: str
    quantity: Quantity
    published: float
    radio: Any  # keys of a scenario's radio table
    traffic: Any  # arguments of Traffic
    events: int = 1  # how many events a published charge covers
    note: str = ""

    def model(self, chip: Part | None = None) -> float:
        """Return the model's value under these conditions, with `chip` if one is given."""
        radio = {"phy": "1M", "encrypted": False, **self.radio}
        scenario = Scenario.parse({"radio": radio})
        result = solve(scenario, Traffic(**self.traffic), chip).result
        return {
            "throughput_kbps": result.throughput_kbps,
            "charge_uc": result.charge_per_event_uc * self.events,
            "energy_uj": result.charge_per_event_uc * scenario.radio.supply_v,
            "mean_current_ua": result.mean_current_ua,
        }[self.quantity]


class PublishedBoard(Settings):
    """One entry of boards.toml: a figure that was measured on a whole device.

    With `less`, it is the difference from the same device with those settings changed.
    """

    name: str
    evidence: str
    source: str
    quantity: Quantity
    published: float
    conditions: str
    preset: str = "default"
    settings: Any  # by dotted key
    less: Any = None
    note: str

    def scenario(self, **changes: Any) -> Scenario:
        """Return the scenario that describes the device."""
        return load_scenario(self.preset, {"duration_s": _BOARD_RUN_S, **self.settings, **changes})

    def model(self) -> float:
        """Return the model's value for the device."""
        variants: list[dict[str, Any]] = [{}, self.less] if self.less else [{}]
        values = [
            getattr(simulate(prepare(self.scenario(**changes))), self.quantity)
            for changes in variants
        ]
        return float(values[0] - sum(values[1:]))


def published_boards() -> list[PublishedBoard]:
    """Read all the devices in boards.toml."""
    table = read_toml(Path(__file__).with_name("boards.toml"))
    return [PublishedBoard.parse(board) for board in table["boards"]]


def published_points() -> list[PublishedPoint]:
    """Read all the points in points.toml."""
    table = read_toml(Path(__file__).with_name("points.toml"))
    return [PublishedPoint.parse(point) for point in table["points"]]


def validate(*, out: str | Path | None = None) -> ValidationResult:
    """Compare the model with published figures for BLE links and whole devices.

    Args:
        out: A folder for `result.json` and `report.html`. Default: no files are written.

    Returns:
        Each published figure beside the model's, with the error.
    """
    folder = claim(out, "validate")
    points = [*map(_compare, published_points()), *map(_compare_board, published_boards())]
    checks = [
        Check(
            name=point.name,
            passed=abs(point.error_percent) <= point.limit_percent,
            message=f"the model is off by {point.error_percent:+.1f} %; the limit is "
            f"{point.limit_percent:g} %",
        )
        for point in points
        if point.limit_percent is not None
    ]
    result = ValidationResult(points=points, checks=checks)
    if folder:
        write_result(folder, result, validation_document(result), [error_plot(points)])
    return result


def _compare_board(board: PublishedBoard) -> ValidatedPoint:
    model = board.model()
    return ValidatedPoint(
        **board.model_dump(),
        role="shown",
        chip=board.scenario().radio.chip,
        model=model,
        error_percent=100 * (model / board.published - 1),
        limit_percent=None,
    )


def _compare(point: PublishedPoint) -> ValidatedPoint:
    model = point.model()
    limit_percent = 3 if point.quantity == "throughput_kbps" else 15
    settings = [f"{key} {value}" for key, value in point.radio.items() if key != "chip"]
    return ValidatedPoint(
        **point.model_dump(),
        chip=point.radio["chip"],
        conditions=", ".join([str(Traffic(**point.traffic)), *settings]),
        model=model,
        error_percent=100 * (model / point.published - 1),
        limit_percent=None if point.role == "shown" else limit_percent,
    )
