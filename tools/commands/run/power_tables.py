"""The tables of a run's report that say where the power goes, and what the battery gives."""

from collections.abc import Iterator

from eegtwin.firmware_model.power.loads import RESERVED_NAMES
from eegtwin.firmware_model.power.settings import BATTERY
from eegtwin.tools.report.document import Table, figure, printable, share, span
from eegtwin.tools.simulation.result import RunResult
from eegtwin.traces.base.units import HOUR_S

POWER_CAPTION = (
    'The mean power that each load takes from its rail. "Regulator" is the power lost in all '
    "the voltage converters together."
)
_INDENT = "\N{NO-BREAK SPACE}" * 3  # a page would drop plain spaces


def load_label(name: str) -> str:
    """Return the label of a load in tables and plots. A scenario's own loads keep their names."""
    if name not in RESERVED_NAMES:
        return printable(name)
    return "CPU" if name == "cpu" else name.replace("_", " ").capitalize()


def energy_table(result: RunResult) -> Table:
    """Return each load's mean power, and its share of the whole."""
    total_j = result.energy_j.total
    rows = [
        (load_label(part), f"{result.parts_mw[part]:.3f}", f"{100 * joules / total_j:.1f} %")
        for part, joules in result.energy_j.parts.items()
        if total_j
    ]
    return Table("Where the energy goes", ("Part", "mW", "Share"), rows, numeric=(1, 2))


def power_tree(result: RunResult) -> Table:
    """Return the cell, and under each rail its converter's loss, its loads and the rails it feeds.

    A rail's power is what it takes from its source, so the rows under it add up to it.
    """
    header = "Rail or load", "V", "Mean mA", "Peak mA", "mW"
    title = "Power tree (a rail's mW includes its converter's loss; its V and mA do not)"
    is_described = bool(result.scenario.rails or result.scenario.loads)
    rows = list(_branch(result, BATTERY, ""))
    return Table(title, header, rows, numeric=range(1, 5), brief=is_described)


def _branch(result: RunResult, name: str, indent: str) -> Iterator[tuple[str, ...]]:
    rail, inner = result.rails[name], indent + _INDENT

    def milliwatts(joules: float) -> str:
        return f"{1e3 * joules / result.duration_s:.3f}"

    label = f"{name}: {rail.converter}" if rail.converter else name
    currents = f"{rail.mean_current_ma:.3f}", f"{rail.peak_current_ma:.3f}"
    yield indent + label, f"{rail.voltage_v:.2f}", *currents, milliwatts(rail.input_j)
    if rail.converter:
        yield f"{inner}Converter loss", "", "", "", milliwatts(rail.loss_j)
    for load, joules in rail.loads_j.items():
        if not joules and load in RESERVED_NAMES:  # such as a front end with no digital supply
            continue
        mean_ma = f"{rail.loads_ma[load]:.3f}" if rail.loads_ma else ""
        yield inner + load_label(load), "", mean_ma, "", milliwatts(joules)
    for other_name, other in result.rails.items():
        if other.source == name:
            yield from _branch(result, other_name, inner)


def battery_table(result: RunResult) -> Table:
    """Return what the battery gives, what ends its discharge, and how the usage shares it out."""
    battery, usage, settings = result.battery, result.usage, result.scenario.usage
    mwh = figure(battery.capacity_j / HOUR_S * 1e3, "mWh")
    ending = "when the cell is empty"
    if battery.limit:
        ending = f"at {share(battery.used_fraction)} depth of discharge, when {battery.limit}"
    rows = [
        ("Delivered to the board", f"{figure(battery.delivered_mah, 'mAh')} or {mwh}"),
        ("Lost to self-discharge", figure(battery.self_discharge_mah, "mAh")),
        ("Discharge ends", ending),
        ("Peak current when nearly empty", figure(battery.last_peak_current_ma, "mA")),
    ]
    if usage:
        schedule = f"{span(settings.active_s)} in every {span(settings.period_s)}"
        rows += [
            ("Recording", f"{figure(usage.recording_ma, 'mA')}, for {schedule}"),
            (
                f"Standby ({settings.standby})",
                f"{figure(usage.standby_ma, 'mA')}, including start-up",
            ),
        ]
    return Table("Battery", (), rows, brief=bool(usage))
