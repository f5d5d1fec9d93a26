"""`eegtwin validate` as a Python call: the model beside each published point."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.tools.commands.link.command import solve
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.document import Document, Table, figure
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Plot, write_result
from eegtwin.tools.results import Check, Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.settings import Settings, read_toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Role = Literal["fit", "test", "shown"]
Quantity = Literal["throughput_kbps", "charge_uc", "energy_uj", "mean_current_ua"]

_UNITS = {"throughput_kbps": "kbps", "charge_uc": "µC", "energy_uj": "µJ", "mean_current_ua": "µA"}
_ROLES = {
    "fit": ("Points used to fit", ORANGE),
    "test": ("Points held out to test", BLUE),
    "shown": ("Points shown only", GREY),
}
_LEAD = (
    "No measured point for sustained streaming is published: these are nearly empty links, "
    "advertising and throughput. The front end, which often outweighs the radio, rests on its "
    "data sheet alone. Evidence: A measured with its set-up stated, B measured with gaps, "
    "C a maker's rough figure, O a vendor's model, S a specification, D arithmetic."
)


class PublishedPoint(Settings):
    name: str
    role: Role
    evidence: str
    source: str
    quantity: Quantity
    published: float
    radio: Any
    traffic: Any
    events: int = 1
    note: str = ""

    def model(self, chip: Part | None = None) -> float:
        radio = {"phy": "1M", "encrypted": False, **self.radio}
        scenario = Scenario.parse({"radio": radio})
        result = solve(scenario, Traffic(**self.traffic), chip).result
        return {
            "throughput_kbps": result.throughput_kbps,
            "charge_uc": result.charge_per_event_uc * self.events,
            "energy_uj": result.charge_per_event_uc * scenario.radio.supply_v,
            "mean_current_ua": result.mean_current_ua,
        }[self.quantity]


class ValidatedPoint(Figures):
    name: str
    role: Role
    chip: str
    conditions: str
    quantity: Quantity
    published: float
    model: float
    error_percent: float
    limit_percent: float | None
    evidence: str
    source: str
    note: str


class ValidationResult(Result):
    points: list[ValidatedPoint]


def published_points() -> list[PublishedPoint]:
    table = read_toml(Path(__file__).with_name("points.toml"))
    return [PublishedPoint.parse(point) for point in table["points"]]


def validate(*, out: str | Path | None = None) -> ValidationResult:
    """Run the link calculator under each published point's conditions."""
    folder = claim(out, "validate")
    points = [_compare(point) for point in published_points()]
    checks = [
        Check(
            name=point.name,
            passed=abs(point.error_percent) <= point.limit_percent,
            message=f"off by {point.error_percent:+.1f} %; the limit is {point.limit_percent:g} %",
        )
        for point in points
        if point.limit_percent is not None
    ]
    result = ValidationResult(points=points, checks=checks)
    if folder:
        caption = "The lines mark 15 %, the limit for an event's charge. Throughput's is 3 %."
        plot = Plot("Error of the model", caption, partial(_draw, points=points), height_in=3.8)
        write_result(folder, result, validation_document(result), [plot])
    return result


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


def validation_document(result: ValidationResult) -> Document:
    tables = [
        Table(
            title,
            ("Point", "Chip", "Evidence", "Published", "Model", "Error"),
            [
                (
                    point.name,
                    point.chip,
                    point.evidence,
                    f"{point.published:,g} {_UNITS[point.quantity]}",
                    figure(point.model, _UNITS[point.quantity], digits=4),
                    f"{point.error_percent:+z.1f} %",
                )
                for point in result.points
                if point.role == role
            ],
            numeric=(3, 4, 5),
        )
        for role, (title, _) in _ROLES.items()
    ]
    sources = [(point.name, point.conditions, point.source, point.note) for point in result.points]
    header = "Point", "Conditions", "Source", "Note"
    passed = sum(check.passed for check in result.checks)
    return Document(
        title="The model beside published points",
        lead=_LEAD,
        headlines=[
            ("Fit and test points within their limits", f"{passed} of {len(result.checks)}")
        ],
        tables=[*tables, Table("Conditions and sources", header, sources, brief=False)],
        checks=result.checks,
        lists_passed=False,
    )


def _draw(canvas: "Figure", points: list[ValidatedPoint]) -> None:
    axes = canvas.subplots()
    for role, (title, colour) in _ROLES.items():
        mine = [point for point in points if point.role == role]
        errors = [point.error_percent for point in mine]
        axes.plot([point.name for point in mine], errors, "o", color=colour, label=title)
    for limit in (-15, 15):
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=1)
    axes.tick_params(axis="x", rotation=90)
    axes.set(ylabel="Model against published, %", xmargin=0.02)
    canvas.legend(ncols=3, loc="outside upper center")
