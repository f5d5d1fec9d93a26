"""The report of `eegtwin inspect`: tables, and plots of the signal and its spectrum."""

from functools import partial

import numpy as np

from eegtwin.host.edf_sink import GAP_TEXT
from eegtwin.tools.commands.inspect.result import InspectResult
from eegtwin.tools.commands.inspect.survey import BAND_HZ, WINDOW_S, Levels, Spectrum
from eegtwin.tools.report.document import Document, Table, counted, figure, span, time_unit
from eegtwin.tools.report.page import BLUE, GREEN, RED, Canvas, Plot
from eegtwin.tools.report.spectrum import spectrum_plot
from eegtwin.tools.report.stacked import channels_plot, stack_channels
from eegtwin.traces.base.errors import listed
from eegtwin.traces.recordings.recording import Recording, Use

_FORMAT_NAMES = {
    "table": "A table",
    "emotivpro": "An EmotivPRO export",
    "testbench": "An Emotiv TestBench export",
    "openbci": "An OpenBCI GUI recording",
    "brainflow": "A BrainFlow recording",
    "mind-monitor": "A Mind Monitor export",
    "muse-lsl": "A muse-lsl recording",
    "brainvision": "A BrainVision recording",
    "eeglab": "An EEGLAB data set",
    "cyton-sd": "A file from a Cyton's SD card",
}
_LABELS_SHOWN = 20
_CHANNELS_SHOWN = 32
_EXCERPT_S = 10
_MAX_EXCERPT_ROWS = 20_000


def inspect_document(result: InspectResult) -> Document:
    """Return the summary, with tables of the EEG channels, the other columns and the marks."""
    kind = _FORMAT_NAMES.get(result.format) or f"A file in {result.format.upper()}"
    loss = (
        f"Its packet counter shows {counted(result.missing_rows, 'missing row')} in "
        f"{counted(result.gaps, 'gap')}."
        if result.has_counter
        else "It has no packet counter, so lost rows cannot be detected."
    )
    if not result.has_counter and (gaps := result.marks.get(GAP_TEXT)):
        loss = f"It has {counted(gaps, 'gap')}, marked {GAP_TEXT}, in which rows were filled in."
    start = f", from {result.start[:19].replace('T', ' ')}" if result.start else ""
    figures = result.mean_uv, result.min_uv, result.max_uv, result.band_rms_uv
    channels = [
        (
            *(one.channel, str(number), one.label, one.unit or "none; µV assumed"),
            *(figure(by_channel[one.channel]) for by_channel in figures),
        )
        for number, one in enumerate(result.columns, 1)
        if one.channel is not None
    ]
    band = f"RMS {BAND_HZ[0]}–{BAND_HZ[1]} Hz"
    header = (
        "Channel",
        "Column",
        "Label in the file",
        "Unit in the file",
        "Mean",
        "Min",
        "Max",
        band,
    )
    others = [
        (use.value.capitalize(), listed(labels))
        for use in Use
        if use is not Use.EEG
        and (
            labels := [
                f"{one.label or 'unnamed'} ({number})"
                for number, one in enumerate(result.columns, 1)
                if one.use == use
            ]
        )
    ]
    marks = [(label, f"{count:,}") for label, count in result.marks.items()]
    if len(marks) > _LABELS_SHOWN:
        marks[_LABELS_SHOWN:] = [(f"and {counted(len(marks) - _LABELS_SHOWN, 'other label')}", "")]
    tables = [
        Table("Channels, in µV", header, channels, numeric=(1, 4, 5, 6, 7)),
        Table("Other columns, by column number", (), others),
        Table("Marks", ("Label", "Count"), marks, numeric=(1,)),
    ]
    return Document(
        title=f"Recording: {result.recording}",
        lead=f"{kind}, with {counted(result.rows, 'row')}{start}. {loss}",
        headlines=[
            ("Channels", f"{len(result.channels):,}"),
            ("Rate", f"{result.sample_rate_hz:g} Hz"),
            ("Length", span(result.duration_s)),
            ("Missing rows", f"{result.missing_rows:,}" if result.has_counter else "unknown"),
        ],
        tables=[table for table in tables if table.rows],
        warnings=result.warnings,
    )


