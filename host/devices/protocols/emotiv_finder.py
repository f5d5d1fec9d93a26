"""Find the key, the kind of report and where reports begin, in bytes split anywhere."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegtwin.firmware_model.frames.epoc_report import REPORT_BYTES
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.emotiv_cipher import BLOCK_BYTES, Key
from eegtwin.host.devices.protocols.emotiv_noise import believed
from eegtwin.host.devices.protocols.emotiv_reports import EEG_RECORD, MOTION_RECORD
from eegtwin.traces.base.kernels import Bytes, Integers

_STRIDES = (REPORT_BYTES, REPORT_BYTES + 1)  # Windows puts a zero before each report
_WINDOW_BYTES = 48 * REPORT_BYTES
_LEAST_STEPS = 10  # in a window; noise has 1.5
_LEAST_BELIEVED = 6
_PATIENCE_REPORTS = 24  # with no EEG, before the search starts again
_CONTEXT_REPORTS = 16
_MAX_REPORTS = 512  # at once, so that frequent damage wastes little work


class Lock(NamedTuple):
    key: Key
    bits: int
    stride: int

    def decrypt(self, wire: Bytes) -> Bytes:
        return self.key.decrypt(sliding_window_view(wire, REPORT_BYTES)[:: self.stride])


class Reports(NamedTuple):
    """Decrypted EEG reports."""

    lock: Lock
    plain: Bytes
    arrival_ns: Integers


class ReportFinder:
    """It holds bytes until it can judge them, so the search loses no report."""

    def __init__(self, keys: Sequence[Key]) -> None:
        self.unexplained_bytes = 0  # since the last EEG
        self._keys = keys
        self._wire, self._arrival_ns = np.zeros(0, np.uint8), np.zeros(0, np.int64)
        self._lock: Lock | None = None
        self._given = 0  # reports at the front, kept only to judge the next by

    def feed(self, packets: Sequence[Packet], *, is_last: bool) -> Iterator[Reports]:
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
            places = believed(plain, lock.bits)
            places = places[places >= self._given]
            waits = np.diff(places, prepend=self._given - 1)
            places = places[np.maximum.accumulate(waits) <= _PATIENCE_REPORTS]
            if not places.size:
                if is_last or len(plain) - self._given > _PATIENCE_REPORTS:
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
        """Drop the bytes before the first report that fits a key."""
        while self._wire.size >= (_LEAST_BELIEVED * REPORT_BYTES if is_last else _WINDOW_BYTES):
            fits = self._fits(self._wire[:_WINDOW_BYTES]) if self._keys else ()
            start, lock = min(fits, key=lambda fit: fit[0], default=(_WINDOW_BYTES // 2, None))
            self.unexplained_bytes += min(start, self._wire.size)
            self._drop(start)
            if lock:
                return lock
        return None

    def _fits(self, window: Bytes) -> Iterator[tuple[int, Lock]]:
        """Try every key at every byte, and look closer where the counter would step on."""
        blocks = np.ascontiguousarray(sliding_window_view(window, BLOCK_BYTES))
        counters = np.array([key.decrypt(blocks)[:, 0] for key in self._keys])
        for stride in _STRIDES:
            reports = len(blocks) // stride
            grid = counters[:, : reports * stride].reshape(len(self._keys), reports, stride)
            # Two reports on, too, because a motion record may come between.
            steps = np.hstack([grid[:, lag:] - grid[:, :-lag] for lag in (1, 2)]) % 128
            counts = ((steps == 1) | (steps == 2)).sum(axis=1)
            for number, phase in np.argwhere(counts >= _LEAST_STEPS).tolist():
                lock = Lock(self._keys[number], 14, stride)
                plain = lock.decrypt(window[phase:])
                if np.isin(plain[:, 1], (EEG_RECORD, MOTION_RECORD)).sum() >= _LEAST_BELIEVED:
                    lock = lock._replace(bits=16)
                if (places := believed(plain, lock.bits)).size >= _LEAST_BELIEVED:
                    yield phase + int(places[0]) * stride, lock

    def _drop(self, size: int) -> None:
        self._wire, self._arrival_ns = self._wire[size:], self._arrival_ns[size:]
