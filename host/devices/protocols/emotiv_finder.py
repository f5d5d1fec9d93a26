"""Find an Emotiv's key, its kind of report and where reports begin, in bytes split anywhere.

Reports have no checksum. A wrong key, a wrong alignment or one wrong bit turns half of a report
into uniform noise. So a report is accepted as EEG if it is close to its neighbour on every EEG
channel. A real signal can jump too, so it is also accepted if its counter is part of an orderly
run.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegtwin.firmware_model.frames.epoc_report import REPORT_BYTES
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.emotiv_cipher import BLOCK_BYTES, Key
from eegtwin.host.devices.protocols.emotiv_reports import (
    EEG_RECORD,
    MOTION_RECORD,
    SLOT_CHANNELS,
    read_reports,
)
from eegtwin.traces.base.kernels import Bytes, Integers

_STRIDES = (REPORT_BYTES, REPORT_BYTES + 1)  # Windows puts a zero before each report
_WINDOW_BYTES = 48 * REPORT_BYTES
_MIN_STEPS = 10  # in a window; noise has 1.5
_MIN_EEG_REPORTS = 6
_MAX_BAD_REPORTS = 24  # with no EEG, before the search starts again
_CONTEXT_REPORTS = 16
_MAX_REPORTS = 512  # at once, so that frequent damage wastes little work
_CLOSE = 1 / 16  # of the range; noise comes this close on 14 channels once in 10^12 reports
_STILL = 1 / 64
_RUN_STEPS = 5
_MAX_STEP = {14: 2, 16: 16}  # the type byte makes up for the wider choice
_MAX_SPACING_REPORTS = 4  # from one EEG record to the next, with motion between them


def find_eeg_reports(plain: Bytes, bits: int) -> Integers:
    """Return the indices of the decrypted reports that hold EEG, leaving out repeats."""
    is_new = np.append(True, (plain[1:] != plain[:-1]).any(axis=1))
    places = np.flatnonzero(is_new & (plain[:, 1] == EEG_RECORD) if bits == 16 else is_new)
    if places.size < 2:
        return places[:0]
    counters, codes = read_reports(plain[places], bits)
    steps = np.diff(counters) % (128 if bits == 16 else 129)
    jumps = np.abs(np.diff(codes[SLOT_CHANNELS])) / 2**bits
    is_close = (jumps.max(axis=0) < _CLOSE) & (np.diff(counters) != 0)
    is_calm = np.logical_or(*_either_side(is_close))

    is_orderly = (steps > 0) & (steps <= _MAX_STEP[bits])
    is_orderly &= np.diff(places) <= _MAX_SPACING_REPORTS
    runs = np.cumsum(~is_orderly)
    in_run = is_orderly & (np.bincount(runs, is_orderly)[runs] >= _RUN_STEPS)
    # The counter is in the first half, so it cannot show that the second half is damaged.
    is_torn = (jumps[:7].max(axis=0) < _STILL) & ((jumps[7:] > _STILL).sum(axis=0) >= 5)
    is_inside = np.logical_and(*_either_side(in_run)) & ~np.logical_and(*_either_side(is_torn))
    if bits == 14:
        # Half of all noise looks like a battery report. Bits 120 to 133 are zero in real reports.
        is_inside &= (plain[places, 15] == 0) & (plain[places, 16] < 4)
    # Damage may begin at the end of a run, so accept a jump there only among other jumps.
    is_jumping = in_run & ~is_calm[:-1] & ~is_calm[1:] & ~is_torn
    is_jumping &= np.append(False, is_jumping[:-1]) | np.append(
        is_jumping[1:], False
    )  # twice in a row
    is_among_jumps = np.logical_or(*_either_side(is_jumping))
    return places[is_calm | is_inside | is_among_jumps]


def _either_side(pairs: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Turn a flag for each pair of neighbours into two for each report: before it, and after it."""
    return np.append(False, pairs), np.append(pairs, False)


class Lock(NamedTuple):
    """What the search has locked on to: the key, the bits per sample and the bytes per report."""

    key: Key
    bits: int
    stride: int

    def decrypt(self, wire: Bytes) -> Bytes:
        """Return the decrypted reports, as [report, byte]. `wire` must start at a report."""
        return self.key.decrypt(sliding_window_view(wire, REPORT_BYTES)[:: self.stride])


class Reports(NamedTuple):
    """Decrypted EEG reports."""

    lock: Lock
    plain: Bytes
    arrival_ns: Integers


