"""The tables and the plot of a board's test."""

from functools import partial

from eegtwin.tools.hil.result import BoardFigures
from eegtwin.tools.report.document import Table, figure
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, RED, Canvas, Plot
from eegtwin.tools.simulation.observers import Snapshot


def board_tables(figures: BoardFigures) -> list[Table]:
    """Return the table of the scenario, and that of the stress series, which may be empty."""
    dropped = "not read" if figures.dropped_samples is None else f"{figures.dropped_samples:,}"
    rows = [
        ("Firmware", figures.name or "not reported"),
        ("Rows injected", f"{figures.rows:,}"),
        ("Outages forced", f"{figures.outages:,}"),
        ("Samples dropped from its buffer", dropped),
        *(
            (f"{figures.count_unit.capitalize()} a sample: {stage}", figure(count))
            for stage, count in figures.instructions_per_sample.items()
        ),
    ]
    groups = [
        (
            one.name,
            *(
                f"{count:,}"
                for count in (one.cases, one.shrunk_cases, one.frames_compared, one.failed_cases)
            ),
        )
        for one in figures.stress
    ]
    header = "Group", "Cases", "Cases shrunk to fit", "Frames compared", "Cases that failed"
    stress = [Table("The stress series", header, groups, range(1, 5))] if groups else []
    return [Table("The board, in the scenario", (), rows), *stress]


def buffer_plot(snapshots: list[Snapshot]) -> Plot:
    """Return the plot of the buffer and the outages during the scenario."""
    used_kib = [one.buffer_bytes / 1024 for one in snapshots]
    if is_flat(used_kib[1:-1]):
        held = f"It held {figure(max(used_kib), 'KiB')} at most." if any(used_kib) else ""
        return Plot("The buffer in the scenario", held or "The twin's buffer stayed empty.")
    caption = "How full the twin's buffer was. The board was put through the same link outages."
    return Plot("The buffer in the scenario", caption, partial(_draw_buffer, snapshots=snapshots))


def _draw_buffer(canvas: Canvas, snapshots: list[Snapshot]) -> None:
    axes, times_s = canvas.subplots(), [one.time_s for one in snapshots]
    axes.step(times_s, [one.buffer_bytes / 1024 for one in snapshots], color=BLUE)
    is_down = [
        later.connected_s - earlier.connected_s < (later.time_s - earlier.time_s) / 2
        for earlier, later in zip(snapshots[:1] + snapshots, snapshots, strict=False)
    ]
    shade = {"color": RED, "alpha": 0.15, "linewidth": 0, "transform": axes.get_xaxis_transform()}
    axes.fill_between(times_s, 0, is_down, step="pre", label="outage", **shade)  # type: ignore[arg-type]
    axes.set(xlabel="Time, s", ylabel="Buffer, KiB", xmargin=0)
    axes.set_ylim(bottom=0)
    if any(is_down):
        canvas.legend(loc="outside upper right")
