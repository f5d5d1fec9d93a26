"""The Emotiv EPOC, EPOC+ and EPOC X, through their dongle or over BLE.

Facts: the dongle's `serial` or the advertised `name`, which give the keys to try, and `rate_hz`.
"""

from collections.abc import Sequence

import numpy as np

from eegtwin.firmware_model.frames.epoc_report import COUNTER_PERIOD, REPORT_BYTES, SLOTS
from eegtwin.host.devices.interfaces import (
    DeviceInfo,
    DeviceProtocol,
    DeviceStatus,
    Firmware,
    Packet,
    SignalLayout,
    stated_rate_hz,
)
from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.devices.protocols.emotiv_ble import EEG_UUID, GATT, ReportJoiner
from eegtwin.host.devices.protocols.emotiv_cipher import Key, known_keys, seeds
from eegtwin.host.devices.protocols.emotiv_finder import ReportFinder, Reports
from eegtwin.host.devices.protocols.emotiv_firmware import EmotivFirmware
from eegtwin.host.devices.protocols.emotiv_reports import emotiv_layout, read_reports, read_status
from eegtwin.host.rows import Rows

_STALE_ROWS = 3  # a dongle may still hold reports from before it was opened
_MAX_HELD_ROWS = 512
_PATIENCE_BYTES = 256 * REPORT_BYTES
_INSIGHT_KEYS = ("C", "D")

_USE_CORTEX = "go through Emotiv's Cortex service: eegtwin record cortex"
_NO_SERIAL = (
    "The key comes from the dongle's serial number, which is not known here. "
    f"Give it to eegtwin decode with --serial, or {_USE_CORTEX}"
)
_NO_KEY = (
    "No known key fits these reports, or they are too few to tell. Check that the serial number "
    f"is the dongle's, not the headset's. Newer firmware has no public key, so {_USE_CORTEX}"
)
_NOISE_NOTE = "For a while no known key fitted the reports. They were left out."
_MODE_NOTE = "The headset changed its mode within a connection. Those reports were left out."
_RATE_NOTE = "The reports do not show their rate, so 128 Hz is assumed; --rate-hz gives another."
_INSIGHT_NOTE = f"The channels are named as an EPOC's. If this is an Insight, {_USE_CORTEX}"


class EmotivDecoder:
    def __init__(self, facts: DeviceInfo) -> None:
        self.status = DeviceStatus()
        self.layout: SignalLayout | None = None
        keys = known_keys(facts)
        self._has_keys, self._rate_hz = bool(keys), stated_rate_hz(facts)
        self._joiner, self._finder = ReportJoiner(), ReportFinder(keys)
        self._held: list[Reports] = []
        self._numbering: Numbering | None = None
        self._bits = self._period = 0
        self._has_data = self._is_finished = False

    @property
    def problem(self) -> str | None:
        if not self._has_keys:
            return _NO_SERIAL if self._has_data else None
        found_none = self._is_finished and self._has_data and not self.layout
        return _NO_KEY if found_none or self._finder.unexplained_bytes > _PATIENCE_BYTES else None

    def feed(self, packets: Sequence[Packet]) -> Rows:
        self._has_data |= any(packet.data for packet in packets)
        return self._decode(
            [
                Packet("", self._joiner.join(one.data), one.time_ns) if one.source else one
                for one in packets
                if one.source in ("", EEG_UUID)
            ]
        )

    def finish(self) -> Rows:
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
        if self.layout and self._finder.unexplained_bytes > _PATIENCE_BYTES:
            self.status.notes.add(_NOISE_NOTE)

    def _release(self, *, is_last: bool) -> list[Rows]:
        if self._held and not self._numbering and (period := self._find_period(is_last)):
            # The 16-bit counter turns once a second.
            rate_hz = self._rate_hz or (period if self._bits == 16 else 128)
            self._period, self.layout = period, emotiv_layout(self._bits, rate_hz)
            self._numbering = Numbering(SLOTS, period, rate_hz, _STALE_ROWS)
        if not self._numbering:
            return []
        held, self._held, pieces = self._held, [], []
        for _, plain, arrival_ns in held:
            read_status(plain, self._bits, self._period, self.status)
            counters, codes = read_reports(plain, self._bits)
            rows = Rows(counters, arrival_ns, codes, np.zeros(codes.shape, np.uint8))
            pieces.append(self._numbering.feed(rows))
        return pieces

    def _find_period(self, is_last: bool) -> int | None:
        """Wait until the counter either passes 127 or wraps there."""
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
    """An EPOC+ over BLE, at 16 bits and 128 Hz."""
    (seed,) = seeds({"name": GATT.emulated_name})
    return EmotivFirmware(Key("E", seed), form="ble-halves")


PROTOCOL = DeviceProtocol(new_decoder=EmotivDecoder, new_firmware=_new_firmware, gatt=GATT)
