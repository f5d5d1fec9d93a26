"""The document and plots of a recording."""

from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.host.devices.interfaces import LossEvidence, SignalLayout
from eegtwin.host.devices.recording import capture
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.devices.recording.timebase import MIN_SECONDS
from eegtwin.host.rows import Rows
from eegtwin.tools.commands.record.files import RecordingFiles
from eegtwin.tools.commands.record.result import RecordResult
from eegtwin.tools.commands.record.signal_report import noise_plot, signal_headlines, signal_table
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span, time_unit
from eegtwin.tools.report.flat import UNSEEN_SHARE, is_flat
from eegtwin.tools.report.page import RED, Canvas, Plot, fill_steps
from eegtwin.tools.report.spectrum import spectrum_plot
from eegtwin.tools.report.stacked import channels_plot
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import read_loss_trace

_CHANNELS_SHOWN = 16
_BINS = 600
_NO_RATE = f"not measured; that needs over {MIN_SECONDS} s of packets with their arrival times"
LOSS_EVIDENCE: dict[LossEvidence | None, str] = {
    "counter": "the packet counter",
    "device_clock": "the device's clock",
    "host_clock": "the computer's clock (an estimate)",
    None: "nothing",
}


def record_document(result: RecordResult) -> Document:
    """Return the summary of a recording, for the terminal and the HTML report."""
    percent, rate_hz = result.battery_percent, result.measured_rate_hz
    missing = f"{result.missing_rows:,} missing in {counted(result.gaps, 'gap')}"
    rows = [
        ("Channels", ", ".join(result.channels)),
        ("Measured sample rate", figure(rate_hz, "Hz", 6) if rate_hz else _NO_RATE),
        ("Rows", f"{result.rows:,} received; {missing}"),
        ("Loss detected by", LOSS_EVIDENCE[result.loss_counted_by]),
        ("Connections", f"{result.connections:,}"),
        ("Battery", "not reported" if percent is None else figure(percent, "%")),
        ("Files", ", ".join([*result.files, capture.FILE_NAME])),
    ]
    contact = [(name, share(quality)) for name, quality in result.contact.items()]
    return Document(
        title=f"Recording: {result.device}",
        lead=f"{counted(len(result.channels), 'channel')} at {result.sample_rate_hz} Hz.",
        headlines=[
            ("Length", span(result.duration_s)),
            ("Samples lost", share(result.missing_rows / (result.rows + result.missing_rows))),
            *signal_headlines(result.signal),
        ],
        tables=[
            Table("What was received", (), rows),
            signal_table(result.signal),
            *(
                [Table("Electrode contact at the end", (), contact, (1,), brief=False)]
                if contact
                else []
            ),
        ],
        warnings=result.warnings,
    )


def record_plots(recorder: Recorder, files: RecordingFiles) -> list[Plot]:
    """Return the plots of the first part: loss, spectrum, noise and hum, and its last seconds."""
    layout, meter = recorder.parts[0].layout, files.meters[0]
    caption = "Averaged over the complete seconds that were received, in steps of 1 Hz."
    if meter.bridges_gaps:
        caption = (
            "Averaged over the seconds that were received, in steps of 1 Hz. Gaps were filled in, "
            "which lowers the high frequencies and widens the peaks."
        )
    densities = meter.spectrum()
    frequencies_hz = np.arange(densities.shape[1], dtype=np.float64)
    return [
        _loss_plot(files.traces[0], recorder),
        spectrum_plot(caption, layout.channels, frequencies_hz, densities),
        noise_plot(meter.figures()),
        _latest_plot(files.latest[0].rows, layout),
    ]


def _loss_plot(path: Path, recorder: Recorder) -> Plot:
    trace = read_loss_trace(path)
    if not trace.lost_fraction.any():
        if recorder.status.loss_counted_by is None:
            return Plot("Loss", "The device sends no counter or clock, so loss cannot be detected.")
        what = "No whole row" if recorder.parts[0].absent_rows.any() else "Nothing"
        return Plot("Loss", f"{what} was lost{' from the first file' * (len(recorder.parts) > 1)}.")
    edges_s = trace.edges_ns / SECOND_NS
    lost_s = np.append(0, np.cumsum(np.diff(edges_s) * trace.lost_fraction))
    times_s = np.append(np.arange(0, edges_s[-1], np.ceil(edges_s[-1] / _BINS)), edges_s[-1])
    percents = 100 * np.diff(np.interp(times_s, edges_s, lost_s)) / np.diff(times_s)
    if is_flat(percents, UNSEEN_SHARE):
        return Plot(
            "Loss", f"A steady {share(lost_s[-1] / edges_s[-1])} of the rows did not arrive."
        )
    draw = partial(_draw_loss, times_s=times_s, percents=percents)
    return Plot("Loss", "The share of rows that did not arrive.", draw, height_in=2)


def _draw_loss(canvas: Canvas, times_s: Floats, percents: Floats) -> None:
    axes, (unit_s, unit) = canvas.subplots(), time_unit(times_s[-1])
    fill_steps(axes, percents, times_s / unit_s, fc=RED, ec=RED, linewidth=0.3)
    axes.set(xlabel=f"Time, {unit}", ylabel="Lost, %", ylim=(0, 1.1 * percents.max()), xmargin=0)


def _latest_plot(rows: Rows, layout: SignalLayout) -> Plot:
    names = layout.channels[:_CHANNELS_SHOWN]
    signal_uv = np.full((len(names), rows.index[-1] - rows.index[0] + 1), np.nan)
    signal_uv[:, rows.index - rows.index[0]] = layout.known_microvolts(rows)[: len(names)]
    times_s = np.arange(rows.index[0], rows.index[-1] + 1) / layout.rate_hz
    which = (
        "Each channel" if names == layout.channels else f"Each of the first {len(names)} channels"
    )
    caption, height_in = f"{which} is centred on its own median.", 1.2 + 0.3 * len(names)
    return channels_plot("The last seconds", caption, names, times_s, signal_uv, height_in)
