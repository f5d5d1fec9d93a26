"""The plot of a headset's battery, buffer, link and loss over time.

Only what changed gets a panel. The caption says in a few words what the others would have shown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eegtwin.tools.report.document import counted, figure, share, time_unit
from eegtwin.tools.report.flat import UNSEEN_SHARE, is_flat
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, RED, Canvas, Plot, fill_steps
from eegtwin.tools.simulation.observers import Snapshot
from eegtwin.tools.simulation.result import RunResult
from eegtwin.traces.base.kernels import Floats


@dataclass(frozen=True, slots=True)
class _Panel:
    """One quantity over time. It has a value at each snapshot, or for each step between two."""

    subject: str
    label: str
    values: Floats
    colour: str
    limit: float | None = None  # drawn as dashes, if the values come near it


def timeline_plot(result: RunResult, snapshots: Sequence[Snapshot], whose: str = "") -> Plot:
    """Return the plot of a run over time. `whose` starts its title, as in "The primary's"."""
    found = [
        _battery(snapshots),
        *(() if result.log else (_buffer(result, snapshots), *_link(result, snapshots))),
        *_loss(result, snapshots),
    ]
    panels = [one for one in found if isinstance(one, _Panel)]
    caption = " ".join(one for one in reversed(found) if isinstance(one, str))
    *others, last = dict.fromkeys(panel.subject for panel in panels) or ["loss"]
    title = f"{whose} {', '.join(others)}{' and ' * bool(others)}{last}".strip().capitalize()
    if not panels:
        return Plot(title, caption)
    unit_s, unit = time_unit(result.recorded_s)
    times = _series(snapshots, "time_s") / unit_s
    label = f"Time{' of recording' * bool(result.usage)}, {unit}"
    draw = partial(_draw, panels=panels, times=times, time_label=label)
    return Plot(f"{title} over time", caption, draw, height_in=0.7 + 1.15 * len(panels))


def _series(snapshots: Sequence[Snapshot], name: str) -> Floats:
    return np.array([getattr(snapshot, name) for snapshot in snapshots], float)


def _battery(snapshots: Sequence[Snapshot]) -> _Panel | str:
    percents = 100 * _series(snapshots, "battery_fraction")
    if is_flat(percents, UNSEEN_SHARE):
        return f"The run used {figure(float(np.ptp(percents)), '%', digits=2)} of the battery."
    return _Panel("battery", "Battery, %", percents, GREEN)


def _buffer(result: RunResult, snapshots: Sequence[Snapshot]) -> _Panel | str:
    kib, size_kib = _series(snapshots, "buffer_bytes")[1:] / 1024, result.scenario.buffer.size_kib
    if not result.buffer.peak_kib:
        return "The buffer stayed empty." if size_kib else "There is no buffer."
    # The first step and the last hold the start and the end of the stream, and so always differ.
    if is_flat(kib[1:-1], 5 * UNSEEN_SHARE):
        return f"The buffer held {figure(result.buffer.peak_kib, 'KiB')} at most."
    return _Panel("buffer", "Buffer, KiB", kib, ORANGE, limit=size_kib)


def _link(result: RunResult, snapshots: Sequence[Snapshot]) -> Iterator[_Panel | str]:
    def steps(name: str) -> Floats:
        return np.diff(_series(snapshots, name))

    link, has_length = result.link, steps("time_s") > 0
    if not link.connected_fraction:
        yield "The link never came up."
        return
    failed = 100 * steps("failures") / np.maximum(steps("packets"), 1)
    connected = 100 * steps("connected_s") / np.where(has_length, steps("time_s"), np.nan)
    has_outage = link.drops or link.connected_fraction < 1 - UNSEEN_SHARE
    if has_outage and not is_flat(connected, UNSEEN_SHARE):
        yield _Panel("link", "Connected, %", np.nan_to_num(connected), BLUE)
    elif has_outage:
        drops = counted(link.drops, "disconnect")
        yield f"The link was up for {share(link.connected_fraction)} of the time, with {drops}."
    else:
        yield "The link never dropped."
    if not is_flat(failed[has_length], UNSEEN_SHARE):
        yield _Panel("link", "Packets that\nfailed, %", failed, RED)
    elif link.failed_packets:
        yield f"{link.failed_packets:,} of {counted(link.packets, 'packet')} failed."
    else:
        yield "No packet failed."


def _loss(result: RunResult, snapshots: Sequence[Snapshot]) -> Iterator[_Panel | str]:
    samples = result.samples
    if not samples.lost:
        pending = f"{share(samples.pending / max(samples.acquired, 1))} of the samples"
        waiting = f", but {pending} were still in the headset at the end" * bool(samples.pending)
        yield f"Nothing was lost{waiting}."
        return
    # Samples that a full buffer thinned out count as lost only if the run ends before the rest
    # arrives, so the last point comes from the result.
    lost_so_far = np.append(_series(snapshots, "lost_samples")[:-1], samples.lost)
    yield _Panel("loss", "Lost so far, %", 100 * lost_so_far / samples.acquired, RED)
    yield (
        "A sample counts as lost when the headset discards it, so loss rises only once the buffer "
        "is full."
    )


def _draw(canvas: Canvas, panels: list[_Panel], times: Floats, time_label: str) -> None:
    all_axes = canvas.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(all_axes, panels, strict=True):
        if panel.values.size == times.size:
            axes.plot(times, panel.values, color=panel.colour)
        else:  # the outline keeps a step visible that is narrower than a pixel
            fill_steps(axes, panel.values, times, fc=panel.colour, ec=panel.colour, lw=0.3)
        if panel.subject != "battery":
            axes.set_ylim(0, 1.1 * panel.values.max())
        if panel.limit and panel.limit < axes.get_ylim()[1]:
            axes.axhline(panel.limit, color=GREY, linestyle="--", linewidth=1)
        axes.set(ylabel=panel.label, xmargin=0)
    all_axes[-1].set_xlabel(time_label)
    canvas.align_ylabels()
