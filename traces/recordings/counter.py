"""Lost rows, as a headset's packet counter shows them."""

import numpy as np
from numpy.typing import NDArray

# EmotivPRO, the EPOC with its battery report, one byte, two bytes.
_PERIODS = (128, 129, 256, 65536)
_EPOC_BATTERY_SLOT = 128
# A receiver hands over a few reports from before the start, so the first jumps are no loss.
_STALE_ROWS = 3
NOT_A_COUNTER = "The packet counter does not count steadily, so lost rows cannot be found."


def find_gaps(
    counter: NDArray[np.float64], clock_rows: NDArray[np.float64] | None = None
) -> NDArray[np.int64] | None:
    """Return the gaps as `Recording.missing` holds them, or None if `counter` does not count.

    A counter cannot show whole turns. `clock_rows`, each row's time in sample periods, adds them.
    """
    counts = np.rint(np.clip(counter[_STALE_ROWS - 1 :], -(2**53), 2**53)).astype(np.int64)
    if len(counts) < 2:
        return np.empty((0, 2), np.int64)
    # The EPOC's raw counter holds the battery level in the slot between 127 and 0.
    high = counts >= _EPOC_BATTERY_SLOT
    if (high[1:] & (counts[:-1] == 127)).any() and not (high[1:] & high[:-1]).any():
        counts[high] = _EPOC_BATTERY_SLOT

    steps = np.diff(counts)
    sizes, times_seen = np.unique(steps[steps > 0], return_counts=True)
    if not sizes.size or times_seen.max() < len(steps) / 4:
        return None
    # A Cyton with its Daisy makes one row of two packets.
    stride = 2 if sizes[times_seen.argmax()] == 2 and not (steps % 2).any() else 1
    period = _period(counts, stride)
    steps = steps % period if period else steps
    lost = steps // stride - 1
    before = np.flatnonzero(lost > 0)
    lost = lost[before]
    if period and clock_rows is not None:
        unexplained = np.diff(clock_rows[_STALE_ROWS - 1 :])[before] - (lost + 1)
        turn = period // stride
        lost += np.rint(np.clip(unexplained / turn, 0, 2**32)).astype(np.int64) * turn
    return np.stack([before + _STALE_ROWS, lost], axis=1)


def _period(counts: NDArray[np.int64], stride: int) -> int | None:
    """Return the counter's period, or None if it never wraps."""
    low, high = int(counts.min()), int(counts.max())
    falls = -np.diff(counts)
    falls = falls[falls > (high - low) / 2]
    if not falls.size:
        return None
    seen = high - low + stride
    # One wrap may hide inside a gap, so an unusual period has to show twice.
    if np.count_nonzero(falls == high - low) >= 2:
        return seen
    return next((period for period in _PERIODS if period > high), seen)
