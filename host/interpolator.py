"""Fill in the samples that a decimator skipped.

Where the samples that were sent are evenly spaced, a skipped one is taken from the polynomial
through the three on each side of it. With uneven spacing a polynomial would swing wildly, so the
line between its two neighbours is used. If those are more than REACH_S apart, one of them is
copied.
"""

import numpy as np

from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Bytes, Codes, Floats, Integers, kernel

REACH_S = 4  # samples further apart than this are not interpolated between
_PER_SIDE = 3  # the neighbours that the polynomial uses on each side
_FITS_AT_ONCE = 256  # few enough for the CPU's nearest cache
_FAR_ROW = 2**60  # the row number of a neighbour that does not exist; negative if it is earlier


class Interpolator:
    """The stage of the receiver that fills in skipped samples.

    A skipped sample needs later neighbours too. So while any sample is not sent, because it is
    skipped or its EEG channel is off, the last REACH_S seconds of rows are held back.
    """

    def __init__(self, channels: int, rate_hz: int, bits: int) -> None:
        self._reach_rows, self._max_code = REACH_S * rate_hz, 2**bits - 1
        self._held = Rows.empty(channels)
        # For each EEG channel: the row numbers of the last samples sent, and their codes.
        self._history = np.full((channels, 2, _PER_SIDE), -_FAR_ROW)

    def feed(self, rows: Rows) -> Rows:
        """Take the next rows, and return those that are ready, with skipped samples filled in."""
        rows = self._held + rows
        if not rows.origins.any():  # every sample was sent
            return self._pass_through(rows)
        ready_rows = int(np.searchsorted(rows.index, rows.index[-1] - self._reach_rows))
        return self._fill_and_split(rows, ready_rows)

    def finish(self, rows: Rows | None = None) -> Rows:
        """Take the last rows, if there are any, and return them with all that was held back."""
        rows = self._held + rows if rows else self._held
        return (
            self._fill_and_split(rows, len(rows))
            if rows.origins.any()
            else self._pass_through(rows)
        )

    def _pass_through(self, rows: Rows) -> Rows:
        """Return rows that need no filling in, and note the last as neighbours of what follows."""
        count, history = min(len(rows), _PER_SIDE), self._history
        kept = _PER_SIDE - count
        history[..., :kept] = history[..., count:]
        history[:, 0, kept:] = rows.index[len(rows) - count :]
        history[:, 1, kept:] = rows.codes[:, len(rows) - count :]
        self._held = rows[:0]
        return rows

    def _fill_and_split(self, rows: Rows, ready_rows: int) -> Rows:
        """Fill in the first `ready_rows` of `rows` and return them. Hold back the rest."""
        sent = np.empty((2, len(rows) + 2 * _PER_SIDE), np.int64)
        terms = np.empty((2 * _PER_SIDE, _FITS_AT_ONCE + 2 * _PER_SIDE))
        limits = ready_rows, self._reach_rows, self._max_code
        _fill_skipped(rows.index, rows.codes, rows.origins, *limits, self._history, sent, terms)
        self._held = rows[ready_rows:]
        return rows[:ready_rows]


