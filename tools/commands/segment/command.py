"""`eegtwin segment` as a Python call."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.host.segmentation import Segmenter
from eegtwin.tools.commands.segment.report import segment_document, segment_plot
from eegtwin.tools.commands.segment.result import SegmentResult
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.recordings.edf.writer import EdfWriter
from eegtwin.traces.recordings.played_marks import PlayedMarks
from eegtwin.traces.recordings.read import read_channels
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.settings import LayoutSettings

_EDF_NAME = "segments.edf"
_BITS = 16
_USED_CODES = 60_000  # the writer may leave the outermost codes undeclared


def segment(
    file: str | Path,
    *,
    channel: str | None = None,
    rate_hz: float | None = None,
    layout: Mapping[str, Any] | None = None,
    window: int | None = None,
    out: str | Path | None = None,
) -> SegmentResult:
    """Find the times at which the amplitude or the rhythm of one EEG channel changes.

    It compares the signal's non-linear energy, which grows with amplitude and with frequency, in
    two neighbouring windows.

    Args:
        file: The EEG file.
        channel: The name of the EEG channel. Default: the first.
        rate_hz: The sample rate of the recording, if its file does not state it.
        layout: How to read the file, if it is detected wrongly. It takes the keys of a scenario's
            `[recording]` table, such as `{"unit": "mV"}`.
        window: The length of each window, in samples. Default: one second of samples.
        out: A folder for `result.json`, `report.html` and `segments.edf`, which is the EEG channel
            with a mark at each boundary.

    Returns:
        The times of the boundaries, in `boundaries_s`.
    """
    folder = claim(out, "segment", [file], [_EDF_NAME])
    whole = read_channels(
        file, [] if channel is None else [channel], rate_hz, LayoutSettings.of(layout)
    )
    recording = whole.pick(whole.channels[:1])
    segmenter = Segmenter(recording.rate_hz, window)
    signal_uv = recording.signal_uv[0]
    rows = [row for piece in pieces(signal_uv) for row in segmenter.feed(signal_uv[piece])]
    rows += segmenter.finish()

    warnings = list(recording.notes)
    if channel is None and len(whole.channels) > 1:
        warnings.append(
            f"Using {whole.channels[0]}, the first of {len(whole.channels)} channels. Name "
            "another with --channel."
        )
    if recording.rows < 2 * segmenter.window + 2:
        warnings.append(
            f"Two windows of {segmenter.window:,} samples do not fit in {recording.rows:,}, so "
            "nothing can be found. Give a shorter --window or a longer recording."
        )
    if recording.gaps:
        warnings.append(
            f"The file is missing {recording.missing_rows:,} samples. The times shown do not "
            "include these gaps."
        )
    result = SegmentResult(
        recording=recording.name,
        channel=recording.channels[0],
        sample_rate_hz=recording.rate_hz,
        duration_s=recording.duration_s,
        window=segmenter.window,
        boundaries_s=[row / recording.rate_hz for row in rows],
        warnings=warnings,
    )
    if folder:
        plots = [segment_plot(result, signal_uv)]
        edf = partial(_write_edf, recording=recording, boundaries_s=result.boundaries_s)
        write_result(folder, result, segment_document(result), plots, {_EDF_NAME: edf})
    return result


def _write_edf(path: Path, recording: Recording, boundaries_s: list[float]) -> None:
    """Write the recording's one EEG channel as EDF+, with its marks and one at each boundary."""
    from eegtwin.traces.recordings.resample import resample

    rate_hz = math.ceil(recording.rate_hz - 1e-6)  # an EDF record is one second of whole samples
    signal_uv = resample(recording, rate_hz).signal_uv
    ends_uv = [(signal_uv[0, one].min(), signal_uv[0, one].max()) for one in pieces(signal_uv)]
    low_uv, high_uv = float(np.min(ends_uv)), float(np.max(ends_uv))
    # The lower limits keep a flat signal's range wide enough for the header's 8-character fields.
    step_uv = max((high_uv - low_uv) / _USED_CODES, 1e-7 * abs(high_uv), 1e-8)
    zero_uv = (low_uv + high_uv) / 2 - 2 ** (_BITS - 1) * step_uv
    length_s = signal_uv.shape[1] / rate_hz
    with EdfWriter(
        path,
        channels=recording.channels,
        rate_hz=rate_hz,
        bits=_BITS,
        step_uv=step_uv,
        zero_uv=[zero_uv],
        annotations_per_record=1 + math.ceil(len(boundaries_s) / math.ceil(recording.duration_s)),
        start=recording.start,
        marks=PlayedMarks(recording.marks, length_s, length_s),
    ) as writer:
        for boundary_s in boundaries_s:
            writer.annotate(boundary_s, 0, "boundary")
        for piece in pieces(signal_uv):
            writer.write(np.rint((signal_uv[:, piece] - zero_uv) / step_uv).astype(np.int32))
