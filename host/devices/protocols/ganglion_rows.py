"""Turn a Ganglion's numbered packets into rows of signed counts, for each firmware."""

import re

import numpy as np

from eegtwin.host.devices.interfaces import DeviceStatus
from eegtwin.host.devices.protocols.bit_fields import unpack_fields
from eegtwin.host.devices.protocols.ganglion_packets import (
    CHANNELS,
    LAST_EEG_ID,
    PACKET_BYTES,
    START_ID,
    TURN_ROWS,
    read_fields,
)
from eegtwin.host.devices.recording.timebase import median_slope
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import SECOND_NS

TURN_PACKETS = {2: 101, 3: 100}
_LAST_SLOT = TURN_PACKETS[3] - 1
_START_SLOT = -1  # of the packet that opens firmware 3.0's stream, with the id 99
_FAULTY_RELEASE = re.compile(r"3\.0(\.[012])?(?![.\d])")  # those known to leave a row out
_ROW_NS = SECOND_NS // 200
_FIRST_TURNS, _TIMED_TURNS = 5, 60  # that are held back to be timed, and that are timed at most


def slots_of(ids: Integers, version: int) -> Integers:
    """Return each packet's place in the turn of ids. Firmware 3 may send id 100 or 200 for 0."""
    return np.where(ids > 100, ids - 100, ids) if version == 2 else ids % 100


class DifferenceUnpacker:
    """For firmware 2, which sends differences, and a whole sample once in each turn."""

    def __init__(self, status: DeviceStatus) -> None:
        self._status = status
        self._first_slot: int | None = None
        self._number = -1  # of the last packet
        self._counts, self._is_anchored = np.zeros(CHANNELS, np.int64), False

    def feed(self, packets: Rows, *, is_last: bool) -> Rows:
        """Return the rows of packets, whose channels are bytes. A loss spoils those after it."""
        if not packets:
            return Rows.empty(CHANNELS)
        data, ids = packets.codes.T.astype(np.uint8), packets.codes[0].astype(np.int64)
        if self._first_slot is None:
            self._first_slot = int(slots_of(ids, 2)[0])
        first_slot, is_whole = self._first_slot, ids == 0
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
                "Firmware 2 sends differences between samples, so one lost packet corrupts up to "
                "a second of the signal after it. Firmware 3 does not have this problem."
            )
        turns, slots = np.divmod(packets.index + first_slot, TURN_PACKETS[2])
        index = (turns * TURN_ROWS + 2 * slots - max(2 * first_slot - 1, 0))[:, None] - [1, 0]
        is_row = np.column_stack([~is_whole, np.ones_like(is_whole)])
        rows = Rows.empty(CHANNELS, int(is_row.sum()))
        rows.index[:], rows.codes[:] = index[is_row], counts[is_row].T
        rows.arrival_ns[:] = packets.arrival_ns.repeat(2 - is_whole)
        rows.origins[:, is_off.repeat(2 - is_whole)] = Origin.OFF
        self._number = int(packets.index[-1])
        return rows


