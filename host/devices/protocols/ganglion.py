"""The OpenBCI Ganglion: 4 EEG channels at 200 Hz over BLE, with firmware 2 or 3."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.devices.protocols.bit_fields import unpack_fields
from eegtwin.host.devices.protocols.ganglion_firmware import GanglionFirmware
from eegtwin.host.devices.protocols.ganglion_packets import (
    CHANNELS,
    GATT,
    LAST_EEG_ID,
    LAYOUTS,
    PACKET_BYTES,
    DumpSplitter,
    detect_version,
    follows,
    is_anchor,
    read_fields,
)
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Bytes, Integers

_MAX_HELD_PACKETS = 1000  # while the firmware is not known
_MAX_STRAY_BYTES = 200 * PACKET_BYTES
_MIN_PACKETS_IN_NOISE = 12  # in noise, a few ids count up by chance
_ID_CYCLES = {2: (101, 201), 3: (100, 200)}  # the packets and rows in one cycle of the ids


class GanglionDecoder:
    """The `DeviceDecoder` of a Ganglion. It finds the firmware's version if none is stated.

    Firmware 2 sends differences, so after a loss its rows are `Origin.OFF` until the next whole
    sample.
    """

    def __init__(self, info: interfaces.DeviceInfo) -> None:
        self.status = interfaces.DeviceStatus()
        stated = info.get("firmware", "").lstrip("v")[:1]
        self._version = {"1": 2, "2": 2, "3": 3}.get(stated)
        self._splitter, self._held = DumpSplitter(), deque[interfaces.Packet]()
        self._last: interfaces.Packet | None = None
        self._unconfirmed: interfaces.Packet | None = None
        self._stray_bytes = self._dump_ns = 0
        self._stages: tuple[Numbering, _Unpacker] | None = None

    @property
    def layout(self) -> interfaces.SignalLayout | None:
        """The signal's layout, once the firmware's version is known."""
        return LAYOUTS[self._version] if self._version else None

    @property
    def problem(self) -> str | None:
        """A message if many bytes have come and their packet ids do not count up."""
        if not self._stages and self._stray_bytes + self._splitter.skipped_bytes > _MAX_STRAY_BYTES:
            return "its packets' ids do not count up as a Ganglion's do; check the kind of device"
        return None

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take notifications, or pieces of a plain dump, and return the rows that are complete."""
        for packet in packets:
            if not packet.source:
                self._dump_ns = packet.time_ns
                for data in self._splitter.feed(packet.data):
                    self._admit(packet._replace(data=data))
            elif len(packet.data) == PACKET_BYTES:
                self._admit(packet)
        return self._decode(is_last=False)

    def finish(self) -> Rows:
        """Return the rows that were held back."""
        for data in self._splitter.feed(b"", is_last=True):
            self._admit(interfaces.Packet("", data, self._dump_ns))
        return self._decode(is_last=True)

    def _admit(self, packet: interfaces.Packet) -> None:
        """Keep a packet if its id fits the one before or after it. There is no checksum."""
        own_id, unconfirmed = packet.data[0], self._unconfirmed
        if (
            own_id > LAST_EEG_ID
            or packet.data == (unconfirmed or self._last or interfaces.Packet("", b"")).data
        ):
            return
        if unconfirmed and follows(unconfirmed.data[0], own_id):
            self._keep(unconfirmed)
            self._keep(packet)
        elif self._last and follows(self._last.data[0], own_id):
            self._keep(packet)
        else:
            self._unconfirmed, self._stray_bytes = packet, self._stray_bytes + PACKET_BYTES

    def _keep(self, packet: interfaces.Packet) -> None:
        self._held.append(packet)
        self._last, self._unconfirmed, self._stray_bytes = packet, None, 0
        if not self._version and len(self._held) >= 3:
            self._version = detect_version([self._held[at] for at in (-3, -2, -1)])

    def _decode(self, *, is_last: bool) -> Rows:
        if self.problem and len(self._held) < _MIN_PACKETS_IN_NOISE:
            return Rows.empty(CHANNELS)
        if not self._version and self._held and (is_last or len(self._held) > _MAX_HELD_PACKETS):
            self._version = 2 if any(is_anchor(packet.data) for packet in self._held) else 3
            self.status.notes.add(
                f"The stream does not show the board's firmware, so {self._version} is assumed."
            )
        if not self._version or not (self._held or self._stages):
            return Rows.empty(CHANNELS)
        period, cycle_rows = _ID_CYCLES[self._version]
        self._stages = self._stages or (
            Numbering(PACKET_BYTES, period, LAYOUTS[self._version].rate_hz * period / cycle_rows),
            _Unpacker(self._version, self.status),
        )
        # Whole packets are numbered, as rows whose channels are their bytes.
        packets = Rows.empty(PACKET_BYTES, len(self._held))
        data = np.frombuffer(b"".join(packet.data for packet in self._held), np.uint8)
        packets.codes[:] = data.reshape(-1, PACKET_BYTES).T
        packets.index[:] = _slots(packets.codes[0].astype(np.int64), self._version)
        packets.arrival_ns[:] = [packet.time_ns for packet in self._held]
        self._held.clear()
        numbering, unpacker = self._stages
        numbered = numbering.feed(packets)
        return unpacker.unpack(numbered + numbering.finish() if is_last else numbered)


