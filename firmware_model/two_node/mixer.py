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
    """Return the difference as codes of the same size, with zero at mid-scale."""
    return np.asarray((primary - secondary + (1 << (bits - 1))).clip(0, 2**bits - 1))


class Mixer:
    """A source of bipolar rows. It knows the primary only by what arrived, and by `tracker`."""

    def __init__(
        self, name: str, own: FreeSampler, tracker: ClockTracker, primary_start_ns: float
    ) -> None:
        self.channels: tuple[str, ...] = (name,)
        self.clock, self.bits = own.clock, own.bits
        self._own, self._tracker, self._primary_start_ns = own, tracker, primary_start_ns
        # Row -1 never arrived. It gives every search something to find.
        self._index, self._arrival_ns = np.array([-1]), np.array([0])
        self._codes = np.array([1 << (own.bits - 1)], np.int32)

    def take(self, index: Integers, arrival_ns: Integers, codes: Codes) -> None:
        """Take the primary's next rows."""
        self._index = np.append(self._index, index)
        self._arrival_ns = np.append(self._arrival_ns, arrival_ns)
        self._codes = np.append(self._codes, codes)

    def forget(self, before_row: int) -> None:
        """Drop what no row from `before_row` on needs."""
        rows = np.array([before_row])
        first = max(int(np.searchsorted(self._index, self._partners(rows)[0] - 2 * REACH)) - 1, 0)
        self._index, self._arrival_ns = self._index[first:], self._arrival_ns[first:]
        self._codes = self._codes[first:]
        self._tracker.forget(self.clock.local_ns(rows)[0])

    def read(self, start: int, stop: int) -> Codes:
        partners = self._partners(np.arange(start, stop)).clip(0)
        first = int(partners.min()) - REACH
        wanted = np.arange(first, int(partners.max()) + REACH + 2).clip(0)
        held = self._codes[(np.searchsorted(self._index, wanted, "right") - 1).clip(0)]
        return bipolar(interpolate(held, partners - first), self._own.read(start, stop), self.bits)

    def is_paired(self, first_rows: Integers, last_rows: Integers, by_ns: Integers) -> Flags:
        """Say for each span whether all the primary's rows that it needs had come by then."""
        lowest = (self._partners(first_rows).astype(np.int64) + 1 - REACH).clip(0)
        highest = self._partners(last_rows).astype(np.int64).clip(0) + REACH
        start, stop = np.searchsorted(self._index, [lowest, highest + 1])
        is_whole = stop - start == highest + 1 - lowest
        return np.asarray(is_whole & (self._arrival_ns[stop - 1] <= by_ns))

    def _partners(self, rows: Integers) -> Floats:
        """Return where these rows are thought to fall among the primary's."""
        local_ns = self.clock.local_ns(rows)
        elapsed_ns = local_ns + self._tracker.offsets_ns(local_ns) - self._primary_start_ns
        return elapsed_ns * (self.clock.rate_hz / SECOND_NS)


class MixingFramer:
    """The secondary's `Framer`: it holds each frame back until the primary's samples can be there.

    That wait is the time that the primary takes to make its own frame, and then `patience_ns`.
    A frame whose samples from the primary have not arrived by then is invalid.
    """

    def __init__(self, framer: Framer, mixer: Mixer, patience_ns: int, cycles: Part) -> None:
        self.rows_per_frame, self.active_channels = framer.rows_per_frame, framer.active_channels
        self.frame_ns = (framer.rows_per_frame + FILTER_REACH) * SECOND_NS // mixer.clock.rate_hz
        self.wait_ns = self.frame_ns + patience_ns
        self._framer, self.mixer, self._cycles = framer, mixer, cycles

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        frames = self._framer.make(first_row, stop_row, total_rows)
        table, due_ns = frames.table, frames.table["ready_ns"] + self.wait_ns
        last_rows = table["first_row"] + table["rows"] - 1
        table["is_invalid"] = ~self.mixer.is_paired(table["first_row"], last_rows, due_ns)
        # The last frames go as the run ends, as if it had waited for them.
        table["ready_ns"] = np.minimum(
            due_ns, self.mixer.clock.times_ns(np.array([total_rows - 1]))
        )
        # Decoding the primary's frame is taken to cost what coding this one does.
        table["cycles"] = (
            2 * table["cycles"] + self._cycles["per_product"] * PRODUCTS * table["rows"]
        )
        return frames