def inspect_plots(recording: Recording, levels: Levels, spectrum: Spectrum) -> list[Plot]:
    """Return plots of an excerpt, of each EEG channel's range over time, and of the spectrum."""
    count = len(recording.channels)
    shown = np.linspace(0, count - 1, min(count, _CHANNELS_SHOWN)).round().astype(int).tolist()
    which = f" {len(shown)} of the {count:,} channels are shown." if len(shown) < count else ""
    rows = min(round(_EXCERPT_S * recording.rate_hz), _MAX_EXCERPT_ROWS, recording.rows)
    height_in = 2 + 0.16 * len(shown)
    first, names = (recording.rows - rows) // 2, [recording.channels[index] for index in shown]
    changes = levels.high_uv.max(axis=1) > levels.low_uv.min(axis=1)
    if not changes.any():
        return [Plot("The signal", "No channel ever changes, so there is nothing to plot.")]
    return [
        channels_plot(
            "The signal",
            f"{span(rows / recording.rate_hz)} from the middle of the recording. Each channel is "
            "centred on its median." + which,
            names,
            np.linspace(first, first + rows - 1, rows) / recording.rate_hz,
            recording.signal_uv[shown, first : first + rows],
            height_in,
        ),
        Plot(
            "The whole recording",
            "The minimum and maximum of each channel over time, cut off where they would overlap "
            "the next channel.",
            partial(_draw_levels, recording=recording, shown=shown, levels=levels),
            height_in,
        ),
        spectrum_plot(
            f"Averaged over windows of {WINDOW_S} s, leaving out the 10 % with the most power. If "
            "the mains hum is not at 50 or 60 Hz, the sample rate is probably wrong.",
            recording.channels,
            spectrum.frequencies_hz,
            spectrum.uv2_per_hz * changes[:, None],  # a constant leaves only rounding errors
        ),
    ]


def _draw_levels(canvas: Canvas, recording: Recording, shown: list[int], levels: Levels) -> None:
    axes, (unit_s, unit) = canvas.subplots(), time_unit(recording.duration_s)
    ends_uv = np.array([levels.low_uv[shown], levels.high_uv[shown]])
    ends_uv -= np.median(ends_uv.mean(axis=0), axis=1, keepdims=True)
    names = [recording.channels[index] for index in shown]
    spacing_uv = 6 * np.median(np.quantile(abs(ends_uv), 0.75, axis=(0, 2)))
    offsets_uv = stack_channels(axes, names, spacing_uv, unit)
    top_uv = axes.get_ylim()[1]
    for low_uv, high_uv in zip(
        *np.clip(ends_uv, -top_uv / 2, top_uv / 2) + offsets_uv, strict=True
    ):
        edges = levels.edges_s / unit_s
        axes.stairs(high_uv, edges, baseline=low_uv, fill=True, fc=BLUE, ec=BLUE, linewidth=0.3)

    gaps = () if recording.missing is None else recording.missing
    gaps_s = [row / recording.rate_hz for row, _ in gaps]
    marks_s = [mark.onset_s for mark in recording.marks]
    for label, times_s, marker, colour in (
        ("mark", marks_s, "|", GREEN),
        ("gap", gaps_s, "v", RED),
    ):
        if times_s:
            # Draw only one symbol where several would overlap.
            positions = np.unique(np.round(np.divide(times_s, recording.duration_s), 3))
            times = positions * recording.duration_s / unit_s
            axes.plot(times, np.full(len(times), 0.8 * top_uv), marker, color=colour, label=label)
    if gaps_s or marks_s:
        canvas.legend(loc="outside upper right", ncols=2)
