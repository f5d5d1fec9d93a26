"""A compiled parser for the simplest rows of a table, of which a file may have millions.

It accepts only unquoted decimal numbers. Anything else is left to the table reader, which either
reads it or reports the error.
"""

from collections.abc import Sequence

import numpy as np

from eegtwin.traces.base.kernels import Bytes, Floats, Integers, kernel

_POWERS_OF_TEN = np.array([float(10**power) for power in range(41)])
_FULL_MANTISSA = 10**17
# A float holds these exactly, so one product or quotient of them is rounded correctly.
_MAX_EXACT_MANTISSA, _MAX_EXACT_POWER = 2**53, 22
_LINE_FEED, _POINT, _PLUS, _MINUS, _ZERO, _NINE, _SMALL_E, _CAPITAL_E = b"\n.+-09eE"
_QUOTE, _HASH, _PERCENT = b'"#%'


def scan_rows(
    text: str, delimiter: str, width: int, indices: Sequence[int], *, is_exact: bool = False
) -> Floats | None:
    """Parse the columns `indices` of `text` into [row, column]; None if any line is not simple.

    Every line must have `width` cells. A number of over 15 digits may differ from Python's
    `float()` in its last two bits. With `is_exact`, a number that could differ is not simple.
    """
    # The last line feed is what stops the kernel's inner loops.
    if " " in delimiter or not text.endswith("\n") or len(set(indices)) < len(indices):
        return None
    data = np.frombuffer(text.encode(), np.uint8)
    targets = np.full(width, -1, np.int64)
    targets[list(indices)] = range(len(indices))
    columns = np.empty((len(indices), np.count_nonzero(data == _LINE_FEED)))
    return columns.T if _scan(data, ord(delimiter), targets, is_exact, columns) else None


@kernel
def _scan(data: Bytes, delimiter: int, targets: Integers, is_exact: bool, columns: Floats) -> bool:
    """Fill `columns` from `data`, and return False at the first cell that is not simple.

    `targets` has, for each cell of a line, its index in `columns`, or -1 to skip the cell.
    """
    at = 0
    for row in range(columns.shape[1]):
        for index in range(len(targets)):
            if targets[index] >= 0:
                value, at = _number(data, at, is_exact)
                if np.isnan(value):
                    return False
                columns[targets[index], row] = value
            else:
                at = _skip_cell(data, at, delimiter)
            if data[at] != (delimiter if index + 1 < len(targets) else _LINE_FEED):
                return False
            at += 1
    return True


@kernel
def _skip_cell(data: Bytes, at: int, delimiter: int) -> int:
    """Return where the cell at index `at` ends. If it is not simple, no cell ends there."""
    first, is_quoted = at, data[at] == _QUOTE
    at += int(is_quoted)
    while data[at] != delimiter and data[at] != _LINE_FEED:
        if data[at] == _QUOTE or data[at] == _HASH or data[at] == _PERCENT:
            break
        at += 1
    if is_quoted:
        return at + 1 if data[at] == _QUOTE else first
    return at


@kernel
def _number(data: Bytes, at: int, is_exact: bool) -> tuple[float, int]:
    """Parse the number that starts at index `at`. Return it (NaN if invalid) and where it ends."""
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
    if is_exact and (mantissa > _MAX_EXACT_MANTISSA or abs(exponent) > _MAX_EXACT_POWER):
        return np.nan, at
    if exponent < 0:
        return sign * mantissa / _POWERS_OF_TEN[-exponent], at
    return sign * mantissa * _POWERS_OF_TEN[exponent], at
