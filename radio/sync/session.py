"""Run the sync protocol, and measure its errors against true time, which no node can see."""

import math
from collections.abc import Iterator

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from eegtwin.radio.link import RadioChip
from eegtwin.radio.sync.medium import SyncMedium
from eegtwin.radio.sync.protocol import ExchangeResult, Primary, Secondary
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import MS_NS, SECOND_NS
from eegtwin.traces.loss import LossTrace

_PROBE_NS = 100 * MS_NS  # between two measurements of the error
_STEP_NS = 600 * SECOND_NS
_BINS = 600
_TRIGGER_WITHIN_S = 300


class SyncSession:
    """The two nodes' sync processes, in an environment `env` that their headsets can join.

    The constructor runs the start-up. The run's time zero is when the secondary starts to sample,
    which is `zero_ns` in the environment. `offset_range_ns` gets the smallest and the largest
    error of the secondary's estimate in each of up to 600 equal parts of the run.
    """

    def __init__(
        self,
        settings: SyncSettings,
        chip: RadioChip,
        loss: Iterator[LossTrace],
        seed: int,
        duration_ns: int,
    ) -> None:
        self.env = env = simpy.Environment()
        self.medium = medium = SyncMedium(env, settings, chip, loss, seed)
        self._flights, self._flight_squares = 0, 0.0
        self.primary = Primary(medium.primary)
        self.secondary = Secondary(medium.secondary, settings, self._note_flight)
        answering = env.process(self.primary.reply_to_exchanges())
        trigger = env.process(self.secondary.trigger())
        env.run(trigger | env.timeout(_TRIGGER_WITHIN_S * SECOND_NS))
        if trigger.is_alive:
            raise InputError(
                f"the nodes could not start within {_TRIGGER_WITHIN_S} s, because too few sync "
                "messages arrived; lower sync.lost_fraction or the radio channel's loss"
            )
        self._processes = answering, env.process(self.secondary.keep_in_sync())
        self.zero_ns = float(medium.secondary.clock.true_ns(self.secondary.start_ns))
        self.duration_ns, self._probes, self._offset_squares = duration_ns, 0, 0.0
        self.offset_range_ns = np.full((2, min(_BINS, -(-duration_ns // _PROBE_NS))), np.nan)

    @property
    def offset_rms_ns(self) -> float:
        """The RMS error of the secondary's estimate of the primary's clock."""
        return math.sqrt(self._offset_squares / self._probes)

    @property
    def offset_max_ns(self) -> float:
        """The largest error of that estimate, in either direction."""
        return float(np.nanmax(abs(self.offset_range_ns)))

    @property
    def propagation_rms_ns(self) -> float:
        """The RMS error of the time of flight, over the exchanges that the secondary accepted."""
        return math.sqrt(self._flight_squares / self._flights)

    def reached(self, time_ns: int) -> simpy.Event:
        """Return an event that fires when the protocol has run to `time_ns` after time zero."""
        return self.env.timeout(max(self.zero_ns + time_ns - self.env.now, 0))

    def run_alone(self) -> None:
        """Run to the end with no headsets, and so with no need to keep past estimates."""
        self.env.run(self.env.process(self.measure_errors(_STEP_NS, keep_estimates=False)))

    def measure_errors(self, step_ns: int, *, keep_estimates: bool = True) -> ProcessGenerator:
        """A process that measures the errors after each step, and stops the protocol at the end."""
        for time_ns in range(step_ns, self.duration_ns + step_ns, step_ns):
            yield self.reached(min(time_ns, self.duration_ns))
            self._probe_until(min(time_ns, self.duration_ns))
            if not keep_estimates:
                self.secondary.tracker.forget(self.medium.secondary.now_ns - SECOND_NS)
        for process in self._processes:
            if process.is_alive:
                process.defused = True  # so that SimPy does not take the interrupt for a failure
                process.interrupt()

    def _probe_until(self, time_ns: int) -> None:
        probes_ns = np.arange(self._probes * _PROBE_NS, time_ns, _PROBE_NS)
        if probes_ns.size:
            true_ns = np.add(self.zero_ns, probes_ns, dtype=np.float64)
            leads_ns = self.medium.secondary.clock.lead_ns(true_ns)
            errors_ns = self.secondary.tracker.offsets_ns(true_ns + leads_ns)
            errors_ns -= self.medium.primary.clock.lead_ns(true_ns) - leads_ns
            self._probes += errors_ns.size
            self._offset_squares += float(errors_ns @ errors_ns)
            smallest, largest = self.offset_range_ns
            bins = (probes_ns / self.duration_ns * smallest.size).astype(np.int64)
            np.fmin.at(smallest, bins, errors_ns)
            np.fmax.at(largest, bins, errors_ns)

    def _note_flight(self, measured: ExchangeResult) -> None:
        self._flights += 1
        self._flight_squares += (measured.propagation_ns - self.medium.flight_ns) ** 2
