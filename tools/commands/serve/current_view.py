"""The page's plot of the battery current, which is drawn afresh for each span that is zoomed to."""

import math
from functools import partial
from typing import Any

import numpy as np
from nicegui import events, ui

from eegtwin.tools.commands.run.current_trace import CurrentTrace
from eegtwin.tools.commands.serve.workbench import NamedSpan, Workbench
from eegtwin.tools.report.document import figure, printable, span, time_unit
from eegtwin.tools.report.page import BLUE
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S, SECOND_NS

_SPANS: dict[NamedSpan, str] = {
    "whole_run": "Whole run",
    "first_periods": "A few frames",
    "busiest_event": "One radio event",
}
_ZOOM_STEP = 4
_CONFIG = {"displayModeBar": False, "doubleClick": "autosize", "showTips": False}


class CurrentView:
    """The plot, its buttons, and a line of figures for the span in view."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._origin_s, self._unit_s = 0.0, 1.0  # of the time axis as it is drawn
        ui.label("Battery current").classes("heading")
        with ui.element().classes("toolbar"):
            self._buttons = {
                name: ui.button(label, on_click=partial(bench.zoom_to, name)).props("dense no-caps")
                for name, label in _SPANS.items()
            }
            for label, icon, scale, shift in (
                ("Zoom in", "zoom_in", 1 / _ZOOM_STEP, 0),
                ("Zoom out", "zoom_out", _ZOOM_STEP, 0),
                ("Earlier", "chevron_left", 1, -0.75),
                ("Later", "chevron_right", 1, 0.75),
            ):
                button = ui.button(icon=icon, on_click=partial(self._move, scale, shift))
                button.props("flat dense").props.update({"aria-label": label, "title": label})
        self._plot = ui.plotly({}).classes("current").on("plotly_relayout", self._dragged)
        self._figures = ui.label().classes("caption")
        self._figures.props["data-figure"] = "span"
        self.refresh()

    def refresh(self) -> None:
        """Draw the workbench's trace."""
        bench, trace = self._bench, self._bench.trace
        for name, button in self._buttons.items():
            button.props["outline"], button.props["unelevated"] = name != bench.zoom, True
        self._buttons["busiest_event"].visible = bench.shown.busiest_event is not None
        if isinstance(trace, InputError):
            self._figures.text = printable(str(trace))
            return
        length_s, mean_ma = trace.edges_s[-1] - trace.edges_s[0], trace.mean_ma.mean()
        self._plot.update_figure(self._figure(trace))
        self._figures.text = (
            f"In view: {span(length_s)}, mean {figure(mean_ma, 'mA')}, "
            f"peak {figure(trace.peak_ma.max(), 'mA')}, {_charge(mean_ma * length_s)}. "
            f"The cell is at its mean voltage, {figure(bench.shown.cell.battery_v, 'V')}. "
            + "Standby between recordings is not drawn. " * bool(bench.shown.result.usage)
            + "Drag across the plot to zoom in."
        )

    def _figure(self, trace: CurrentTrace) -> dict[str, Any]:
        start_s, stop_s = trace.edges_s[[0, -1]]
        self._unit_s, unit = time_unit(stop_s - start_s)
        # Far into a run, a short span's own times would need too many digits.
        is_far = start_s > 100 * (stop_s - start_s)
        self._origin_s = math.floor(1e3 * start_s) / 1e3 * is_far
        times = (trace.edges_s - self._origin_s) / self._unit_s
        origin = f" after {self._origin_s:,.3f} s" * bool(self._origin_s)

        def steps(name: str, values_ma: Any, colour: str, **style: Any) -> dict[str, Any]:
            return {
                "name": name,
                "x": times.round(6).tolist(),
                "y": np.append(values_ma, values_ma[-1]).round(5).tolist(),
                "mode": "lines",
                "line": {"shape": "hv", "width": 1.2, "color": colour},
                "hovertemplate": "%{y:.4~r} mA",
                **style,
            }

        return {
            "data": [
                steps("Peak", trace.peak_ma, f"{BLUE}66", fill="tozeroy", fillcolor=f"{BLUE}22"),
                steps("Mean", trace.mean_ma, BLUE),
            ],
            "layout": {
                "margin": {"l": 48, "r": 8, "t": 24, "b": 48},
                "xaxis": {"title": {"text": f"Time, {unit}{origin}"}, "range": [*times[[0, -1]]]},
                "yaxis": {"title": {"text": "mA"}, "rangemode": "tozero", "fixedrange": True},
                "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1.14},
                "hovermode": "x unified",
                "font": {"family": "inherit"},
            },
            "config": _CONFIG,
        }

    def _dragged(self, event: events.GenericEventArguments) -> None:
        ends = [event.args.get(f"xaxis.range[{end}]") for end in (0, 1)]
        if event.args.get("xaxis.autorange"):
            self._bench.zoom_to("whole_run")
        elif all(isinstance(end, int | float) and math.isfinite(end) for end in ends):
            times_s = sorted(self._origin_s + end * self._unit_s for end in ends)
            self._bench.zoom_to((round(times_s[0] * SECOND_NS), round(times_s[1] * SECOND_NS)))

    def _move(self, scale: float, shift: float) -> None:
        """Scale the span about its middle, and move it by `shift` times its length."""
        start_ns, stop_ns = self._bench.span
        length_ns = stop_ns - start_ns
        middle_ns, half_ns = start_ns + (0.5 + shift) * length_ns, scale * length_ns / 2
        self._bench.zoom_to((round(middle_ns - half_ns), round(middle_ns + half_ns)))


def _charge(millicoulombs: float) -> str:
    if millicoulombs >= HOUR_S:
        return figure(millicoulombs / HOUR_S, "mAh")
    return figure(1e3 * millicoulombs, "µC") if millicoulombs < 1 else figure(millicoulombs, "mC")
