"""Any Muse. The Muse S Athena speaks one protocol, and the older models another.

The link tells them apart by the characteristics that the device offers, and the decoder by those
that it sends on.
"""

from collections.abc import Sequence
from dataclasses import replace

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.protocols import muse_athena_packets, muse_classic
from eegtwin.host.devices.protocols.muse_athena import AthenaDecoder
from eegtwin.host.rows import Rows

GATT = replace(muse_classic.GATT, other_models=(muse_athena_packets.GATT,))


class MuseDecoder:
    """The `DeviceDecoder` of any Muse. It follows the protocol that first gives a row."""

    def __init__(self, info: interfaces.DeviceInfo) -> None:
        self.status = interfaces.DeviceStatus()
        self._athena = AthenaDecoder(info)
        self._candidates: list[interfaces.DeviceDecoder] = [
            muse_classic.ClassicDecoder(info),
            self._athena,
        ]
        for candidate in self._candidates:
            candidate.status = self.status
        self._is_dump = False

    @property
    def layout(self) -> interfaces.SignalLayout | None:
        """The signal's layout, once the model is known."""
        return self._candidates[0].layout if len(self._candidates) == 1 else None

    @property
    def problem(self) -> str | None:
        """A message if the input is a plain dump, or an Athena's packets are cut too short."""
        if self._is_dump and not self.layout:
            return (
                "a plain dump of bytes does not say which BLE characteristic each packet came "
                "from; decode the capture that `eegtwin record` writes, or a log with a time, a "
                "UUID and hex on each line"
            )
        return self._athena.problem

    def explain(self) -> list[str]:
        """Return the details of an Athena's problem."""
        return self._athena.explain()

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take the next notifications, and return the rows that are complete."""
        self._is_dump |= not all(packet.source for packet in packets)
        return self._choose([candidate.feed(packets) for candidate in self._candidates])

    def finish(self) -> Rows:
        """Return the rows that were held back."""
        return self._choose([candidate.finish() for candidate in self._candidates])

    def _choose(self, results: list[Rows]) -> Rows:
        for candidate, rows in zip(self._candidates, results, strict=True):
            if rows:
                self._candidates = [candidate]
                return rows
        return results[0]


PROTOCOL = interfaces.DeviceProtocol(
    new_decoder=MuseDecoder,
    new_firmware=muse_classic.ClassicFirmware,
    gatt=GATT,
    has_packet_per_channel=True,
)
