"""The Muse S Athena: 4 or 8 channels at 256 Hz, in packets that its other sensors share.

The counter of the EEG blocks gives a loss exactly, but turns every 2 or 4 s. The packet counter
turns after half an hour or more, and so settles how many whole turns were lost. A pause that
neither counter shows is found by the host's clock.
"""

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.numbering import Counting, Sequencer
from eegtwin.host.devices.protocols import muse_athena_packets as wire
from eegtwin.host.devices.protocols.muse_athena_firmware import AthenaFirmware
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.units import SECOND_NS

_REMEMBERED_PACKETS = 64  # to know one that comes again
_NEAR_PACKETS = 8  # a rise this small may be packets of other sensors, and cannot hide a turn
_MAX_LOSS_PACKETS = 2048  # about a minute; a longer loss must be borne out by the host's clock
_MAX_BLOCKS_PER_PACKET = 7
# The share of EEG in the packets varies by some 12 blocks. That is still under half a turn if the
# packets seen are scaled up by this much.
_MAX_EXTRAPOLATION = 8
_LEAP_ROWS = 2 * wire.RATE_HZ  # by which a loss is longer than the clock allows, to be a restart
_JITTER_ROWS = wire.RATE_HZ // 4
_MAX_CUT_PACKETS = 20  # before the first row
# Real packets come up to 0.3 s late, and a log may give its times in whole seconds.
_BY_CLOCK = Counting(
    rate_hz=wire.RATE_HZ,
    period=0,
    tolerance_ns=SECOND_NS // 2,
    settle_ns=SECOND_NS,
    jitter_ns=2 * SECOND_NS,
)
_CUT = (
    "the Muse's packets arrive cut short, which happens when the link's ATT MTU is under 247 "
    "bytes; record with an adapter and a program that allow that MTU"
)


class _EegBlock(NamedTuple):
    """A block of EEG, with the counter and the arrival time of its packet."""

    tag: int
    counter: int
    body: bytes
    packet: int
    time_ns: int

    def packets_after(self, earlier: "_EegBlock") -> int:
        return (self.packet - earlier.packet) % wire.PACKET_PERIOD

    def blocks_after(self, earlier: "_EegBlock") -> int:
        return (self.counter - earlier.counter) % wire.BLOCK_PERIOD

    def is_next_after(self, earlier: "_EegBlock") -> bool:
        is_near = self.packets_after(earlier) <= _NEAR_PACKETS
        return is_near and self.tag == earlier.tag and self.blocks_after(earlier) == 1


