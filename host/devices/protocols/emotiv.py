"""The Emotiv EPOC, EPOC+ and EPOC X, through their dongle or over BLE.

The `DeviceInfo` has the dongle's `serial` or the advertised `name`, which give the keys to try. It
may have `rate_hz`.

Over BLE, an EPOC X sends each report whole. An EPOC+ sends it in two halves, each after two bytes:
one that no source explains, and the half's number. Each form is known from only one public client.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from eegtwin.firmware_model.frames.epoc_report import COUNTER_PERIOD, REPORT_BYTES, SLOTS
from eegtwin.host.devices.interfaces import (
    DeviceInfo,
    DeviceProtocol,
    DeviceStatus,
    Firmware,
    Gatt,
    Packet,
    SignalLayout,
    stated_rate_hz,
)
from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.devices.protocols import emotiv_reports
from eegtwin.host.devices.protocols.emotiv_cipher import BLOCK_BYTES, Key, known_keys, seeds
from eegtwin.host.devices.protocols.emotiv_finder import ReportFinder, Reports
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Codes

_STALE_ROWS = 3  # a dongle may still hold reports from before it was opened
_MAX_HELD_ROWS = 512
_MAX_UNEXPLAINED_BYTES = 256 * REPORT_BYTES
_INSIGHT_KEYS = ("C", "D")

_USE_CORTEX = "go through Emotiv's Cortex service: eegtwin record cortex"
_NO_SERIAL = (
    "The decryption key comes from the dongle's serial number, which is not known here. Give it "
    f"to eegtwin decode with --serial, or {_USE_CORTEX}"
)
_NO_KEY = (
    "No known key decrypts these reports, or there are too few to tell. Check that the serial "
    "number is the dongle's, not the headset's. Newer firmware has no public key; for that, "
    f"{_USE_CORTEX}"
)
_NOISE_NOTE = "For a while no known key decrypted the reports. Those reports were left out."
_MODE_NOTE = "The headset changed its mode within a connection. Those reports were left out."
_RATE_NOTE = (
    "The reports do not show their sample rate, so 128 Hz is assumed. Use --rate-hz to set another."
)
_INSIGHT_NOTE = f"The channels are named as an EPOC's. If this is an Insight, {_USE_CORTEX}"

_UUID = "81072f4{}-9f3d-11e3-a9dc-0002a5d5c51b"
EEG_UUID = _UUID.format(1)
GATT = Gatt(
    name_marks=("EPOC",),
    emulated_name="EPOC+ (3B9AE7C1)",
    service=_UUID.format(0),
    notify=(EEG_UUID,),
)
_HEAD_BYTES = 2  # before each half of a report


def split_report(report: bytes, number: int) -> list[bytes]:
    """Return the two BLE notifications in which an EPOC+ sends a report."""
    halves = report[:BLOCK_BYTES], report[BLOCK_BYTES:]
    return [bytes([number % 256, part]) + half for part, half in enumerate(halves, 1)]


class ReportJoiner:
    """Joins BLE notifications into whole reports.

    If two notifications in a row are lost, halves of different reports can arrive side by side.
    Only the unexplained first byte could show that. So halves that differ in it are dropped, unless
    most pairs so far have differed in it.
    """

    def __init__(self) -> None:
        self._first, self._agreement = b"", 0

    def join(self, data: bytes) -> bytes:
        """Return the report that this notification completes, or nothing."""
        if len(data) >= REPORT_BYTES:
            return data[:REPORT_BYTES]
        if len(data) < _HEAD_BYTES + BLOCK_BYTES or data[1] not in (1, 2):
            return b""
        first, self._first = self._first, data if data[1] == 1 else b""
        if data[1] == 1 or not first:
            return b""
        agrees = first[0] == data[0]
        self._agreement += 1 if agrees else -1
        if not agrees and self._agreement >= 0:
            return b""
        return first[_HEAD_BYTES:][:BLOCK_BYTES] + data[_HEAD_BYTES:][:BLOCK_BYTES]


class EmotivFirmware:
    """The `Firmware` of an Emotiv headset. It starts to stream when a host subscribes.

    `form` is how reports are sent. With `rows_per_motion`, the USB form adds a motion record of
    zeros once in that many rows, as a 16-bit dongle may.
    """

    def __init__(
        self,
        key: Key,
        *,
        form: Literal["usb", "ble-halves", "ble-whole"],
        bits: Literal[14, 16] = 16,
        rate_hz: Literal[128, 256] = 128,
        rows_per_motion: int = 0,
    ) -> None:
        self.layout, self.is_streaming = emotiv_reports.emotiv_layout(bits, rate_hz), False
        self._key, self._form, self._rows_per_motion, self._row = key, form, rows_per_motion, 0

    def command(self, packet: Packet) -> list[Packet]:
        """Start on a subscription to EEG. Ignore writes, since no command is publicly known."""
        self.is_streaming |= packet.source == EEG_UUID
        return []

    def sample(self, codes: Codes) -> list[Packet]:
        """Return the encrypted report of one row, as one or two packets."""
        row, self._row = self._row, self._row + 1
        report = self._key.encrypt(emotiv_reports.write_report(codes, row, self.layout)).tobytes()
        if self._form == "ble-halves":
            return [Packet(EEG_UUID, half) for half in split_report(report, row)]
        if self._form == "ble-whole":
            return [Packet(EEG_UUID, report)]
        if not self._rows_per_motion or row % self._rows_per_motion:
            return [Packet("", report)]
        motion = np.zeros(REPORT_BYTES, np.uint8)
        motion[:2] = row // self._rows_per_motion % 128, emotiv_reports.MOTION_RECORD
        return [Packet("", report), Packet("", self._key.encrypt(motion).tobytes())]

    def hang_up(self) -> None:
        """Stop streaming."""
        self.is_streaming = False


class EmotivDecoder:
    """The `DeviceDecoder` of an Emotiv. It finds the key, bit depth and rate from the reports."""

    def __init__(self, info: DeviceInfo) -> None:
        self.status = DeviceStatus()
        self.layout: SignalLayout | None = None
        keys = known_keys(info)
        self._has_keys, self._rate_hz = bool(keys), stated_rate_hz(info)
        self._joiner, self._finder = ReportJoiner(), ReportFinder(keys)
        self._held: list[Reports] = []
        self._numbering: Numbering | None = None
        self._bits = self._period = 0
        self._has_data = self._is_finished = False

    @property
    def problem(self) -> str | None:
        """A message if there is no serial number to make keys from, or if no key fits."""
        if not self._has_keys:
            return _NO_SERIAL if self._has_data else None
        found_none = self._is_finished and self._has_data and not self.layout
        return (
            _NO_KEY
            if found_none or self._finder.unexplained_bytes > _MAX_UNEXPLAINED_BYTES
            else None
        )

    def feed(self, packets: Sequence[Packet]) -> Rows:
        """Take the next USB reports or BLE notifications, and return the rows that are complete."""
        self._has_data |= any(packet.data for packet in packets)
        return self._decode(
            [
                Packet("", self._joiner.join(one.data), one.time_ns) if one.source else one
                for one in packets
                if one.source in ("", EEG_UUID)
            ]
        )

    def finish(self) -> Rows:
        """Return the rows that were held back."""
        self._is_finished = True
        rows = self._decode([])
        return rows + self._numbering.finish() if self._numbering else rows

    def _decode(self, packets: list[Packet]) -> Rows:
        pieces = [Rows.empty(SLOTS)]
        for reports in self._finder.feed(packets, is_last=self._is_finished):
            self._bits = self._bits or reports.lock.bits
            self._watch_for_noise()
            if reports.lock.key.name in _INSIGHT_KEYS:
                self.status.notes.add(_INSIGHT_NOTE)
            is_faster = self._period == 128 and reports.plain[:, 0].max() >= 128
            if reports.lock.bits != self._bits or is_faster:
                self.status.notes.add(_MODE_NOTE)
            else:
                self._held.append(reports)
                pieces += self._release(is_last=False)
        self._watch_for_noise()
        return Rows.joined(pieces + self._release(is_last=self._is_finished))

    def _watch_for_noise(self) -> None:
        if self.layout and self._finder.unexplained_bytes > _MAX_UNEXPLAINED_BYTES:
            self.status.notes.add(_NOISE_NOTE)

    def _release(self, *, is_last: bool) -> list[Rows]:
        """Decode the reports that are held, once the counter's period is known."""
        if self._held and not self._numbering and (period := self._find_period(is_last)):
            # The 16-bit counter wraps once a second.
            rate_hz = self._rate_hz or (period if self._bits == 16 else 128)
            self._period, self.layout = period, emotiv_reports.emotiv_layout(self._bits, rate_hz)
            self._numbering = Numbering(SLOTS, period, rate_hz, _STALE_ROWS)
        if not self._numbering:
            return []
        held, self._held, pieces = self._held, [], []
        for _, plain, arrival_ns in held:
            emotiv_reports.read_status(plain, self._bits, self._period, self.status)
            counters, codes = emotiv_reports.read_reports(plain, self._bits)
            rows = Rows(counters, arrival_ns, codes, np.zeros(codes.shape, np.uint8))
            pieces.append(self._numbering.feed(rows))
        return pieces

    def _find_period(self, is_last: bool) -> int | None:
        """Return the counter's period, or None until it has either passed 127 or wrapped there."""
        if self._bits == 14:
            return COUNTER_PERIOD
        counters = np.concatenate([reports.plain[:, 0] for reports in self._held]).astype(np.int64)
        counters = counters[_STALE_ROWS:]
        if (counters >= 128).any():
            return 256
        if (np.diff(counters) < -96).any():
            return 128
        if not is_last and counters.size < _MAX_HELD_ROWS:
            return None
        if not self._rate_hz:
            self.status.notes.add(_RATE_NOTE)
        return 256 if self._rate_hz == 256 else 128


def _new_firmware() -> Firmware:
    """Return an emulated EPOC+ over BLE, at 16 bits and 128 Hz."""
    (seed,) = seeds({"name": GATT.emulated_name})
    return EmotivFirmware(Key("E", seed), form="ble-halves")


PROTOCOL = DeviceProtocol(new_decoder=EmotivDecoder, new_firmware=_new_firmware, gatt=GATT)
