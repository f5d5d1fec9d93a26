"""The result of recording or decoding, with its document and plots."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.commands.record.files import RecordingFiles
from eegtwin.tools.report.document import (
    Document,
    Table,
    counted,
    figure,
    share,
    span,
    time_unit,
)
from eegtwin.tools.report.page import RED, Plot
from eegtwin.tools.report.stacked import draw_channels
from eegtwin.tools.results import Result
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import read_loss_trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANNELS_SHOWN = 16
_BINS = 600


class RecordResult(Result):
    """The channels and the rates are the first part's. The counts are of all parts."""

    device: str
    channels: list[str]
    sample_rate_hz: int
    measured_rate_hz: float | None
    rows: int
    missing_rows: int
    gaps: int
    duration_s: float
    connections: int
    battery_percent: float | None
    contact: dict[str, float]
    files: list[str]


def summarise(
    device: str, recorder: Recorder, files: RecordingFiles, *, is_timed: bool
) -> RecordResult:
    parts, status = recorder.parts, recorder.status
    warnings = sorted(status.notes)
    for part in parts:
        warnings += [
            f"{name} did not come with {counted(int(count), 'row')}; those values are filled in."
            for name, count in zip(part.layout.channels, part.absent_rows, strict=True)
            if count
        ]
    if len(parts) > 1:
        warnings.append(f"The device changed its mode or paused, so there are {len(parts)} files.")
    if not is_timed:
        warnings.append(
            "A plain dump has no times, so whole turns of its counter may be missing too."
        )
    return RecordResult(
        device=device,
        channels=list(parts[0].layout.channels),
        sample_rate_hz=parts[0].layout.rate_hz,
        measured_rate_hz=parts[0].timebase.measured_rate_hz if is_timed else None,
        rows=recorder.rows,
        missing_rows=recorder.missing_rows,
        gaps=sum(part.gaps for part in parts),
        duration_s=recorder.duration_s,
        connections=recorder.connections,
        battery_percent=status.battery_percent,
        contact=status.contact,
        files=[path.name for path in (*files.signals, *files.traces)],
        warnings=warnings,
    )


def record_document(result: RecordResult) -> Document:
    battery = "not told" if result.battery_percent is None else figure(result.battery_percent, "%")
    rows = [
        ("Channels", ", ".join(result.channels)),
        ("Rate by the host's clock", figure(result.measured_rate_hz, "Hz", digits=6)),
        (
            "Rows",
            f"{result.rows:,}; {result.missing_rows:,} missing in {counted(result.gaps, 'gap')}",
        ),
        ("Connections", f"{result.connections:,}"),
        ("Battery", battery),
        ("Files", ", ".join(result.files)),
    ]
    contact = [(name, share(quality)) for name, quality in result.contact.items()]
    return Document(
        title=f"Recording: {result.device}",
        lead=f"{counted(len(result.channels), 'channel')} at {result.sample_rate_hz} Hz.",
        headlines=[
            ("Length", span(result.duration_s)),
            ("Lost", share(result.missing_rows / (result.rows + result.missing_rows))),
        ],
        tables=[
            Table("What came", (), rows),
            *([Table("Contact at the end", (), contact, (1,), brief=False)] if contact else []),
        ],
        warnings=result.warnings,
    )


def record_plots(recorder: Recorder, files: RecordingFiles) -> list[Plot]:
    layout = recorder.parts[0].layout
    return [
        Plot(
            "Loss",
            "The share of rows that did not come.",
            partial(_draw_loss, path=files.traces[0]),
            2,
        ),
        Plot(
            "The last seconds",
            "Each channel about its own median.",
            partial(_draw_signal, rows=files.latest[0].rows, layout=layout),
            height_in=1.2 + 0.35 * min(len(layout.channels), _CHANNELS_SHOWN),
        ),
    ]


def _draw_loss(canvas: "Figure", path: Path) -> None:
    axes, trace = canvas.subplots(), read_loss_trace(path)
    edges_s = trace.edges_ns / SECOND_NS
    lost_s = np.append(0, np.cumsum(np.diff(edges_s) * trace.lost_fraction))
    times_s = np.append(np.arange(0, edges_s[-1], np.ceil(edges_s[-1] / _BINS)), edges_s[-1])
    percents = 100 * np.diff(np.interp(times_s, edges_s, lost_s)) / np.diff(times_s)
    unit_s, unit = time_unit(edges_s[-1])
    axes.stairs(percents, times_s / unit_s, fill=True, color=RED)
    axes.set(
        xlabel=f"Time, {unit}", ylabel="Lost, %", ylim=(0, max(1.1 * percents.max(), 1)), xmargin=0
    )


def _draw_signal(canvas: "Figure", rows: Rows, layout: SignalLayout) -> None:
    names = layout.channels[:_CHANNELS_SHOWN]
    signal_uv = np.where(rows.origins == Origin.OFF, np.nan, layout.microvolts(rows.codes))
    drawn_uv = np.full((len(names), rows.index[-1] - rows.index[0] + 1), np.nan)
    drawn_uv[:, rows.index - rows.index[0]] = signal_uv[: len(names)]
    times_s = np.arange(rows.index[0], rows.index[-1] + 1) / layout.rate_hz
    draw_channels(canvas.subplots(), names, times_s, drawn_uv)