class _BlockNumbering:
    """Gives each block the number of its first row.

    With no checksum, a block whose counters jump waits for later blocks to confirm the jump.
    """

    def __init__(self) -> None:
        self.has_restarted, self._waiting = False, deque[_EegBlock]()
        self._last: _EegBlock | None = None
        self._next_row = 0
        self._blocks = self._packets = 0  # since the stream started, lost ones included

    def number(self, blocks: list[_EegBlock], *, is_last: bool) -> list[tuple[int, _EegBlock]]:
        self._waiting += blocks
        numbered = []
        while self._waiting and (fits := self._first_fits(is_last=is_last)) is not None:
            block = self._waiting.popleft()
            if fits:
                self._next_row += self._rows_lost(self._last, block) if self._last else 0
                numbered.append((self._next_row, block))
                self._last, self._next_row = block, self._next_row + wire.BLOCK_ROWS[block.tag]
        return numbered

    def _first_fits(self, *, is_last: bool) -> bool | None:
        """Return whether to keep the first waiting block, or None to wait for more."""
        last, block = self._last, self._waiting[0]
        if last and block.is_next_after(last):
            return True
        later = list(itertools.islice(self._waiting, 1, 1 + _MAX_BLOCKS_PER_PACKET))
        if len(later) < _MAX_BLOCKS_PER_PACKET and not is_last:
            return None
        if not last:
            return bool(later) and later[0].is_next_after(block)
        packets, blocks = block.packets_after(last), block.blocks_after(last)
        if any(0 < one.packets_after(last) < packets for one in later):
            return False  # its packet is out of order, or has a damaged counter
        if later and later[0].is_next_after(block):
            return bool(blocks) or packets > _NEAR_PACKETS or block.tag != last.tag
        # Alone between two jumps, it must at least lie between its neighbours.
        limit = later[0].blocks_after(last) if later else packets * _MAX_BLOCKS_PER_PACKET + 2
        return block.tag == last.tag and packets <= _MAX_LOSS_PACKETS and 0 < blocks < limit

    def _rows_lost(self, last: _EegBlock, block: _EegBlock) -> int:
        """Return how many rows lie between two blocks, and learn the packets' share of EEG."""
        packets, rows = block.packets_after(last), wire.BLOCK_ROWS[block.tag]
        lost = (block.blocks_after(last) - 1) % wire.BLOCK_PERIOD
        own_blocks = itertools.takewhile(lambda one: one.packet == block.packet, self._waiting)
        elapsed_rows = round((block.time_ns - last.time_ns) * wire.RATE_HZ / SECOND_NS)
        by_clock = max(elapsed_rows - rows * (1 + len([*own_blocks])), 0)
        by_packets = packets * (self._blocks + 1) / (self._packets + 1)
        is_at_start = block.packet < min(last.packet, _NEAR_PACKETS)
        is_doubted = is_at_start or packets > _MAX_LOSS_PACKETS
        is_leap = is_doubted and by_packets * rows > by_clock + _LEAP_ROWS
        outruns_packets = lost > (packets + 1) * _MAX_BLOCKS_PER_PACKET
        if block.tag != last.tag or is_leap or outruns_packets:
            self._blocks = self._packets = 0
            if not is_at_start and abs(lost * rows - by_clock) < _JITTER_ROWS:
                return lost * rows
            self.has_restarted = True
            return by_clock
        if block.time_ns and packets > _MAX_EXTRAPOLATION * self._packets:
            # Too few packets have been seen to tell their share of EEG, so the clock stands in.
            by_packets = min(by_clock / rows, packets * _MAX_BLOCKS_PER_PACKET)
        elif block.time_ns and not lost and by_clock < _JITTER_ROWS:
            by_packets = 0  # no time has passed, so a jump of the packet counter is damage
        lost += wire.BLOCK_PERIOD * max(round((by_packets - lost) / wire.BLOCK_PERIOD), 0)
        self._blocks, self._packets = self._blocks + lost + 1, self._packets + packets
        return lost * rows


class _PauseFinder:
    """Opens a gap where rows come late and do not catch up, although the counters show no loss."""

    def __init__(self) -> None:
        self.has_paused, self._sequencer = False, Sequencer(_BY_CLOCK)
        self._held, self._rows = Rows.empty(0), 0  # the rows that came before those held

    def place(self, rows: Rows, *, is_last: bool) -> Rows:
        """Return the rows, moved on by the pauses so far. Late ones are held back for a while."""
        if not (rows := self._held + rows if rows else self._held):
            return rows
        # The sequencer knows of no counter here, so it gets times without the counted losses.
        counts = self._rows + np.arange(len(rows))
        lost = rows.index - counts
        times_ns = rows.arrival_ns - lost * SECOND_NS // wire.RATE_HZ
        kept, numbers, used = self._sequencer.number(counts, times_ns, is_last=is_last)
        self._held, self._rows = rows[used:], self._rows + used
        self.has_paused |= bool((numbers > counts[kept]).any())
        return replace(rows.chosen(kept), index=numbers + lost[kept])


