"""The sampler of a node whose clock runs free, and so drifts away from true time."""

import math
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import SampleClock
from eegtwin.firmware_model.two_node.electrode import Electrode
from eegtwin.radio.sync.clock import NodeClock
from eegtwin.radio.sync.session import SyncSession
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.units import SECOND_NS


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeClock(SampleClock):
    """The `SampleClock` of a node, which follows that node's drifting `clock`.

    Row 0 is taken when `clock` shows `start_ns`. The run's time zero is the true time `zero_ns`.
    """

    clock: NodeClock
    start_ns: float
    zero_ns: float

    def local_ns(self, rows: Integers) -> Floats:
        """Return what the node's own clock shows when these rows are taken."""
        return self.start_ns + rows * (SECOND_NS / self.rate_hz)

    def instants_ns(self, rows: Integers) -> Floats:
        """Return the run's time, unrounded, when these rows are taken.

        Within each second, the drift is taken to be linear.
        """
        if not rows.size:
            return np.zeros(0)
        seconds = np.arange(rows.min() // self.rate_hz, rows.max() // self.rate_hz + 2)
        second_marks_ns = self.clock.true_ns(self.local_ns(seconds * self.rate_hz)) - self.zero_ns
        return np.asarray(np.interp(rows, seconds * self.rate_hz, second_marks_ns))

    def times_ns(self, rows: Integers) -> Integers:
        """Return `instants_ns` rounded to whole nanoseconds, and never before time zero."""
        return np.rint(self.instants_ns(rows)).clip(0).astype(np.int64)

    def elapsed_ns(self, instants_ns: Floats | float) -> Floats:
        """Return how far the node's own clock has run since row 0, at these times of the run."""
        true_ns = instants_ns + self.zero_ns
        return np.asarray(true_ns + self.clock.lead_ns(true_ns) - self.start_ns)

    def rows_before(self, time_ns: int) -> int:
        """Count the rows taken strictly before `time_ns`."""
        elapsed_ns = float(self.elapsed_ns(time_ns))
        near = max(math.floor(elapsed_ns * self.rate_hz / SECOND_NS) - 1, 0)
        return near + int((self.times_ns(near + np.arange(4)) < time_ns).sum())


def free_clocks(session: SyncSession, rate_hz: int) -> tuple[FreeClock, FreeClock]:
    """Return the primary's and the secondary's sample clocks, as `session` has started them."""
    primary, secondary = (
        FreeClock(rate_hz, clock=radio.clock, start_ns=node.start_ns, zero_ns=session.zero_ns)
        for radio, node in (
            (session.medium.primary, session.primary),
            (session.medium.secondary, session.secondary),
        )
    )
    return primary, secondary


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeSampler:
    """The `SampleSource` of one node: it samples its electrodes at the times of its own clock."""

    channels: tuple[str, ...]
    clock: FreeClock
    bits: int
    electrodes: tuple[Electrode, ...]
    spare_bits: int = 0  # that a code has below the step of `bits`
    # The recording plays at the pace of this clock, from its row 0 on. None is true time.
    pace: FreeClock | None = None

    def read(self, start: int, stop: int) -> Codes:
        """Return the rows from `start` up to `stop`, as [channel, row]."""
        instants_ns = self.clock.instants_ns(np.arange(start, stop))
        played_ns = self.pace.elapsed_ns(instants_ns) if self.pace else instants_ns
        return np.array(
            [one.sample(played_ns, self.bits, self.spare_bits) for one in self.electrodes]
        )
