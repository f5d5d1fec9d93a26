"""Tell an Emotiv's EEG reports from noise, with no checksum to go by.

A wrong key, a wrong alignment or one wrong bit turns a whole half of a report into uniform noise.
So a report is believed if it lies close to its neighbour on every channel, or, since a real signal
can leap too, if its counter is one of an orderly run.
"""

import numpy as np
from numpy.typing import NDArray

from eegtwin.host.devices.protocols.emotiv_reports import EEG_RECORD, SLOT_CHANNELS, read_reports
from eegtwin.traces.base.kernels import Bytes, Integers

_CLOSE = 1 / 16  # of the range; noise comes this close on 14 channels once in 10^12 reports
_STILL = 1 / 64
_RUN_STEPS = 5
_LARGEST_STEP = {14: 2, 16: 16}  # the type byte makes up for the wider choice
_FARTHEST_REPORTS = 4  # from one EEG record to the next, with motion between them


def believed(plain: Bytes, bits: int) -> Integers:
    """Return the places of the reports that hold EEG. Of one that repeats, the first counts."""
    is_new = np.append(True, (plain[1:] != plain[:-1]).any(axis=1))
    places = np.flatnonzero(is_new & (plain[:, 1] == EEG_RECORD) if bits == 16 else is_new)
    if places.size < 2:
        return places[:0]
    counters, codes = read_reports(plain[places], bits)
    steps = np.diff(counters) % (128 if bits == 16 else 129)
    leaps = np.abs(np.diff(codes[SLOT_CHANNELS])) / 2**bits
    is_close = (leaps.max(axis=0) < _CLOSE) & (np.diff(counters) != 0)
    is_calm = np.logical_or(*_either_side(is_close))

    is_orderly = (steps > 0) & (steps <= _LARGEST_STEP[bits])
    is_orderly &= np.diff(places) <= _FARTHEST_REPORTS
    runs = np.cumsum(~is_orderly)
    in_run = is_orderly & (np.bincount(runs, is_orderly)[runs] >= _RUN_STEPS)
    # The counter vouches for the first half alone.
    is_torn = (leaps[:7].max(axis=0) < _STILL) & ((leaps[7:] > _STILL).sum(axis=0) >= 5)
    is_inside = np.logical_and(*_either_side(in_run)) & ~np.logical_and(*_either_side(is_torn))
    if bits == 14:
        # Half of all noise passes for the battery's turn. Bits 120 to 133 are zero in real reports.
        is_inside &= (plain[places, 15] == 0) & (plain[places, 16] < 4)
    # A run's end may be where damage begins, so it may leap only if the signal was leaping.
    is_wild = in_run & ~is_calm[:-1] & ~is_calm[1:] & ~is_torn
    is_wild &= np.append(False, is_wild[:-1]) | np.append(is_wild[1:], False)  # twice running
    is_amid_leaps = np.logical_or(*_either_side(is_wild))
    return places[is_calm | is_inside | is_amid_leaps]


def _either_side(pairs: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Turn what holds between neighbours into what holds before and after each report."""
    return np.append(False, pairs), np.append(pairs, False)
