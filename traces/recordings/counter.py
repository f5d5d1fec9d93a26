"""Lost rows, as a headset's packet counter shows them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.large_arrays import pieces

# EmotivPRO, the EPOC with its battery report, one byte, two bytes.
_PERIODS = (128, 129, 256, 65536)
_GANGLION_PERIODS = (100, 101, 200, 201)
_GANGLION_PACKETS = 100
_EPOC_BATTERY_SLOT = 128
# A receiver hands over a few reports from before the start, so the first jumps are no loss.
_STALE_ROWS = 3
_JUDGED_ROWS = 2**18
NOT_A_COUNTER = "The packet counter does not count steadily, so lost rows cannot be found."


def find_gaps(
    counter: NDArray[np.float64],
    periods_before: Callable[[NDArray[np.int64]], NDArray[np.float64]] | None = None,
) -> NDArray[np.int64] | None:
    """Return the gaps as `Recording.missing` holds them, or None if `counter` does not count.

    A counter cannot show whole turns. `periods_before` adds them: it gives the time from the
    row above to each of some rows, in sample periods.
    """
    counter = counter[_STALE_ROWS - 1 :]
    if len(counter) < 2:
        return np.empty((0, 2), np.int64)
    # The EPOC's raw counter holds the battery level in the slot between 127 and 0.
    head = _whole(counter[:_JUDGED_ROWS])
    high = head >= _EPOC_BATTERY_SLOT
    has_battery = (high[1:] & (head[:-1] == 127)).any() and not (high[1:] & high[:-1]).any()
    most = _EPOC_BATTERY_SLOT if has_battery else 2**52
    stride = _stride(np.diff(head.clip(max=most)))
    if stride is None:
        return None

    found, ends = [], []
    for piece in pieces(counter[1:]):
        counts = _whole(counter[piece.start : piece.stop + 1], most)
        steps = np.diff(counts)
        odd = np.flatnonzero((steps != stride) & (steps != 0))
        found.append([odd + piece.start + _STALE_ROWS, steps[odd]])
        ends += [int(counts.min()), int(counts.max())]
    rows, steps = np.concatenate(found, axis=1)
    period = _period(-steps, min(ends), max(ends), stride)
    lost = (steps % period if period else steps) // stride - 1
    # Two rows that changed places look like a row lost, nearly a turn lost, and a row lost.
    is_back = (steps + stride) % (period or 2**62) == 0
    is_swap = is_back[1:-1] & (lost[:-2] == 1) & (lost[2:] == 1) & (rows[2:] - rows[:-2] == 2)
    lost[np.flatnonzero(is_swap)[:, None] + np.arange(3)] = 0
    rows, lost = rows[lost > 0], lost[lost > 0]
    if period and periods_before is not None:
        turn = period // stride
        turns = (periods_before(rows) - (lost + 1)) / turn
        lost += np.rint(np.clip(turns, 0, 2**48 // turn)).astype(np.int64) * turn
    return np.stack([rows, lost], axis=1)


def count_ganglion_samples(counter: NDArray[np.float64]) -> None:
    """Turn a Ganglion's packet ids, which two rows share, into a count of rows, in place.

    Firmware 2 sends id 0 with one row, then 1 to 100 or 101 to 200. Firmware 3 sends 0 to 99 or
    100 to 199. A counter that holds no such ids is left as it is.
    """
    head = counter[_STALE_ROWS - 1 : _JUDGED_ROWS]
    repeats = head[1:] == head[:-1]
    if not repeats.size or not 0.4 < repeats.mean() < 0.6 or head.max() > 2 * _GANGLION_PACKETS:
        return
    zeros = head[1:-1] == 0
    has_lone_zero = zeros.any() and not (zeros & (repeats[1:] | repeats[:-1])).any()
    first = int(has_lone_zero or head.max() == _GANGLION_PACKETS)
    previous = -1.0
    for piece in pieces(counter):
        ids = counter[piece]
        packets = np.where(ids < first, -1, (ids - first) % _GANGLION_PACKETS)
        is_second = np.diff(packets, prepend=previous) == 0
        counter[piece] = np.maximum(first + 2 * packets + is_second, 0)
        previous = packets[-1]


def _whole(counter: NDArray[np.float64], most: int = 2**52) -> NDArray[np.int64]:
    return np.rint(np.clip(counter, -(2**52), most)).astype(np.int64)


def _stride(steps: NDArray[np.int64]) -> int | None:
    """Return what a row adds to the count, or None if there is no steady step."""
    sizes, times_seen = np.unique(steps[steps > 0], return_counts=True)
    if not sizes.size or times_seen.max() < len(steps) / 4:
        return None
    # A Cyton with its Daisy makes one row of two packets.
    return 2 if sizes[times_seen.argmax()] == 2 and np.mean(steps % 2) < 0.05 else 1


def _period(falls: NDArray[np.int64], low: int, high: int, stride: int) -> int | None:
    """Return the counter's period, or None if it never wraps."""
    if not (falls > (high - low) / 2).any():
        return None
    seen = high - low + stride
    # One wrap may hide inside a gap, so an unusual period has to show twice.
    if np.count_nonzero(falls == high - low) >= (1 if seen in _GANGLION_PERIODS else 2):
        return seen
    # A counter that falls long before its end has been started again.
    return next((period for period in _PERIODS if period / 2 <= high < period), None)
