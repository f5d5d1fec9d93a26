"""`eegtwin inspect` as a Python call."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.tools.commands.inspect.report import inspect_document, inspect_plots
from eegtwin.tools.commands.inspect.result import ColumnUse, InspectResult
from eegtwin.tools.commands.inspect.survey import BAND_HZ, find_levels, find_spectrum
from eegtwin.tools.report.document import figure
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.traces.base.errors import listed
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.recordings.read import read_recording
from eegtwin.traces.recordings.settings import LayoutSettings

_MAX_PLAUSIBLE_RMS_UV = 500


def inspect(
    file: str | Path,
    *,
    rate_hz: float | None = None,
    layout: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> InspectResult:
    """Read a recording as every other function does, and describe it.

    Args:
        file: The EEG file.
        rate_hz: The sample rate of the recording, if its file does not state it.
        layout: How to read the file, if it is detected wrongly. It takes the keys of a scenario's
            `[recording]` table, such as `{"unit": "mV"}`.
        out: A folder for `result.json` and `report.html`. Default: no files are written.

    Returns:
        The file's EEG channels, sample rate, gaps and marks. Its warnings say what had to be
        assumed.
    """
    folder = claim(out, "inspect", [file])
    recording = read_recording(file, rate_hz, LayoutSettings.of(layout))
    levels, spectrum = find_levels(recording), find_spectrum(recording)
    low_uv, high_uv = levels.low_uv.min(axis=1), levels.high_uv.max(axis=1)

    def by_channel(values: Floats) -> dict[str, float]:
        return dict(zip(recording.channels, values.tolist(), strict=True))

    warnings = list(recording.notes)
    if flat := [name for name, span_uv in by_channel(high_uv - low_uv).items() if not span_uv]:
        warnings.append(f"These channels never change: {listed(flat)}.")
    if (typical_uv := float(np.median(spectrum.band_rms_uv))) > _MAX_PLAUSIBLE_RMS_UV:
        warnings.append(
            f"The typical channel has {figure(typical_uv, 'µV')} RMS in {BAND_HZ[0]}–{BAND_HZ[1]} "
            "Hz, but EEG usually has 5 to 50 µV. Check that the file holds µV and not ADC counts."
        )
    result = InspectResult(
        recording=recording.name,
        format=recording.format,
        channels=list(recording.channels),
        sample_rate_hz=recording.rate_hz,
        start=recording.start and recording.start.isoformat(),
        rows=recording.rows,
        duration_s=recording.duration_s,
        has_counter=recording.missing is not None,
        missing_rows=recording.missing_rows,
        gaps=recording.gaps,
        mean_uv=by_channel(levels.mean_uv),
        min_uv=by_channel(low_uv),
        max_uv=by_channel(high_uv),
        band_rms_uv=by_channel(spectrum.band_rms_uv),
        columns=[
            ColumnUse(label=label, use=use.value, channel=channel or None, unit=unit or None)
            for label, use, channel, unit in recording.columns
        ],
        marks=dict(Counter(mark.label for mark in recording.marks).most_common()),
        warnings=warnings,
    )
    if folder:
        plots = inspect_plots(recording, levels, spectrum)
        write_result(folder, result, inspect_document(result), plots)
    return result
