"""Find the rows that a recording lost, from the headset's packet counter."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.large_arrays import pieces

# The periods of known counters: EmotivPRO, the EPOC with its battery report, 8 bits, 16 bits.
_PERIODS = (128, 129, 256, 65536)
_GANGLION_PERIODS = (100, 101, 200, 201)
_GANGLION_PACKETS = 100
_EPOC_BATTERY_SLOT = 128
# A receiver hands over a few reports from before the start, so the first jumps are no loss.
_STALE_ROWS = 3
_HEAD_ROWS = 2**18
NOT_A_COUNTER = "The packet counter does not count steadily, so lost rows cannot be found."


def find_gaps(
    counter: NDArray[np.float64],
    periods_before: Callable[[NDArray[np.int64]], NDArray[np.float64]] | None = None,
) -> NDArray[np.int64] | None:
    """Return the gaps as `Recording.missing` holds them, or None if `counter` is not a counter.

    A counter that wraps cannot show a loss of whole cycles. If `periods_before` is given, they are
    added: it takes row numbers, and returns the time since the previous row in sample periods.
    """
    counter = counter[_STALE_ROWS - 1 :]
    if len(counter) < 2:
        return np.empty((0, 2), np.int64)
    # The EPOC's raw counter holds the battery level in the slot between 127 and 0.
    head = _as_integers(counter[:_HEAD_ROWS])
    high = head >= _EPOC_BATTERY_SLOT
    has_battery = (high[1:] & (head[:-1] == 127)).any() and not (high[1:] & high[:-1]).any()
    max_count = _EPOC_BATTERY_SLOT if has_battery else 2**52
    stride = _stride(np.diff(head.clip(max=max_count)))
    if stride is None:
        return None

    found, ends = [], []
    for piece in pieces(counter[1:]):
        counts = _as_integers(counter[piece.start : piece.stop + 1], max_count)
        steps = np.diff(counts)
        irregular = np.flatnonzero((steps != stride) & (steps != 0))
        found.append([irregular + piece.start + _STALE_ROWS, steps[irregular]])
        ends += [int(counts.min()), int(counts.max())]
    rows, steps = np.concatenate(found, axis=1)
    period = _period(-steps, min(ends), max(ends), stride)
    lost = (steps % period if period else steps) // stride - 1
    # Two swapped rows look like one row lost, nearly a whole cycle lost, and one row lost.
    is_back = (steps + stride) % (period or 2**62) == 0
    is_swap = is_back[1:-1] & (lost[:-2] == 1) & (lost[2:] == 1) & (rows[2:] - rows[:-2] == 2)
    lost[np.flatnonzero(is_swap)[:, None] + np.arange(3)] = 0
    rows, lost = rows[lost > 0], lost[lost > 0]
    if period and periods_before is not None:
        cycle_rows = period // stride
        cycles = (periods_before(rows) - (lost + 1)) / cycle_rows
        lost += np.rint(np.clip(cycles, 0, 2**48 // cycle_rows)).astype(np.int64) * cycle_rows
    return np.stack([rows, lost], axis=1)


def count_ganglion_samples(counter: NDArray[np.float64]) -> None:
    """Turn the packet ids of an OpenBCI Ganglion into a count of rows, in place.

    Two rows share each id. Firmware 2 sends id 0 with one row, then 1 to 100 or 101 to 200.
    Firmware 3 sends 0 to 99 or 100 to 199. A counter that holds no such ids is left as it is.
    """
    head = counter[_STALE_ROWS - 1 : _HEAD_ROWS]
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


def _as_integers(counter: NDArray[np.float64], max_count: int = 2**52) -> NDArray[np.int64]:
    return np.rint(np.clip(counter, -(2**52), max_count)).astype(np.int64)


def _stride(steps: NDArray[np.int64]) -> int | None:
    """Return how much the counter rises with each row, or None if it has no steady step."""
    sizes, times_seen = np.unique(steps[steps > 0], return_counts=True)
    if not sizes.size or times_seen.max() < len(steps) / 4:
        return None
    # A Cyton with its Daisy makes one row of two packets.
    return 2 if sizes[times_seen.argmax()] == 2 and np.mean(steps % 2) < 0.05 else 1


def _period(falls: NDArray[np.int64], low: int, high: int, stride: int) -> int | None:
    """Return the counter's period, or None if it never wraps.

    `falls` is how far it fell at each irregular step. `low` and `high` are its extreme values.
    """
    if not (falls > (high - low) / 2).any():
        return None
    seen = high - low + stride
    # One wrap may hide inside a gap, so an unusual period has to show twice.
    if np.count_nonzero(falls == high - low) >= (1 if seen in _GANGLION_PERIODS else 2):
        return seen
    # A counter that falls long before its end has been started again.
    return next((period for period in _PERIODS if period / 2 <= high < period), None)