class ReportFinder:
    """Searches for a `Lock`, follows it while it gives EEG, and searches again when it is lost.

    Bytes are held until they can be judged, so no report is lost during the search.
    """

    def __init__(self, keys: Sequence[Key]) -> None:
        self.unexplained_bytes = 0  # since the last EEG
        self._keys = keys
        self._wire, self._arrival_ns = np.zeros(0, np.uint8), np.zeros(0, np.int64)
        self._lock: Lock | None = None
        self._given = 0  # reports at the front that were already yielded, kept as context

    def feed(self, packets: Sequence[Packet], *, is_last: bool) -> Iterator[Reports]:
        """Yield the EEG reports found so far. With `is_last`, do not wait for more bytes."""
        data = np.frombuffer(b"".join(packet.data for packet in packets), np.uint8)
        times_ns = np.array([packet.time_ns for packet in packets], np.int64)
        sizes = np.array([len(packet.data) for packet in packets], np.int64)
        self._wire = np.append(self._wire, data)
        self._arrival_ns = np.append(self._arrival_ns, times_ns.repeat(sizes))
        while lock := self._lock or self._search(is_last):
            yield from self._follow(lock, is_last)
            if self._lock:
                return

    def _follow(self, lock: Lock, is_last: bool) -> Iterator[Reports]:
        """Give reports until the bytes run out or the lock is lost."""
        self._lock = lock
        while True:
            plain = lock.decrypt(self._wire[: _MAX_REPORTS * lock.stride])
            places = find_eeg_reports(plain, lock.bits)
            places = places[places >= self._given]
            waits = np.diff(places, prepend=self._given - 1)
            places = places[np.maximum.accumulate(waits) <= _MAX_BAD_REPORTS]
            if not places.size:
                if is_last or len(plain) - self._given > _MAX_BAD_REPORTS:
                    self._drop(max(self._given - 1, 0) * lock.stride + REPORT_BYTES)
                    self._lock, self._given = None, 0
                return
            yield Reports(
                lock, plain[places], self._arrival_ns[places * lock.stride + REPORT_BYTES - 1]
            )
            given = int(places[-1]) + 1
            self.unexplained_bytes, self._given = 0, min(given, _CONTEXT_REPORTS)
            self._drop((given - self._given) * lock.stride)
            if given == len(plain) < _MAX_REPORTS and not is_last:
                return

    def _search(self, is_last: bool) -> Lock | None:
        """Find the first report that fits a key, drop the bytes before it, and return its lock."""
        while self._wire.size >= (_MIN_EEG_REPORTS * REPORT_BYTES if is_last else _WINDOW_BYTES):
            fits = self._fits(self._wire[:_WINDOW_BYTES]) if self._keys else ()
            start, lock = min(fits, key=lambda fit: fit[0], default=(_WINDOW_BYTES // 2, None))
            self.unexplained_bytes += min(start, self._wire.size)
            self._drop(start)
            if lock:
                return lock
        return None

    def _fits(self, window: Bytes) -> Iterator[tuple[int, Lock]]:
        """Yield each start and lock that gives EEG. Only those whose counter rises are tested."""
        blocks = np.ascontiguousarray(sliding_window_view(window, BLOCK_BYTES))
        counters = np.array([key.decrypt(blocks)[:, 0] for key in self._keys])
        for stride in _STRIDES:
            reports = len(blocks) // stride
            grid = counters[:, : reports * stride].reshape(len(self._keys), reports, stride)
            # Also compare reports that are two apart, because a motion record may come between.
            steps = np.hstack([grid[:, lag:] - grid[:, :-lag] for lag in (1, 2)]) % 128
            counts = ((steps == 1) | (steps == 2)).sum(axis=1)
            for number, phase in np.argwhere(counts >= _MIN_STEPS).tolist():
                lock = Lock(self._keys[number], 14, stride)
                plain = lock.decrypt(window[phase:])
                if np.isin(plain[:, 1], (EEG_RECORD, MOTION_RECORD)).sum() >= _MIN_EEG_REPORTS:
                    lock = lock._replace(bits=16)
                if (places := find_eeg_reports(plain, lock.bits)).size >= _MIN_EEG_REPORTS:
                    yield phase + int(places[0]) * stride, lock

    def _drop(self, size: int) -> None:
        self._wire, self._arrival_ns = self._wire[size:], self._arrival_ns[size:]
