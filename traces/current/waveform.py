"""Write pulses of current as a meter would record them, in the CSV layout of Nordic's PPK2.

Pulses are rows of start_ns, duration_ns and current_ua, in any order. Where they overlap they add.
`steady_ua` is a constant current that is added to them.
"""

import math
from pathlib import Path

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Floats, Integers, kernel
from eegtwin.traces.base.units import SECOND_NS

_HEADER = b"Timestamp(ms),Current(uA),D0-D7\n"
_ROW_END = np.frombuffer(b",00000000\n", np.uint8)
_ROW_BYTES = 2 * 21 + 1 + len(_ROW_END)  # an int64 with sign and point has 21 characters
_PIECE_ROWS = 2**16
_COMMA, _POINT, _MINUS, _ZERO = b",.-0"


def write_waveform(
    path: Path | str,
    pulses: Floats,
    *,
    start_ns: int,
    stop_ns: int,
    steady_ua: float,
    rate_hz: int = 100_000,
) -> None:
    """Write a row for each sample period from `start_ns` on: its start and its mean current.

    If the last period reaches past `stop_ns`, it has only the charge up to that time.
    """
    rows = _count_rows(start_ns, stop_ns, rate_hz)
    window = (stop_ns - start_ns) * rate_hz / SECOND_NS
    placed = _in_periods(pulses[np.argsort(pulses[:, 0])], start_ns, rate_hz)
    begins, latest_ends = placed[:, 0].copy(), np.maximum.accumulate(placed[:, 1])
    # Stamps get the fewest decimals that hold them exactly, down to the nanosecond.
    tick_ns = 1 if SECOND_NS % rate_hz else math.gcd(start_ns, SECOND_NS // rate_hz)
    decimals = next(count for count in range(1, 7) if tick_ns % 10 ** (6 - count) == 0)
    text = np.empty(_PIECE_ROWS * _ROW_BYTES, np.uint8)
    with Path(path).open("wb") as file:
        file.write(_HEADER)
        for first in range(0, rows, _PIECE_ROWS):
            stop = min(rows, first + _PIECE_ROWS)
            near = placed[np.searchsorted(latest_ends, first) : np.searchsorted(begins, stop)]
            current_na = np.rint(1e3 * _means_ua(near, first, stop, window, steady_ua))
            seconds, periods = np.divmod(np.arange(first, stop), rate_hz)
            time_ns = start_ns + seconds * SECOND_NS + periods * SECOND_NS // rate_hz
            stamps = time_ns // 10 ** (6 - decimals)
            begin = _format_rows(stamps, decimals, current_na.astype(np.int64), text)
            file.write(text[begin:].data)


def _count_rows(start_ns: int, stop_ns: int, rate_hz: int) -> int:
    if not 0 < rate_hz <= SECOND_NS:
        raise InputError(f"a waveform's rate is {rate_hz} Hz; give one from 1 Hz to 1 GHz")
    if stop_ns <= start_ns:
        raise InputError(
            f"a waveform from {start_ns / SECOND_NS:g} s to {stop_ns / SECOND_NS:g} s is empty; "
            "give a window that ends after it starts"
        )
    return -((start_ns - stop_ns) * rate_hz // SECOND_NS)


def _in_periods(pulses: Floats, start_ns: int, rate_hz: int) -> Floats:
    """Return rows of begin, end and current_ua, with times in periods from `start_ns`."""
    period_ns = SECOND_NS / rate_hz
    begin_ns = pulses[:, 0] - start_ns
    end_ns = begin_ns + pulses[:, 1]
    return np.column_stack([begin_ns / period_ns, end_ns / period_ns, pulses[:, 2]])


def _means_ua(placed: Floats, first: int, stop: int, window: float, steady_ua: float) -> Floats:
    """Return the mean current of the periods from `first` up to `stop`.

    `placed` is the pulses as `_in_periods` gives them. No current flows after `window` periods.
    """
    placed = np.vstack([placed, [0, window, steady_ua]])
    edges = placed[:, :2].clip(first, min(stop, window)).ravel() - first
    changes_ua = np.outer(placed[:, 2], [1, -1]).ravel()
    # A change of current shows in part in the row that it falls in, and in full from the next.
    rows, late = edges.astype(np.int64), edges % 1
    steps_ua = np.bincount(rows, changes_ua * (1 - late), stop - first + 2)
    steps_ua += np.bincount(rows + 1, changes_ua * late, stop - first + 2)
    return np.cumsum(steps_ua[: stop - first], dtype=np.float64)


@kernel
def _format_rows(stamps: Integers, decimals: int, current_na: Integers, text: Bytes) -> int:
    """Write CSV rows into the end of `text`, and return the index at which they begin.

    It works backwards, because division gives the last digit of a number first.
    """
    at = len(text)
    for row in range(len(stamps) - 1, -1, -1):
        at -= len(_ROW_END)
        for index in range(len(_ROW_END)):
            text[at + index] = _ROW_END[index]
        at = _format_number(current_na[row], 3, text, at) - 1
        text[at] = _COMMA
        at = _format_number(stamps[row], decimals, text, at)
    return at


@kernel
def _format_number(value: int, decimals: int, text: Bytes, at: int) -> int:
    """Write `value` / 10**`decimals` so that it ends before index `at`. Return where it begins."""
    rest, digits = abs(value), 0
    while rest > 0 or digits <= decimals:
        if digits == decimals:
            at -= 1
            text[at] = _POINT
        at -= 1
        text[at] = _ZERO + rest % 10
        rest //= 10
        digits += 1
    if value < 0:
        at -= 1
        text[at] = _MINUS
    return at
