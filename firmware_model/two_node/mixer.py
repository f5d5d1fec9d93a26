"""The secondary node's data path: align the primary's samples with its own, and subtract."""

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH
from eegtwin.firmware_model.frames.framer import FrameBatch, Framer
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.two_node.free_sampler import FreeSampler
from eegtwin.firmware_model.two_node.interpolation import PRODUCTS, REACH, interpolate
from eegtwin.radio.sync.tracker import ClockTracker
from eegtwin.traces.base.kernels import Codes, Flags, Floats, Integers
from eegtwin.traces.base.units import SECOND_NS


def bipolar(primary: Codes, secondary: Codes, bits: int) -> Codes:
    """Return `primary` minus `secondary` as ADC codes of `bits` bits, with zero at mid-scale."""
    return np.asarray((primary - secondary + (1 << (bits - 1))).clip(0, 2**bits - 1))


class Mixer:
    """The secondary's `SampleSource`: the primary's signal minus the secondary's `own`.

    It knows the primary's samples only from what has arrived, and the primary's clock only from the
    estimates of `tracker`. The primary takes its row 0 when its clock shows `primary_start_ns`.
    """

    def __init__(
        self, name: str, own: FreeSampler, tracker: ClockTracker, primary_start_ns: float
    ) -> None:
        self.channels: tuple[str, ...] = (name,)
        self.clock, self.bits = own.clock, own.bits
        self._own, self._tracker, self._primary_start_ns = own, tracker, primary_start_ns
        # Row -1 is a sentinel at mid-scale, so that every search finds a row.
        self._index, self._arrival_ns = np.array([-1]), np.array([0])
        self._codes = np.array([1 << (own.bits - 1)], np.int32)

    def take(self, index: Integers, arrival_ns: Integers, codes: Codes) -> None:
        """Store the next rows that have arrived from the primary."""
        self._index = np.append(self._index, index)
        self._arrival_ns = np.append(self._arrival_ns, arrival_ns)
        self._codes = np.append(self._codes, codes)

    def forget(self, before_row: int) -> None:
        """Drop the stored rows and clock estimates that no row from `before_row` on needs."""
        rows = np.array([before_row])
        oldest_needed = self._primary_positions(rows)[0] - 2 * REACH
        first = max(int(np.searchsorted(self._index, oldest_needed)) - 1, 0)
        self._index, self._arrival_ns = self._index[first:], self._arrival_ns[first:]
        self._codes = self._codes[first:]
        self._tracker.forget(self.clock.local_ns(rows)[0])

    def read(self, start: int, stop: int) -> Codes:
        """Return the difference for the rows from `start` up to `stop`, as [channel, row].

        The primary's signal is interpolated at the times of these rows. A row of the primary that
        is missing repeats the last one that arrived.
        """
        positions = self._primary_positions(np.arange(start, stop)).clip(0)
        first = int(positions.min()) - REACH
        needed_rows = np.arange(first, int(positions.max()) + REACH + 2).clip(0)
        codes = self._codes[(np.searchsorted(self._index, needed_rows, "right") - 1).clip(0)]
        own = self._own.read(start, stop)
        return bipolar(interpolate(codes, positions - first), own, self.bits)

    def has_primary_rows(self, first_rows: Integers, last_rows: Integers, by_ns: Integers) -> Flags:
        """Return, for each span of rows, whether all that it needs had arrived by `by_ns`."""
        lowest = (self._primary_positions(first_rows).astype(np.int64) + 1 - REACH).clip(0)
        highest = self._primary_positions(last_rows).astype(np.int64).clip(0) + REACH
        start, stop = np.searchsorted(self._index, [lowest, highest + 1])
        has_all = stop - start == highest + 1 - lowest
        return np.asarray(has_all & (self._arrival_ns[stop - 1] <= by_ns))

    def _primary_positions(self, rows: Integers) -> Floats:
        """Return the primary's fractional row numbers at the estimated times of these rows."""
        local_ns = self.clock.local_ns(rows)
        elapsed_ns = local_ns + self._tracker.offsets_ns(local_ns) - self._primary_start_ns
        return elapsed_ns * (self.clock.rate_hz / SECOND_NS)


class MixingFramer:
    """The secondary's `Framer`: it delays each frame until the primary's samples can have arrived.

    The delay is the time that the primary takes to make its own frame, plus `link_wait_ns`. A frame
    whose samples from the primary have not arrived by then is invalid, and is not sent.
    """

    def __init__(self, framer: Framer, mixer: Mixer, link_wait_ns: int, cycles: Part) -> None:
        self.rows_per_frame, self.active_channels = framer.rows_per_frame, framer.active_channels
        self.frame_ns = (framer.rows_per_frame + FILTER_REACH) * SECOND_NS // mixer.clock.rate_hz
        self.wait_ns = self.frame_ns + link_wait_ns
        self._framer, self.mixer, self._cycles = framer, mixer, cycles

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Return the inner framer's frames, with the delay and the cycles of mixing added."""
        frames = self._framer.make(first_row, stop_row, total_rows)
        table, due_ns = frames.table, frames.table["ready_ns"] + self.wait_ns
        last_rows = table["first_row"] + table["rows"] - 1
        table["is_invalid"] = ~self.mixer.has_primary_rows(table["first_row"], last_rows, due_ns)
        # The last frames are sent as the run ends, and are judged as if they had waited in full.
        table["ready_ns"] = np.minimum(
            due_ns, self.mixer.clock.times_ns(np.array([total_rows - 1]))
        )
        # Decoding the primary's frame is assumed to cost as much as coding this one.
        table["cycles"] = (
            2 * table["cycles"] + self._cycles["per_product"] * PRODUCTS * table["rows"]
        )
        return frames
