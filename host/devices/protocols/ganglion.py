"""The OpenBCI Ganglion: 4 EEG channels at 200 Hz over BLE, with firmware 2 or 3."""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.devices.protocols.ganglion_firmware import GanglionFirmware
from eegtwin.host.devices.protocols.ganglion_packets import (
    CHANNELS,
    GATT,
    LAST_EEG_ID,
    LAYOUTS,
    PACKET_BYTES,
    TURN_ROWS,
    DumpSplitter,
    detect_version,
    follows,
    is_anchor,
    is_start,
)
from eegtwin.host.devices.protocols.ganglion_rows import (
    TURN_PACKETS,
    DifferenceUnpacker,
    TopBitsUnpacker,
    slots_of,
)
from eegtwin.host.rows import Rows

_MAX_HELD_PACKETS = 1000  # while the firmware is not known
_MAX_STRAY_BYTES = 200 * PACKET_BYTES
_MIN_PACKETS_IN_NOISE = 12  # in noise, a few ids count up by chance


class GanglionDecoder:
    """The `DeviceDecoder` of a Ganglion. It finds the firmware's version if none is stated.

    Firmware 2 sends differences, so after a loss its rows are `Origin.OFF` until the next whole
    sample.
    """

    def __init__(self, info: interfaces.DeviceInfo) -> None:
        self.status = interfaces.DeviceStatus()
        self._release = info.get("firmware", "").lstrip("v")
        self._version = {"1": 2, "2": 2, "3": 3}.get(self._release[:1])
        self._splitter, self._held = DumpSplitter(), deque[interfaces.Packet]()
        self._last: interfaces.Packet | None = None
        self._unconfirmed: interfaces.Packet | None = None
        self._stray_bytes = self._dump_ns = self._decoded_id = 0
        self._stages: tuple[Numbering, DifferenceUnpacker | TopBitsUnpacker] | None = None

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
        elif self._last and self._is_next_id(self._last.data[0], own_id):
            self._keep(packet)
        else:
            self._unconfirmed, self._stray_bytes = packet, self._stray_bytes + PACKET_BYTES

    def _is_next_id(self, last_id: int, own_id: int) -> bool:
        return follows(last_id, own_id) and not self._is_restart(last_id, own_id)

    def _is_restart(self, last_id: int, own_id: int) -> bool:
        return self._version == 3 and is_start(last_id, own_id)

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
                "The stream does not show the board's firmware version, so version "
                f"{self._version} is assumed."
            )
        if not self._version or not (self._held or self._stages):
            return Rows.empty(CHANNELS)
        period, layout = TURN_PACKETS[self._version], LAYOUTS[self._version]
        self._stages = self._stages or (
            Numbering(PACKET_BYTES, period, layout.rate_hz * period / TURN_ROWS),
            DifferenceUnpacker(self.status)
            if self._version == 2
            else TopBitsUnpacker(self.status, self._release),
        )
        # Whole packets are numbered, as rows whose channels are their bytes.
        packets = Rows.empty(PACKET_BYTES, len(self._held))
        data = np.frombuffer(b"".join(packet.data for packet in self._held), np.uint8)
        packets.codes[:] = data.reshape(-1, PACKET_BYTES).T
        packets.index[:] = slots_of(packets.codes[0].astype(np.int64), self._version)
        packets.arrival_ns[:] = [packet.time_ns for packet in self._held]
        self._held.clear()
        numbering, unpacker = self._stages
        numbered = self._number(numbering, packets)
        rows = unpacker.feed(
            numbered + numbering.finish() if is_last else numbered, is_last=is_last
        )
        np.clip(rows.codes + (1 << (layout.bits - 1)), 0, (1 << layout.bits) - 1, out=rows.codes)
        return rows

    def _number(self, numbering: Numbering, packets: Rows) -> Rows:
        """Number packets by their ids, and by the clock where the stream starts again."""
        ids, pieces, first = [self._decoded_id, *packets.codes[0].tolist()], [], 0
        for at, pair in enumerate(itertools.pairwise(ids)):
            if self._is_restart(*pair):
                pieces += [numbering.feed(packets[first:at]), numbering.restart()]
                first = at
        self._decoded_id = ids[-1]
        return Rows.joined([*pieces, numbering.feed(packets[first:])])


PROTOCOL = interfaces.DeviceProtocol(
    new_decoder=GanglionDecoder, new_firmware=GanglionFirmware, gatt=GATT
)
