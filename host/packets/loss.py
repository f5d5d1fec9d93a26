"""Number the rows of a described format, by the best evidence of loss that its packets have.

That is the counter, else the device's clock, else the host's. The first packets show whether the
counter and the time behave as the format says. One that does not is left unused, with a warning.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.layout import PlacedField
from eegtwin.firmware_model.packets.reader import FoundRows
from eegtwin.host.devices.interfaces import LossEvidence
from eegtwin.host.devices.numbering import MAX_LEAP_NS, Counting, Sequencer
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import MS_NS, SECOND_NS

_MIN_RISES = 3  # to judge a counter or a time by
_MIN_JITTER_NS = 10 * MS_NS  # of a host's time stamps
_BACKLOG_NS = 10 * SECOND_NS


class _DeviceClock:
    """Unwraps a time field into nanoseconds that never go back, although the board may restart."""

    def __init__(self, field: PlacedField, entry_ns: float) -> None:
        self._modulus, self._tick_ns = field.modulus, SECOND_NS / field.field.tick_hz
        self._entry_ns = entry_ns
        self._recent: list[tuple[int, int, float]] = []  # two of: ticks, host's time, own time

    def times_ns(self, ticks: Integers, host_ns: Integers) -> Integers:
        """Return the times of the next entries. A damaged one is never early."""
        modulus, recent, times_ns = self._modulus, self._recent, []
        wrap_ns = modulus * self._tick_ns
        for tick, arrival_ns in zip(ticks.tolist(), host_ns.tolist(), strict=True):
            before, last = recent or [(tick, arrival_ns, 0.0)] * 2
            if (tick - before[0]) % modulus < (last[0] - before[0]) % modulus:
                last = before  # the last stamp does not lie between its neighbours
            own_ns, waited_ns = (tick - last[0]) % modulus * self._tick_ns, arrival_ns - last[1]
            went_back = own_ns > max(wrap_ns / 2, waited_ns + _BACKLOG_NS)
            if went_back or own_ns > waited_ns + MAX_LEAP_NS:  # or it was set
                own_ns = max(waited_ns, self._entry_ns)
            elif waited_ns > wrap_ns / 2:
                own_ns += wrap_ns * max(round((waited_ns - own_ns) / wrap_ns), 0)
            recent = [last, (tick, arrival_ns, last[2] + own_ns)]
            times_ns.append(last[2] + own_ns)
        self._recent = recent
        return np.minimum(times_ns, 2.0**62).astype(np.int64)


class PacketNumbering:
    """Numbers the rows of one recording, across its connections. `first` are its first rows.

    `evidence` is None for a plain dump of packets with no counter and no time.
    """

    def __init__(self, described: DescribedFormat, first: FoundRows, *, is_dump: bool) -> None:
        layout, self._file, self.warnings = described.layout, described.file, list[str]()
        counter, time = (layout.counter, layout.time) if layout else (None, None)
        self._wrap_s = layout.wrap_s(counter) if layout and counter else 0.0
        self._counter = counter if counter and self._counts_up(counter, first) else None
        time = time if time and self._ticks_at_stated_rate(time, first) else None
        is_by_row = not layout or bool(self._counter and self._counter.is_in_row)
        self._step = 1 if is_by_row else self._file.rows_per_packet
        entry_ns = self._step * SECOND_NS / self._file.sample_rate_hz
        self._clock = _DeviceClock(time, entry_ns) if time else None
        wraps_s = [layout.wrap_s(one) for one in (time, self._counter) if layout and one]
        self.clock_wrap_s = max(wraps_s) if time else None  # or the counter's, if that is longer
        self.evidence: LossEvidence | None = None if is_dump else "host_clock"
        if self._counter or time:
            self.evidence = "counter" if self._counter else "device_clock"
        self.sequencer = Sequencer(self._counting(time, described.packet_s * SECOND_NS))
        self._held, self._held_times_ns = first[:0], np.zeros(0, np.int64)

    def feed(self, found: FoundRows, *, is_last: bool = False) -> tuple[FoundRows, Integers]:
        """Return the rows that can be placed by now, and their numbers."""
        step, times_ns = self._step, found.arrival_ns[:: self._step]
        if self._clock:
            times_ns = self._clock.times_ns(found.ticks[::step], times_ns)
        found, times_ns = self._held + found, np.append(self._held_times_ns, times_ns)
        counters = self._in_rows(found.counters[::step])
        kept, numbers, used = self.sequencer.number(counters, times_ns, is_last=is_last)
        self._held, self._held_times_ns = found[used * step :], times_ns[used:]
        rows = np.arange(step)
        if kept.size < used:
            return found[(kept[:, None] * step + rows).ravel()], (numbers[:, None] + rows).ravel()
        return found[: used * step], (numbers[:, None] + rows).ravel()

    def _counting(self, time: PlacedField | None, packet_ns: float) -> Counting:
        rate_hz, step = self._file.sample_rate_hz, self._step
        if self._counter:
            period = self._counter.modulus
            if not self._counts_rows:
                period = step * period // math.gcd(self._counter.field.step, period)
            return Counting(rate_hz=rate_hz, period=period, step=step)
        counting = Counting(rate_hz=rate_hz, period=0, step=step)
        if time:  # the ADC may have an oscillator of its own, a few percent off the time's
            tolerance_ns = max(packet_ns / 2, 0.9 * SECOND_NS / time.field.tick_hz)
            settle_ns = round(16 * tolerance_ns)
            return replace(counting, tolerance_ns=tolerance_ns, settle_ns=settle_ns, slowness=0.03)
        tolerance_ns = max(0.75 * packet_ns, _MIN_JITTER_NS)
        return replace(
            counting, tolerance_ns=tolerance_ns, settle_ns=2 * SECOND_NS, jitter_ns=SECOND_NS // 2
        )

    @property
    def _counts_rows(self) -> bool:
        """Whether a packet's counter numbers its first row, and so shows a loss of single rows."""
        counter = self._counter
        return bool(counter and counter.field.step == self._step and counter.modulus > 256)

    def _in_rows(self, counters: Integers) -> Integers:
        """Convert the counter, which rises by any step, into one that rises by 1 for each row."""
        if not self._counter or self._counts_rows:
            return counters
        common = math.gcd(self._counter.field.step, self._counter.modulus)
        period = self._counter.modulus // common
        inverse = np.uint64(pow(self._counter.field.step // common, -1, period))
        entries = (counters // common).astype(np.uint64) * inverse % np.uint64(period)
        return entries.astype(np.int64) * self._step

    def _rises(self, field: PlacedField, values: Integers) -> Integers:
        return (
            np.diff(values[:: 1 if field.is_in_row else self._file.rows_per_packet]) % field.modulus
        )

    def _counts_up(self, counter: PlacedField, first: FoundRows) -> bool:
        rises, step = self._rises(counter, first.counters), counter.field.step
        if rises.size < _MIN_RISES or 4 * np.count_nonzero(rises == step) >= rises.size:
            return True
        usual, count = Counter(rises.tolist()).most_common(1)[0]
        is_steady, remedy = (
            2 * count > rises.size and usual > 0,
            "Check its position in the packet and its type",
        )
        if is_steady and counter.size > 1 and usual == step << 8 * (counter.size - 1):
            remedy = "Its byte order seems to be reversed; swap be and le in its type"
        elif rises.min() >= step and self._shows_loss(counter, rises, first):
            if is_steady:
                self.warnings.append(
                    f"The {counter} rises by {usual} from packet to packet, which is counted as "
                    f"loss. If no packets are lost, add step = {usual} to that field."
                )
            return True
        elif is_steady:
            remedy = f"It rises by {usual}; if that is right, add step = {usual} to that field"
        self.warnings.append(
            f"The {counter} does not rise by {step} from packet to packet, so it was not used to "
            f"detect loss. {remedy}."
        )
        return False

    def _shows_loss(self, counter: PlacedField, rises: Integers, first: FoundRows) -> bool:
        """Return whether a counter's large rises may be true, because most packets were lost."""
        counted_s = rises.sum() / counter.modulus * self._wrap_s
        if waited_s := np.ptp(first.arrival_ns) / SECOND_NS:
            return bool(0.7 < waited_s / counted_s < 1.5)
        return bool(np.median(rises) < 16 * counter.field.step)

    def _ticks_at_stated_rate(self, time: PlacedField, first: FoundRows) -> bool:
        rises = np.sort(self._rises(time, first.ticks))
        due = time.field.tick_hz / self._file.sample_rate_hz
        due *= 1 if time.is_in_row else self._file.rows_per_packet
        if rises.size < _MIN_RISES:
            return True
        usual = float(rises[rises.size // 4])  # loss only makes a rise larger
        if 0.5 * due - 1 < usual < 1.25 * due + 1:
            return True
        self.warnings.append(
            f"The {time} rises by {usual:g} where {due:.6g} is expected, so it was not used to "
            "detect loss. Check its type and byte order, tick_hz and sample_rate_hz."
        )
        return False
