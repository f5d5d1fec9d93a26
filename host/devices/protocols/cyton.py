"""The OpenBCI Cyton: 8 EEG channels at 250 Hz. No packet states the gain, so 24 is assumed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.devices.protocols.cyton_dialogue import cyton_profile
from eegtwin.host.devices.protocols.cyton_firmware import CytonFirmware
from eegtwin.host.devices.protocols.cyton_packets import (
    CHANNELS,
    PERIOD,
    PacketFinder,
    cyton_layout,
)
from eegtwin.host.rows import Rows

_MAX_TEXT_BYTES = 1 << 14  # far more than banners and register dumps come to


class CytonDecoder:
    """The `DeviceDecoder` of a Cyton. `boards` is 2 if it has a Daisy, and otherwise 1.

    With a Daisy, a row is made of two packets: the Daisy's, with an even counter, and the next one.
    """

    def __init__(self, info: interfaces.DeviceInfo, boards: int) -> None:
        self.status = interfaces.DeviceStatus()
        self.layout = cyton_layout(boards, interfaces.stated_rate_hz(info))
        self._numbering = Numbering(boards * CHANNELS, PERIOD // boards, self.layout.rate_hz)
        self._finder, self._has_daisy, self._has_packets = PacketFinder(), boards > 1, False
        self._unpaired = Rows.empty(CHANNELS)

    @property
    def problem(self) -> str | None:
        """A message if many bytes have come and none of them formed a packet."""
        if not self._has_packets and self._finder.skipped_bytes > _MAX_TEXT_BYTES:
            return "it holds no Cyton packets; check the kind of device and the baud rate"
        return None

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take the next pieces of the byte stream, and return the rows that are complete."""
        return self._number(self._finder.feed(packets))

    def finish(self) -> Rows:
        """Return the rows that were held back."""
        return self._number(self._finder.feed([], is_last=True)) + self._numbering.finish()

    def _number(self, found: Rows) -> Rows:
        self._has_packets |= bool(found)
        return self._numbering.feed(self._pair(found) if self._has_daisy else found)

    def _pair(self, found: Rows) -> Rows:
        halves = self._unpaired + found
        self._unpaired = halves[-1:]
        even = np.flatnonzero((halves.index[:-1] % 2 == 0) & (np.diff(halves.index) == 1))
        rows = Rows.empty(2 * CHANNELS, even.size)
        rows.index[:], rows.arrival_ns[:] = halves.index[even] // 2, halves.arrival_ns[even + 1]
        rows.codes[:] = np.vstack([halves.codes[:, even + 1], halves.codes[:, even]])
        return rows


PROTOCOL = interfaces.DeviceProtocol(
    new_decoder=partial(CytonDecoder, boards=1),
    new_firmware=partial(CytonFirmware, boards=1),
    serial=cyton_profile(daisy=False),
)
