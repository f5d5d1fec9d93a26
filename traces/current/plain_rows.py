"""A compiled scanner for the plainest rows of a table, since captures have tens of millions.

It takes unquoted decimal numbers and refuses all else, which the table reader then copes with or
explains. A number of over 15 digits may differ from Python's reading in its last two bits.
"""

from collections.abc import Sequence

import numpy as np

from eegtwin.traces.base.kernels import Bytes, Floats, Integers, kernel

_POWERS_OF_TEN = np.array([float(10**power) for power in range(41)])
_FULL_MANTISSA = 10**17
_LINE_FEED, _POINT, _PLUS, _MINUS, _ZERO, _NINE, _SMALL_E, _CAPITAL_E = b"\n.+-09eE"
_QUOTE, _HASH, _PERCENT = b'"#%'


def scan_rows(text: str, delimiter: str, width: int, indices: Sequence[int]) -> Floats | None:
    """Return these distinct columns as [row, column], or None unless every line is plain."""
    # The last line feed is what stops the kernel's inner loops.
    if delimiter == " " or not text.endswith("\n"):
        return None
    data = np.frombuffer(text.encode(), np.uint8)
    places = np.full(width, -1, np.int64)
    places[list(indices)] = range(len(indices))
    columns = np.empty((len(indices), np.count_nonzero(data == _LINE_FEED)))
    return columns.T if _scan(data, ord(delimiter), places, columns) else None


@kernel
def _scan(data: Bytes, delimiter: int, places: Integers, columns: Floats) -> bool:
    at = 0
    for row in range(columns.shape[1]):
        for index in range(len(places)):
            if places[index] >= 0:
                value, at = _number(data, at)
                if np.isnan(value):
                    return False
                columns[places[index], row] = value
            else:
                while data[at] != delimiter and data[at] != _LINE_FEED:
                    if data[at] == _QUOTE or data[at] == _HASH or data[at] == _PERCENT:
                        return False
                    at += 1
            if data[at] != (delimiter if index + 1 < len(places) else _LINE_FEED):
                return False
            at += 1
    return True


@kernel
def _number(data: Bytes, at: int) -> tuple[float, int]:
    """Return the number at `at`, or NaN if there is none, and where it ends."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    if sign < 0:
        at += 1
    first, mantissa, exponent = at, 0, 0
    while _ZERO <= data[at] <= _NINE and mantissa < _FULL_MANTISSA:
        mantissa = 10 * mantissa + (data[at] - _ZERO)
        at += 1
    if at == first:
        return np.nan, at
    if data[at] == _POINT:
        at += 1
        while _ZERO <= data[at] <= _NINE:
            if mantissa < _FULL_MANTISSA:
                mantissa = 10 * mantissa + (data[at] - _ZERO)
                exponent -= 1
            at += 1
    if data[at] == _SMALL_E or data[at] == _CAPITAL_E:
        direction = -1 if data[at + 1] == _MINUS else 1
        at += 2 if direction < 0 or data[at + 1] == _PLUS else 1
        first, written = at, 0
        while _ZERO <= data[at] <= _NINE and at < first + 3:
            written = 10 * written + (data[at] - _ZERO)
            at += 1
        if at == first:
            return np.nan, at
        exponent += direction * written
    if abs(exponent) >= len(_POWERS_OF_TEN):
        return np.nan, at
    if exponent < 0:
        return sign * mantissa / _POWERS_OF_TEN[-exponent], at
    return sign * mantissa * _POWERS_OF_TEN[exponent], at