class _TurnTimer:
    """Tells from the packets' times whether a turn of the ids lasts 200 rows or 201."""

    def __init__(self) -> None:
        self._late_ns: dict[int, int] = {}  # of each turn's least late packet, at 200 rows a turn

    def note(self, place: int, time_ns: int) -> None:
        """Take a packet's time. `place` counts packets from the beginning of the first turn."""
        late_ns = time_ns - 2 * place * _ROW_NS
        if (turn := place // TURN_PACKETS[3]) > 0:  # the first turn may be an id short
            self._late_ns[turn] = min(late_ns, self._late_ns.get(turn, late_ns))
        if len(self._late_ns) > _TIMED_TURNS:
            del self._late_ns[min(self._late_ns)]

    def unsent_rows(self) -> int | None:
        """Return the rows that a turn leaves out, or None if the times fit neither 0 nor 1."""
        if len(self._late_ns) < 2:
            return None
        turns, late_ns = np.array(list(self._late_ns.items())).T
        rows = round(median_slope(turns, late_ns)[0] / _ROW_NS)
        return rows if rows in (0, 1) else None


class TopBitsUnpacker:
    """For firmware 3, which sends the top bits of each sample. `release` is as stated, or empty.

    The row that 3.0 leaves out of each turn is `Origin.OFF`, since the link did not lose it. The
    release or the id of a start shows that fault. Failing those, the length of the turns does, and
    the first turns are held back to be timed. With no times either, the fault is assumed unless a
    later release is stated or the first turn has all its ids.
    """

    def __init__(self, status: DeviceStatus, release: str) -> None:
        self._status, self._is_faulty = status, bool(_FAULTY_RELEASE.match(release))
        self._unsent_rows = int(self._is_faulty) if release else None
        self._timer, self._held = _TurnTimer(), Rows.empty(PACKET_BYTES)
        self._number = self._id = -1  # of the last packet, as are the slot and the first row
        self._slot = self._row = self._opening_slot = 0
        self._is_first_turn = True
        self._counts = np.zeros((1, CHANNELS), np.int64)

    def feed(self, packets: Rows, *, is_last: bool) -> Rows:
        """Return the rows of packets, whose channels are their bytes."""
        packets = self._held + packets
        if not packets or (self._number < 0 and not self._open(packets, is_last=is_last)):
            self._held = packets
            return Rows.empty(CHANNELS)
        self._held = packets[:0]
        return self._unpack(packets)

    def _open(self, packets: Rows, *, is_last: bool) -> bool:
        """Time the first turns if need be, and return whether enough of them have come."""
        ids = packets.codes[0].astype(np.int64)
        self._opening_slot = int(slots_of(ids, 3)[0])
        self._is_faulty |= bool(ids[0] == START_ID < ids[:2][-1])
        if self._is_faulty or not packets.arrival_ns[:2].any():
            return True
        places = packets.index + self._opening_slot
        is_early = places < _FIRST_TURNS * TURN_PACKETS[3]
        if is_early.all() and not is_last:
            return False
        for place, time_ns in zip(places[is_early], packets.arrival_ns, strict=False):
            self._timer.note(int(place), int(time_ns))
        return True

    def _unpack(self, packets: Rows) -> Rows:
        data, ids = packets.codes.T.astype(np.uint8), packets.codes[0].astype(np.int64)
        # Only its neighbour tells whether id 99 ends a turn of 18 bits, or starts a stream of 19.
        neighbours = np.append(self._id if self._id >= 0 else [*ids, 100][1], ids[:-1])
        is_start = (ids == 99) & (neighbours >= 100)
        was_short = np.append(
            self._id == 99 and self._slot == _LAST_SLOT, (ids == 99)[:-1] & ~is_start[:-1]
        )
        is_short = ((ids < 100) & ~is_start) | ((ids == 100) & was_short)
        if ((is_short & (ids == 100)) | (ids == LAST_EEG_ID)).any():
            self._status.notes.add(
                "This firmware's packet ids count one too far, so one row in each second may be "
                "left out."
            )
        counts = np.where(
            is_short[:, None], 2 * read_fields(data[:, 1:], 18), read_fields(data[:, 1:], 19)
        ).reshape(-1, CHANNELS)
        slots = np.where(is_start, _START_SLOT, slots_of(ids, 3))
        row_before = self._row
        firsts = np.array(
            list(
                map(
                    self._place, packets.index.tolist(), slots.tolist(), packets.arrival_ns.tolist()
                )
            )
        )
        self._id = int(ids[-1])
        # The unsent row lies between two packets that follow each other, and holds the last value.
        unsent = 2 * np.flatnonzero(np.diff(firsts, prepend=row_before) == 3)
        held, self._counts = np.vstack([self._counts, counts])[unsent], counts[-1:]
        index, arrival_ns = (firsts[:, None] + np.arange(2)).ravel(), packets.arrival_ns.repeat(2)
        rows = Rows.empty(CHANNELS, len(counts) + unsent.size)
        rows.index[:] = np.insert(index, unsent, index[unsent] - 1)
        rows.arrival_ns[:] = np.insert(arrival_ns, unsent, arrival_ns[unsent])
        rows.codes[:] = np.insert(counts, unsent, held, axis=0).T
        rows.origins[:, unsent + np.arange(unsent.size)] = Origin.OFF
        if unsent.size:
            self._status.notes.add(
                "Firmware 3.0 leaves out one row in 201. Each such row is filled with the last "
                "value, and is marked."
            )
        return rows

    def _place(self, number: int, slot: int, time_ns: int) -> int:
        """Return the first row of the next packet."""
        step, is_first = number - self._number, self._number < 0
        self._row += 0 if is_first else 2 * step
        if slot == _START_SLOT:
            self._is_faulty = self._is_first_turn = True
            self._row += step // TURN_PACKETS[3]  # a pause is counted in packets, 100 to 201 rows
        elif not is_first and (turns := (self._slot + step) // TURN_PACKETS[3]):
            self._end_turns(turns)
        if not self._is_faulty:
            self._timer.note(number + self._opening_slot, time_ns)
        self._number, self._slot = number, slot
        return self._row

    def _end_turns(self, turns: int) -> None:
        has_last_id = self._slot == _LAST_SLOT
        if (shown := 1 if self._is_faulty else self._timer.unsent_rows()) is not None:
            self._unsent_rows = shown
        elif self._unsent_rows is None:
            self._unsent_rows = int(self._opening_slot != 0 or not has_last_id)
        if self._unsent_rows and self._is_first_turn and not has_last_id:
            self._row -= 2  # after a start 3.0 skips that id, and no packet with it
        self._row, self._is_first_turn = self._row + turns * self._unsent_rows, False
