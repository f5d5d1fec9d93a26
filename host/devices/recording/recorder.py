"""Turn a link's events into one numbered stream of rows, across all its connections."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from eegtwin.host.devices import interfaces
from eegtwin.host.devices.recording.capture import NEW_SESSION, Connected, Ended, Event, batches
from eegtwin.host.devices.recording.timebase import Timebase
from eegtwin.host.packets.pattern import ByteSample, describe_foreign
from eegtwin.host.receiver import Sink
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.errors import DetailedError, InputError
from eegtwin.traces.base.units import HOUR_S

_MAX_GAP_S = 24 * HOUR_S
IN_FLIGHT_S = 1.5  # rows this recent are not yet lost
_MAX_BURST_S = 60


class RecordingPart:
    """A stretch of a recording with one layout. It counts rows and gaps, and feeds the sinks.

    The sinks get each row with the time at which it was sampled in place of its `arrival_ns`.

    A board may send in long frames or bursts. If its rows came late by some time, the next may take
    as long again: `next_burst_row` is the row that is being sampled then.
    """

    def __init__(self, layout: interfaces.SignalLayout, sinks: Sequence[Sink]) -> None:
        self.layout, self.timebase = layout, Timebase(layout.rate_hz)
        self.rows = self.gaps = self.next_row = self.silent_end_rows = self.next_burst_row = 0
        self.absent_rows = np.zeros(len(layout.channels), np.int64)  # in rows that came, by channel
        self._sinks = sinks

    def take(self, rows: Rows) -> None:
        """Count the next rows, give them time stamps, and pass them to the sinks."""
        self.gaps += int(np.count_nonzero(np.diff(rows.index, prepend=self.next_row - 1) > 1))
        self.rows, self.next_row = self.rows + len(rows), int(rows.index[-1]) + 1
        self.absent_rows += (rows.origins == Origin.OFF).sum(axis=1)
        stamps_ns = self.timebase.stamp(rows.index, rows.arrival_ns).astype(np.int64)
        latest = np.argmax(rows.arrival_ns - stamps_ns)
        arrival_row = self.timebase.row_at(rows.arrival_ns[latest])
        late_rows = min(arrival_row - int(rows.index[latest]), _MAX_BURST_S * self.layout.rate_hz)
        self.next_burst_row = max(self.next_burst_row, arrival_row + late_rows)
        for sink in self._sinks:
            sink.take(replace(rows, arrival_ns=stamps_ns))

    def finish(self, total_rows: int) -> None:
        """Close the sinks. Rows after the last one received, up to `total_rows`, count as lost."""
        self.silent_end_rows = max(total_rows - self.next_row, 0)
        self.gaps += self.silent_end_rows > 0
        self.next_row += self.silent_end_rows
        for sink in self._sinks:
            sink.finish(self.next_row)


class Recorder:
    """Decodes a link's events, with a new decoder for each connection, and feeds rows to sinks.

    A device that comes back in another mode, after more than a day or as a new session starts a new
    part, which gets its own sinks from `new_sinks`. `is_full` is set once `duration_s` has been
    recorded.

    With `keeps_numbers` the device's row numbers continue across connections, and it may send its
    rows in bursts. Otherwise the host's clock says how many rows passed between two connections.
    `info` is that of the latest connection.
    """

    def __init__(
        self,
        new_decoder: Callable[[interfaces.DeviceInfo], interfaces.DeviceDecoder],
        new_sinks: Callable[[interfaces.SignalLayout], Sequence[Sink]],
        *,
        duration_s: float | None = None,
        keeps_numbers: bool = False,
    ) -> None:
        self.parts: list[RecordingPart] = []
        self.status, self.connections, self.is_full = interfaces.DeviceStatus(), 0, False
        self._new_decoder, self._new_sinks = new_decoder, new_sinks
        self._left_s, self._keeps_numbers = duration_s, keeps_numbers
        self._decoder: interfaces.DeviceDecoder | None = None
        self._offset, self._is_placed, self._end_ns = 0, False, 0
        self.part_began_ns = 0  # when the first row of the newest part came; set before its sinks
        self.info: interfaces.DeviceInfo = {}
        self._held_ns = 0  # for which the decoder had held its latest rows back
        self._sample, self._is_new_session = ByteSample(), False

    @property
    def problem(self) -> str | None:
        """The current decoder's reason why the data is not this device's EEG, if it has one."""
        return self._decoder.problem if self._decoder else None

    @property
    def has_bytes(self) -> bool:
        """Whether any bytes have come, be they EEG or not."""
        return self._sample.total_bytes > 0

    def no_eeg_error(self, message: str) -> InputError:
        """Return the error for a recording with no EEG. If bytes came, it says what they were."""
        if not self.has_bytes:
            return InputError(message)
        if isinstance(self._decoder, interfaces.Explaining) and (lines := self._decoder.explain()):
            return DetailedError(message, *lines)
        return DetailedError(message, *describe_foreign(self._sample))

    @property
    def rows(self) -> int:
        """The number of rows received, in all parts."""
        return sum(part.rows for part in self.parts)

    @property
    def missing_rows(self) -> int:
        """The number of rows lost, in all parts."""
        return sum(part.next_row - part.rows for part in self.parts)

    @property
    def duration_s(self) -> float:
        """The length of all parts, gaps included."""
        return sum(part.next_row / part.layout.rate_hz for part in self.parts)

    def feed(self, events: Iterable[Event]) -> None:
        """Take the next events, in their order of arrival."""
        packets: list[interfaces.Packet] = []
        for event in (*events, None):
            if isinstance(event, interfaces.Packet):
                packets.append(event)
                continue
            if packets and not self.parts:
                self._sample.add(packets)
            if packets and self._decoder:
                self._take(rows := self._decoder.feed(packets))
                if rows:
                    self._held_ns = packets[-1].time_ns - int(rows.arrival_ns[-1])
            packets = []
            if isinstance(event, Connected):
                self._flush()
                self._decoder, self._is_placed = self._new_decoder(event.info), False
                self._is_new_session |= NEW_SESSION in event.info
                self.info, self.connections = event.info, self.connections + 1
            elif isinstance(event, Ended):
                self._end_ns = event.time_ns

    def replay(self, events: Iterator[Event]) -> None:
        """Take all the events of a capture or a dump, and finish."""
        for batch in batches(events):
            self.feed(batch)
        self.finish()

    def is_due(self, now_ns: int) -> bool:
        """Return whether it is time to stop: the duration is over, even if its end was lost."""
        if self.is_full or self._left_s is None or not self.parts:
            return self.is_full
        part = self.parts[-1]
        now_row = part.timebase.row_at(now_ns)
        is_over = now_row > (self._left_s + IN_FLIGHT_S) * part.layout.rate_hz
        return is_over and (not self._keeps_numbers or self._is_silent(part, now_row))

    def overdue_rows(self, now_ns: int) -> int:
        """Return how many rows a silent device owes by now, or 0 if it is not silent."""
        if not self.parts or self.is_full:
            return 0
        part = self.parts[-1]
        now_row = part.timebase.row_at(now_ns - self._held_ns)
        due_rows = min(now_row, self._max_rows(part))
        return due_rows - part.next_row if self._is_silent(part, now_row) else 0

    def _is_silent(self, part: RecordingPart, now_row: int) -> bool:
        expected_row = max(part.next_row, part.next_burst_row * self._keeps_numbers)
        return now_row - expected_row > IN_FLIGHT_S * part.layout.rate_hz

    def finish(self) -> None:
        """Decode what was held back, count a silence at the end as lost, and close the sinks."""
        self._flush()
        if self.parts:
            part = self.parts[-1]
            due_rows = part.timebase.row_at(self._end_ns) if self._end_ns else 0
            silent_s = (due_rows - part.next_row) / part.layout.rate_hz
            is_lost = self.is_full or (self._is_silent(part, due_rows) and silent_s < _MAX_GAP_S)
            max_rows = self._max_rows(part)
            total_rows = max_rows if self.is_full else min(due_rows, max_rows)
            part.finish(total_rows if is_lost else 0)

    def _flush(self) -> None:
        if self._decoder:
            self._take(self._decoder.finish())

    def _take(self, rows: Rows) -> None:
        if not self._decoder:
            return
        own = self._decoder.status
        self.status.notes |= own.notes
        self.status.contact |= own.contact
        self.status.warnings = own.warnings or self.status.warnings
        self.status.loss_counted_by = own.loss_counted_by
        self.status.wrap_s = own.wrap_s
        if own.battery_percent is not None:
            self.status.battery_percent = own.battery_percent
        if not rows or not (layout := self._decoder.layout):
            return
        jumps = np.flatnonzero(np.diff(rows.index) > _MAX_GAP_S * layout.rate_hz) + 1
        for start, stop in itertools.pairwise([0, *jumps, len(rows)]):
            if not self.is_full:
                self._place(rows[start:stop], layout)

    def _place(self, rows: Rows, layout: interfaces.SignalLayout) -> None:
        """Convert a connection's row numbers to the part's, and start a new part if need be."""
        part = self.parts[-1] if self.parts else None
        first = int(rows.index[0])
        if part and not self._is_placed:
            goes_on = self._keeps_numbers and first + self._offset >= part.next_row
            if not goes_on:
                if self._keeps_numbers:
                    self.status.notes.add(
                        "The board's row numbers went backwards when it reconnected, so eegtwin "
                        "assumes that it restarted."
                    )
                lateness_ns = rows.arrival_ns - rows.index * (1e9 / layout.rate_hz)
                earliest = lateness_ns.argmin()
                by_clock = part.timebase.row_at(rows.arrival_ns[earliest]) - rows.index[earliest]
                self._offset = max(int(by_clock), part.next_row - first)
        self._is_placed = True
        gap_s = (first + self._offset - part.next_row) / layout.rate_hz if part else 0
        if not part or part.layout != layout or gap_s > _MAX_GAP_S or self._is_new_session:
            self._is_new_session = False
            if part:
                part.finish(0)
                self._left_s = self._left_s and self._left_s - part.next_row / part.layout.rate_hz
            self.part_began_ns = int(rows.arrival_ns[0])
            part, self._offset = RecordingPart(layout, self._new_sinks(layout)), -first
            self.parts.append(part)
        rows = replace(rows, index=rows.index + self._offset)
        self.is_full = bool(rows.index[-1] + 1 >= self._max_rows(part))
        if rows := rows[: int(np.searchsorted(rows.index, self._max_rows(part)))]:
            part.take(rows)

    def _max_rows(self, part: RecordingPart) -> int:
        return 2**62 if self._left_s is None else max(round(self._left_s * part.layout.rate_hz), 1)
