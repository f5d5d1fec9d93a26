"""The entry point for reading an EEG recording, whatever its format."""

import math
import re
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.base.text import open_bytes
from eegtwin.traces.recordings.edf_header import BDF_VERSION, BLOCK_BYTES, field_span
from eegtwin.traces.recordings.edf_reader import read_edf_recording
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.table_reader import read_table_recording

_EDF_DATE_AND_TIME = re.compile(rb"(?:[ 0-9][0-9][.:/-][ 0-9][0-9][.:/-][ 0-9][0-9]){2}")
# EEG spans tens of µV, so a signal that never moves this far was written in V or mV.
_MIN_SWING_UV = 1.0


def read_recording(path: Path | str, rate_hz: float | None = None) -> Recording:
    """Read a recording from an EDF, EDF+ or BDF file or a text table, gzipped or not.

    `rate_hz` is the sample rate of a file that states none. If the file does, the two must agree.
    """
    path = Path(path)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate-hz is {rate_hz:g}; give the samples a second, above 0")
    recording = read_edf_recording(path) if _is_edf(path) else read_table_recording(path, rate_hz)
    if rate_hz is not None and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-5):
        raise InputError(
            f"{path} states a rate of {recording.rate_hz:g} Hz but --rate-hz is {rate_hz:g}; "
            "leave --rate-hz out, or correct the file's header"
        )
    signal_uv = recording.signal_uv
    swings_uv = reduce(np.maximum, (np.ptp(signal_uv[:, at], axis=1) for at in pieces(signal_uv)))
    if (tiny := np.flatnonzero((swings_uv > 0) & (swings_uv < _MIN_SWING_UV))).size:
        what = "The signal" if swings_uv.max() < _MIN_SWING_UV else recording.channels[tiny[0]]
        note = (
            f"{what} spans only {swings_uv[tiny[0]]:.2g} µV. If it is in volts or millivolts, "
            "name the unit in the file, as in 'Cz (V)'."
        )
        recording = replace(recording, notes=(*recording.notes, note))
    return recording


def _is_edf(path: Path) -> bool:
    """Tell whether a file is EDF or BDF. A file that starts as text is not, whatever its name."""
    with open_bytes(path) as file:
        head = file.read(BLOCK_BYTES)
    # A line end may have been pasted into the names of the patient and the recording.
    after_names = head[field_span("start date").start :] or head
    if not head or b"\n" in after_names or b"\r" in after_names:
        return False
    if b"\n" in head or b"\r" in head:
        return _EDF_DATE_AND_TIME.match(after_names) is not None
    return bool(
        head.startswith(BDF_VERSION)
        or _EDF_DATE_AND_TIME.match(head, field_span("start date").start)
        or path.name.casefold().removesuffix(".gz").endswith((".edf", ".bdf"))
    )
