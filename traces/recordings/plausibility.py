"""Warn of a recording whose level or rate no EEG has. The usual cause is a wrong unit or export."""

from functools import reduce

import numpy as np

from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.recordings.recording import MIN_EEG_HZ, Recording

# EEG spans tens of µV, so a signal that never moves this far was written in V or mV.
_MIN_SWING_UV = 1.0
# No front end passes this much, so a signal that does was written in a smaller unit than it says.
_MAX_SWING_UV = 1e7


def notes_on_plausibility(recording: Recording) -> list[str]:
    """Return a sentence for each sign that the signal is not raw EEG in µV."""
    signal_uv, notes = recording.signal_uv, []
    swings_uv = reduce(np.maximum, (np.ptp(signal_uv[:, at], axis=1) for at in pieces(signal_uv)))
    tiny = np.flatnonzero((swings_uv > 0) & (swings_uv < _MIN_SWING_UV))
    if tiny.size and swings_uv.max() < _MIN_SWING_UV:
        notes.append(
            f"The signal spans only {swings_uv.max():.2g} µV. If the file holds volts or "
            "millivolts, say so, as in --set recording.unit=V"
        )
    elif tiny.size:
        notes.append(
            f"{recording.channels[tiny[0]]} spans only {swings_uv[tiny[0]]:.2g} µV, unlike other "
            "channels. If it is not EEG, leave it out with recording.columns."
        )
    if (typical_uv := np.median(swings_uv)) > _MAX_SWING_UV:
        notes.append(
            f"The typical channel spans {typical_uv / 1e6:.3g} V, which is far too much for EEG. "
            "State the file's true unit, as in --set recording.unit=uV"
        )
    if recording.rate_hz < MIN_EEG_HZ:
        notes.append(
            f"A rate of {recording.rate_hz:.3g} Hz is too low for raw EEG. Check that the file "
            "holds the raw signal, and not band powers or other summaries."
        )
    return notes
