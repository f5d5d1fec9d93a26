"""The report of `eegtwin profile`: the encoder's cycles and memory, and where the cycles go."""

from functools import partial

import numpy as np

from eegtwin.tools.commands.profile.result import ProfileResult
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span, time_unit
from eegtwin.tools.report.flat import UNSEEN_SHARE, is_flat
from eegtwin.tools.report.page import Canvas, Plot
from eegtwin.tools.scenario.write import scenario_toml

_LISTED_FUNCTIONS = 12


def profile_document(result: ProfileResult) -> Document:
    """Return the summary, with the line to paste into a scenario."""
    details, rate_hz = result.details, result.scenario.sampler.rate_hz
    worst_frame = details.frame_cycles.index(result.worst_frame_cycles)
    keeping_up_mhz = result.worst_frame_cycles * rate_hz / details.frame_rows / 1e6
    time_rows = [
        ("Cycles per sample", figure(result.cycles_per_sample, digits=4)),
        ("Instructions per sample", figure(result.instructions_per_sample, digits=4)),
        (f"Cycles of the slowest frame (number {worst_frame})", f"{result.worst_frame_cycles:,}"),
        ("CPU clock needed for that frame", figure(keeping_up_mhz, "MHz")),
    ]
    memory_rows = [
        ("Flash", f"{result.flash_bytes:,}"),
        ("RAM, static", f"{result.ram_bytes - details.heap_bytes:,}"),
        ("RAM, heap", f"{details.heap_bytes:,}"),
        ("Stack, peak on this EEG", f"{result.stack_bytes:,}"),
    ]
    setting = f"cycles_per_sample = {round(result.cycles_per_sample, 2)}"
    return Document(
        title=f"Profile of {details.subject} on a {result.core}",
        lead=(
            f"{span(result.duration_s)} of {result.recording.name}: "
            f"{counted(len(details.frame_cycles), 'frame')} of "
            f"{counted(details.frame_rows, 'row')} and {counted(details.channels, 'EEG channel')}. "
            "Cycles are estimates, for memory with no wait states."
        ),
        headlines=[
            time_rows[0],
            ("Flash", f"{result.flash_bytes:,} B"),
            ("RAM", f"{result.ram_bytes:,} B"),
            ("Stack", f"{result.stack_bytes:,} B"),
        ],
        tables=[
            Table("Time", (), time_rows, (1,)),
            Table("Memory, in bytes", (), memory_rows, (1,)),
            Table(
                "Functions", ("Name", "Share", "Cycles per sample"), _function_rows(result), (1, 2)
            ),
            Table(
                "For a custom codec, paste this line under [codec] in your scenario",
                (),
                [(setting,)],
            ),
        ],
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(result.scenario),
    )


def profile_plots(result: ProfileResult) -> list[Plot]:
    """Return a plot of each frame's cycles."""
    whole = result.details.frame_cycles[:-1] or result.details.frame_cycles
    if is_flat(whole, UNSEEN_SHARE):
        line = f"Each whole frame takes about {max(whole):,.0f} cycles."
        return [Plot("Cycles of each frame", line)]
    caption = "A frame's cycles depend on its samples. The last frame may have fewer rows."
    return [Plot("Cycles of each frame", caption, partial(_draw_frames, result=result))]


def _function_rows(result: ProfileResult) -> list[tuple[str, str, str]]:
    """Return a row for each of the costliest functions, and one for all the others."""
    costs = [(one.name, one.cycles_per_sample) for one in result.functions]
    if len(others := costs[_LISTED_FUNCTIONS:]) > 1:
        costs[_LISTED_FUNCTIONS:] = [(f"{len(others)} others", sum(cost for _, cost in others))]
    return [(name, share(cost / result.cycles_per_sample), figure(cost)) for name, cost in costs]


def _draw_frames(canvas: Canvas, result: ProfileResult) -> None:
    cycles, (unit_s, unit) = result.details.frame_cycles, time_unit(result.duration_s)
    frame_s = result.details.frame_rows / result.scenario.sampler.rate_hz
    edges_s = np.minimum(np.arange(len(cycles) + 1) * frame_s, result.duration_s)
    axes = canvas.subplots()
    axes.stairs(cycles, edges_s / unit_s, baseline=None, linewidth=1.3)
    axes.set(xlabel=f"Time, {unit}", ylabel="Cycles", ylim=(0, 1.1 * result.worst_frame_cycles))
    axes.yaxis.set_major_formatter("{x:,.0f}")
