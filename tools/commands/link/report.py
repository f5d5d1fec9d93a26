"""The report of `eegtwin link`: its tables, and a plot of one event phase by phase."""

from functools import partial

import numpy as np

from eegtwin.tools.commands.link.result import LinkResult
from eegtwin.tools.report import page
from eegtwin.tools.report.document import Document, Table, figure
from eegtwin.tools.report.page import Axes, Canvas
from eegtwin.tools.scenario.title import design_name, part_label
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import MS_NS
from eegtwin.traces.meter import Phase

# From the bottom of the drawing up: the stack runs while the radio is on.
_PHASES = {
    Phase.WAKE: ("Wake-up and crystal", page.GREY),
    Phase.RAMP: ("Radio ramp", page.YELLOW),
    Phase.RECEIVE: ("Receive", page.BLUE),
    Phase.TURNAROUND: ("Turnaround", page.SKY),
    Phase.TRANSMIT: ("Transmit", page.RED),
    Phase.WIND_DOWN: ("Wind down", page.GREEN),
    Phase.STACK: ("Stack", page.PURPLE),
}
_MAX_PULSES_DRAWN = 400


def link_document(result: LinkResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    radio, total_uc = result.scenario.radio, result.charge_per_event_uc
    phases = [
        (name, f"{charge_uc:.3f}", f"{100 * charge_uc / total_uc:.1f} %")
        for phase, (name, _) in _PHASES.items()
        if (charge_uc := result.charge_by_phase_uc[phase.label])
    ]
    details = [
        ("Events per second", figure(result.events_per_s)),
        ("Data packets per event", figure(result.packets_per_event)),
        ("Packets that failed", figure(result.failed_packets_percent, "%")),
        ("Radio power above sleep", figure(result.radio_power_mw, "mW")),
        ("Sleep current", figure(result.sleep_current_ua, "µA")),
    ]
    with_loads = [
        ("Loads on the main rail", figure(result.loads_current_ua, "µA")),
        ("Chip and loads", figure(result.rail_current_ua, "µA")),
    ]
    name, chip = design_name(result.scenario), part_label(result.chip)
    design = f"{name} ({chip})" if name else chip  # no other part is in these figures
    return Document(
        title=f"BLE link: {design}",
        lead=(
            f"The {chip} at {radio.supply_v:g} V ({radio.regulator}) and "
            f"{radio.tx_power_dbm:g} dBm, every {result.interval_ms:g} ms: {result.traffic}."
        ),
        headlines=[
            ("Throughput", figure(result.throughput_kbps, "kbps", digits=4)),
            ("Mean current", figure(result.mean_current_ua, "µA")),
            *(with_loads if result.loads_current_ua else ()),
            ("Charge per event", figure(total_uc, "µC")),
        ],
        tables=[
            Table("Charge of an average event", ("Phase", "µC", "Share"), phases, numeric=(1, 2)),
            Table("The link", (), details),
        ],
        warnings=result.warnings,
        scenario_toml=scenario_toml(result.scenario),
    )


def event_plot(pulses: Floats) -> page.Plot:
    """Plot the busiest event. `pulses` has rows of start_ns, duration_ns, current_ua and phase."""
    event = busiest_event_pulses(pulses)
    cut = " Only its start is drawn." if len(event) > _MAX_PULSES_DRAWN else ""
    return page.Plot(
        "One event",
        f"The whole chip's current above sleep, in the busiest of the first events.{cut}",
        partial(_draw, event=event[:_MAX_PULSES_DRAWN]),
        height_in=3.4,
    )


def busiest_event_pulses(pulses: Floats) -> Floats:
    """Return the pulses of the event that takes the most charge, among the first 40 events."""
    starts = np.flatnonzero(pulses[:, 3] == Phase.WAKE)
    events: list[Floats] = np.split(pulses, starts[1:41])[:40]
    return max(events, key=lambda event: float(event[:, 1] @ event[:, 2]))


def draw_phases(axes: Axes, event: Floats, origin_ns: float) -> None:
    """Draw an event's current, stacked by phase, with `origin_ns` at zero on the time axis."""
    starts_ns, stops_ns = event[:, 0], event[:, 0] + event[:, 1]
    edges_ns = np.unique([starts_ns, stops_ns])
    is_on = (starts_ns[:, None] <= edges_ns[:-1]) & (edges_ns[:-1] < stops_ns[:, None])
    below_ma = np.zeros(edges_ns.size - 1)
    for phase, (name, colour) in _PHASES.items():
        if (in_phase := event[:, 3] == phase).any():
            top_ma = below_ma + event[in_phase, 2] @ is_on[in_phase] / 1e3
            times_ms = (edges_ns - origin_ns) / MS_NS
            axes.stairs(top_ma, times_ms, baseline=below_ma, fill=True, color=colour, label=name)
            below_ma = top_ma
    axes.set(xlabel="Time, ms", ylabel="mA")
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=0)


def _draw(canvas: Canvas, event: Floats) -> None:
    draw_phases(canvas.subplots(), event, event[0, 0])
    canvas.legend(ncols=len(_PHASES), loc="outside upper center", columnspacing=1.2)