class AthenaDecoder:
    """The `DeviceDecoder` of an Athena. The first EEG sets the layout, of 4 channels or 8."""

    def __init__(self, info: interfaces.DeviceInfo) -> None:
        self.status = interfaces.DeviceStatus()
        self.layout: interfaces.SignalLayout | None = None
        self._recent = deque[bytes](maxlen=_REMEMBERED_PACKETS)
        self._numbering, self._pauses = _BlockNumbering(), _PauseFinder()
        self._cut_packets, self._last_cut = 0, b""

    @property
    def problem(self) -> str | None:
        """A message if the packets are cut too short to give any EEG."""
        return _CUT if self._cut_packets > _MAX_CUT_PACKETS and not self.layout else None

    def explain(self) -> list[str]:
        """Return the sizes of a packet that was cut, if that is the problem."""
        cut = self._last_cut
        return [f"Only {len(cut)} bytes of a {cut[0]}-byte packet arrived."] if self.problem else []

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take the next notifications, and return their rows in the order of arrival."""
        blocks = [
            block
            for notification in packets
            if notification.source in wire.DATA
            for packet in wire.split_packets(notification.data)
            for block in self._read(packet, notification.time_ns)
        ]
        return self._rows(blocks, is_last=False)

    def finish(self) -> Rows:
        """Return the rows that were waiting for a jump or a pause to be confirmed."""
        return self._rows([], is_last=True)

    def _read(self, packet: bytes, time_ns: int) -> list[_EegBlock]:
        """Note the battery level in a packet, and return its blocks of EEG."""
        if packet in self._recent:
            return []
        self._recent.append(packet)
        blocks, is_understood = wire.read_blocks(packet)
        if wire.is_cut(packet):
            self._cut_packets, self._last_cut = self._cut_packets + 1, packet
            self.status.notes.add(f"EEG may be missing: {_CUT}.")
        elif not is_understood:
            self.status.notes.add(
                "Some packets are damaged or hold blocks of an unknown kind. Any EEG that could "
                "not be read from them counts as missing."
            )
        for block in blocks:
            if block.tag in (wire.OLD_BATTERY, wire.NEW_BATTERY):
                percent = int.from_bytes(block.body[:2], "little") / wire.BATTERY_PER_PERCENT
                self.status.battery_percent = min(percent, 100.0)
        counter = wire.packet_counter(packet)
        return [_EegBlock(*one, counter, time_ns) for one in blocks if one.tag in wire.LAYOUTS]

    def _rows(self, blocks: list[_EegBlock], *, is_last: bool) -> Rows:
        numbered = self._numbering.number(blocks, is_last=is_last)
        if numbered and not self.layout:
            self.layout = wire.LAYOUTS[numbered[0][1].tag]
        channels = len(self.layout.channels) if self.layout else 0
        runs = itertools.groupby(numbered, lambda one: one[1].tag)
        pieces = [self._unpack(tag, list(run), channels) for tag, run in runs]
        rows = self._pauses.place(Rows.joined([Rows.empty(channels), *pieces]), is_last=is_last)
        if self._numbering.has_restarted or self._pauses.has_paused:
            self.status.notes.add(
                "The Muse paused or restarted its stream. The length of the pause is estimated "
                "from this computer's clock."
            )
        return rows or Rows.empty(channels)

    def _unpack(self, tag: int, run: list[tuple[int, _EegBlock]], channels: int) -> Rows:
        """Return the rows of blocks with one tag, which a change of preset may have changed."""
        codes, each = wire.unpack_eeg(tag, [block.body for _, block in run]), wire.BLOCK_ROWS[tag]
        if len(codes) > channels:
            self.status.notes.add("The preset changed to 8 channels. The 4 new ones are left out.")
        rows = Rows.empty(channels, codes.shape[1])
        rows.index[:] = (np.array([row for row, _ in run])[:, None] + np.arange(each)).ravel()
        rows.arrival_ns[:] = np.repeat([block.time_ns for _, block in run], each)
        rows.codes[: len(codes)] = codes[:channels]
        rows.codes[len(codes) :], rows.origins[len(codes) :] = wire.MIDDLE, Origin.OFF
        return rows


PROTOCOL = interfaces.DeviceProtocol(
    new_decoder=AthenaDecoder, new_firmware=AthenaFirmware, gatt=wire.GATT
)