def _slots(ids: Integers, version: int) -> Integers:
    """Return each packet's place in the cycle of ids. Firmware 3 may send id 100 or 200 for 0."""
    return np.where(ids > 100, ids - 100, ids) if version == 2 else ids % 100


class _Unpacker:
    """Turns numbered packets into rows of codes."""

    def __init__(self, version: int, status: interfaces.DeviceStatus) -> None:
        self._version, self._status = version, status
        self._first_slot: int | None = None
        self._number, self._id = -1, 0  # of the last packet
        self._counts, self._is_anchored = np.zeros(CHANNELS, np.int64), False

    def unpack(self, packets: Rows) -> Rows:
        if not packets:
            return Rows.empty(CHANNELS)
        data, ids = packets.codes.T.astype(np.uint8), packets.codes[0].astype(np.int64)
        if self._first_slot is None:
            self._first_slot = int(_slots(ids, self._version)[0])
        if self._version == 2:
            rows = self._sum_differences(packets, data, ids, self._first_slot)
        else:
            rows = self._scale_top_bits(packets, data, ids)
        self._number, self._id = int(packets.index[-1]), int(ids[-1])
        bits = LAYOUTS[self._version].bits
        np.clip(rows.codes + (1 << (bits - 1)), 0, (1 << bits) - 1, out=rows.codes)
        return rows

    def _scale_top_bits(self, packets: Rows, data: Bytes, ids: Integers) -> Rows:
        is_short = (ids < 100) | ((ids == 100) & (np.append(self._id, ids[:-1]) == 99))
        if ((is_short & (ids == 100)) | (ids == LAST_EEG_ID)).any():
            self._status.notes.add(
                "This firmware's ids run one too far, so a row in each second may be left out."
            )
        fields = np.where(
            is_short[:, None], 2 * read_fields(data[:, 1:], 18), read_fields(data[:, 1:], 19)
        )
        rows = Rows.empty(CHANNELS, 2 * len(packets))
        rows.index[:] = (2 * packets.index[:, None] + np.arange(2)).ravel()
        rows.arrival_ns[:] = packets.arrival_ns.repeat(2)
        rows.codes[:] = fields.reshape(-1, CHANNELS).T
        return rows

    def _sum_differences(self, packets: Rows, data: Bytes, ids: Integers, first_slot: int) -> Rows:
        (period, cycle_rows), is_whole = _ID_CYCLES[2], ids == 0
        differences = np.where(
            ids[:, None] <= 100, read_fields(data[:, 1:], 18), read_fields(data[:, 1:], 19)
        ).reshape(-1, 2, CHANNELS)
        falls = differences.cumsum(axis=1)
        wholes = (unpack_fields(data[:, 1:], 24, CHANNELS) ^ (1 << 23)) - (1 << 23)
        counts, is_off = np.empty_like(falls), np.empty(len(packets), bool)
        for at, step in enumerate(np.diff(packets.index, prepend=self._number)):
            self._is_anchored = is_whole[at] or (self._is_anchored and step == 1)
            if is_whole[at]:
                counts[at] = wholes[at]
            else:
                counts[at] = self._counts - falls[at] if self._is_anchored else self._counts
            self._counts, is_off[at] = counts[at, 1], not self._is_anchored
        if is_off.any():
            self._status.notes.add(
                "Firmware 2 sends differences, so a lost packet spoils up to a second after it. "
                "Firmware 3 does not."
            )
        cycles, slots = np.divmod(packets.index + first_slot, period)
        index = (cycles * cycle_rows + 2 * slots - max(2 * first_slot - 1, 0))[:, None] - [1, 0]
        is_row = np.column_stack([~is_whole, np.ones_like(is_whole)])
        rows = Rows.empty(CHANNELS, int(is_row.sum()))
        rows.index[:], rows.codes[:] = index[is_row], counts[is_row].T
        rows.arrival_ns[:] = packets.arrival_ns.repeat(2 - is_whole)
        rows.origins[:, is_off.repeat(2 - is_whole)] = Origin.OFF
        return rows


PROTOCOL = interfaces.DeviceProtocol(
    new_decoder=GanglionDecoder, new_firmware=GanglionFirmware, gatt=GATT
)