@kernel
def _fill_skipped(
    index: Integers,
    codes: Codes,
    origins: Bytes,
    stop: int,
    reach: int,
    max_code: int,
    history: Integers,
    sent: Integers,
    terms: Floats,
) -> None:
    """Fill in the skipped samples of `codes[:, :stop]`, and update `history`.

    The first three arrays are those of a `Rows`. `reach` is REACH_S in rows. `sent` and `terms` are
    scratch space.
    """
    times, values = sent[0], sent[1]
    for channel in range(len(codes)):
        signal, origin = codes[channel], origins[channel]
        listed = _list_sent(index, signal, origin, history[channel], times, values)
        fitted = -_FITS_AT_ONCE  # the first sample of the first polynomial in `terms`
        first, is_checked, is_regular = 0, False, False  # the six neighbours start at `first`
        for row in range(stop):
            if origin[row] == Origin.SENT:
                first, is_checked = first + 1, False
            elif origin[row] == Origin.SKIPPED:
                if not is_checked:
                    is_regular, is_checked = _is_regular(times, first, reach), True
                if is_regular:  # evaluate the polynomial by Horner's rule
                    if first >= fitted + _FITS_AT_ONCE:
                        fitted = first
                        _fit_polynomials(times[first:listed], values[first:listed], terms)
                    column = np.uint64(first - fitted)
                    value = terms[2 * _PER_SIDE - 1, column]
                    for term in range(2 * _PER_SIDE - 2, -1, -1):
                        after = index[row] - times[np.uint64(first + term)]
                        value = value * after + terms[term, column]
                    signal[row] = min(max(value + 0.5, 0), max_code)
                else:
                    near = first + _PER_SIDE - 1
                    signal[row] = _linear_value(
                        times[near:], values[near:], index[row], reach, signal[row]
                    )
        for sample in range(_PER_SIDE):
            history[channel, 0, sample] = times[first + sample]
            history[channel, 1, sample] = values[first + sample]


@kernel
def _list_sent(
    index: Integers,
    signal: Codes,
    origin: Bytes,
    history: Integers,
    times: Integers,
    values: Integers,
) -> int:
    """Fill `times` and `values` with the row numbers and codes of one EEG channel's sent samples.

    The list starts with the samples in `history`, and ends with entries at _FAR_ROW. Return its
    length without those.
    """
    for sample in range(_PER_SIDE):
        times[sample], values[sample] = history[0, sample], history[1, sample]
    count = _PER_SIDE
    for row in range(index.size):
        times[count], values[count] = index[row], signal[row]
        count += origin[row] == Origin.SENT
    for sample in range(_PER_SIDE):
        times[count + sample] = _FAR_ROW
    return count


@kernel
def _is_regular(times: Integers, first: int, reach: int) -> bool:
    """Tell whether the six samples from `first` are evenly spaced, within `reach` rows."""
    min_spacing, max_spacing, span = _FAR_ROW, 0, 0
    for sample in range(1, 2 * _PER_SIDE):
        spacing = times[np.uint64(first + sample)] - times[np.uint64(first + sample - 1)]
        min_spacing, max_spacing = min(min_spacing, spacing), max(max_spacing, spacing)
        span += spacing
    return (max_spacing - min_spacing <= 1) & (min_spacing != 0) & (span <= reach)


@kernel
def _fit_polynomials(times: Integers, values: Integers, terms: Floats) -> None:
    """Fill each column of `terms` with the polynomial through six samples, in Newton's form.

    Column n starts at sample n. Neighbours share most of their divided differences, so a whole
    table of those takes a third of the divisions that fitting each alone would.
    """
    count = min(times.size, terms.shape[1])
    for sample in range(count):
        terms[0, sample] = values[sample]
    for order in range(1, 2 * _PER_SIDE):
        lower, higher, later = terms[order - 1], terms[order], times[order:]
        for sample in range(count - order):
            span = max(later[sample] - times[sample], 1)  # a stream's first history has none
            higher[sample] = (lower[np.uint64(sample + 1)] - lower[sample]) / span


@kernel
def _linear_value(times: Integers, values: Integers, row: int, reach: int, default: int) -> int:
    """Return the value at `row` on the line between the first two samples.

    If they are more than `reach` rows apart, copy the later one if it is nearer and within `reach`.
    Otherwise copy the earlier one, or return `default` if there is no earlier one.
    """
    before, after = times[0], times[1]
    if after - before <= reach:
        return int(values[0] + (row - before) / (after - before) * (values[1] - values[0]) + 0.5)
    if after - row <= min(reach, row - before - 1):
        return int(values[1])
    return default if before == -_FAR_ROW else int(values[0])
