"""Check a board against the model: its frames, its counters, and that it follows the protocol."""

from dataclasses import dataclass
from functools import partial

from eegtwin.host.board.client import Board, BoardCounters, BoardError
from eegtwin.tools.hil.lockstep import Lockstep
from eegtwin.tools.hil.result import BoardFigures, Findings, FrameMismatch
from eegtwin.tools.report.document import Table, counted, figure
from eegtwin.tools.report.page import BLUE, RED, Canvas, Plot
from eegtwin.tools.results import Check, Progress
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.observers import Snapshot, Timeline
from eegtwin.traces.base.units import SECOND_NS


@dataclass(frozen=True, kw_only=True)
class BoardCheck(Findings[BoardFigures]):
    """The findings about a board, with the outcome of comparing its frames with the model's."""

    frames_compared: int
    mismatches: int
    first_mismatch: FrameMismatch | None


def check_board(design: Design, board: Board, progress: Progress) -> BoardCheck:
    """Run the board in step with the model, and return the checks, the table and the plot.

    A `BoardError` is not raised. It ends the test, and fails the check named "protocol".
    """
    lockstep, name, counters, fault = Lockstep(design, board), "", None, None
    timeline = Timeline(lockstep.headset)
    try:
        name = board.identify().name
        damaged_bytes = lockstep.configure().damaged_bytes
        counters = lockstep.compare(progress)
        if damaged := (counters.damaged_bytes - damaged_bytes) % 2**32:
            fault = f"the board passed over {counted(damaged, 'damaged byte')}; check the line"
    except BoardError as error:
        fault = str(error)
    timeline.take_snapshot()
    samples = max(lockstep.rows * len(design.sampler.channels), 1)
    instructions = counters.instructions if counters and any(counters.instructions.values()) else {}
    figures = BoardFigures(
        name=name,
        rows=lockstep.rows,
        outages=lockstep.outages,
        dropped_samples=counters and counters.dropped_samples,
        instructions_per_sample={stage: count / samples for stage, count in instructions.items()},
    )
    caption = "The model's. The board was put through the same outages."
    plot = Plot(
        "The buffer under test", caption, partial(_draw_buffer, snapshots=timeline.snapshots)
    )
    return BoardCheck(
        figures=figures,
        frames_compared=lockstep.frames_compared,
        mismatches=lockstep.mismatches,
        first_mismatch=lockstep.first_mismatch,
        checks=[
            Check(name="protocol", passed=not fault, message=fault or "every command was answered"),
            _frames_check(lockstep, ran_to_end=bool(counters)),
            *_counters_check(lockstep, counters),
        ],
        warnings=[*design.notes, *_battery_warning(lockstep)],
        tables=[_table(figures)],
        plots=[plot],
    )


def _battery_warning(lockstep: Lockstep) -> list[str]:
    if not lockstep.headset.battery_empty.triggered:
        return []
    return [
        f"The model's battery emptied after {figure(lockstep.headset.now_ns / SECOND_NS)} s, which "
        "ended the test. Of the counters, only rows and frames sent were compared. "
        "Raise battery.capacity_mah to test the rest."
    ]


def _frames_check(lockstep: Lockstep, *, ran_to_end: bool) -> Check:
    compared, first = counted(lockstep.frames_compared, "frame"), lockstep.first_mismatch
    if first:
        where = f"In frame {first.frame:,}, {first.reason}"
        message = f"{lockstep.mismatches:,} of {compared} differ. {where}"
    elif not ran_to_end:
        message = f"the test was cut short after {compared}"
    elif not lockstep.frames_compared:
        message = "the scenario's link delivers no frame, so nothing was compared"
    else:
        message = f"{compared} equal the model's, bit for bit"
        return Check(name="frames", passed=True, message=message)
    return Check(name="frames", passed=False, message=message)


def _counters_check(lockstep: Lockstep, counters: BoardCounters | None) -> list[Check]:
    if counters is None:
        return []
    wrong = [
        f"{name} is {getattr(counters, name):,}, and the model's {count:,}"
        for name, count in lockstep.expected_counters().items()
        if getattr(counters, name) != count
    ]
    message = "; ".join(wrong) or "they equal the model's"
    return [Check(name="counters", passed=not wrong, message=message)]


def _table(figures: BoardFigures) -> Table:
    dropped = "not read" if figures.dropped_samples is None else f"{figures.dropped_samples:,}"
    rows = [
        ("Firmware", figures.name or "not told"),
        ("Rows injected", f"{figures.rows:,}"),
        ("Outages forced", f"{figures.outages:,}"),
        ("Samples dropped from its buffer", dropped),
        *(
            (f"Instructions a sample: {stage}", figure(count))
            for stage, count in figures.instructions_per_sample.items()
        ),
    ]
    return Table("The board", (), rows)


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
    if not any(one.buffer_bytes for one in snapshots):
        axes.set_ylim(-0.02, 1)
        axes.set_title("The link kept up, so the buffer was empty whenever it was looked at.")
