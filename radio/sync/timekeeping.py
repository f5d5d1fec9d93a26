"""The sync protocol at work, and its errors against true time, which no node can see."""

import math
from collections.abc import Iterator

import numpy as np
import simpy

from eegtwin.radio.link import RadioChip
from eegtwin.radio.sync.medium import SyncMedium
from eegtwin.radio.sync.protocol import ExchangeResult, Primary, Secondary
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import MS_NS, SECOND_NS
from eegtwin.traces.loss import LossTrace

_PROBE_NS = 100 * MS_NS
_STEP_NS = 600 * SECOND_NS
_BINS = 600
_TRIGGER_WITHIN_S = 300


class SyncSession:
    """Making one runs the start-up. Its time zero is when the secondary starts to sample."""

    def __init__(
        self,
        settings: SyncSettings,
        chip: RadioChip,
        loss: Iterator[LossTrace],
        seed: int,
        duration_ns: int,
    ) -> None:
        self._env = env = simpy.Environment()
        self.air = air = SyncMedium(env, settings, chip, loss, seed)
        self._flights, self._flight_squares = 0, 0.0
        self.primary = Primary(air.primary)
        self.secondary = Secondary(air.secondary, settings, self._note_flight)
        env.process(self.primary.live())
        trigger = env.process(self.secondary.trigger())
        env.run(trigger | env.timeout(_TRIGGER_WITHIN_S * SECOND_NS))
        if trigger.is_alive:
            raise InputError(
                f"the nodes could not start within {_TRIGGER_WITHIN_S} s, because too few sync "
                "messages came through; lower sync.lost_fraction or the channel's loss"
            )
        env.process(self.secondary.live())
        self.zero_ns = float(air.secondary.clock.true_ns(self.secondary.start_ns))
        self.duration_ns, self._probes, self._offset_squares = duration_ns, 0, 0.0
        # The least and the greatest error in each part of the run.
        self.offset_range_ns = np.full((2, min(_BINS, -(-duration_ns // _PROBE_NS))), np.nan)

    @property
    def offset_rms_ns(self) -> float:
        return math.sqrt(self._offset_squares / self._probes)

    @property
    def offset_max_ns(self) -> float:
        return float(np.nanmax(abs(self.offset_range_ns)))

    @property
    def propagation_rms_ns(self) -> float:
        """Over the single exchanges that the secondary accepted."""
        return math.sqrt(self._flight_squares / self._flights)

    def run(self) -> None:
        """Run to the end with no signal to align, so that no past estimate need be kept."""
        for time_ns in range(_STEP_NS, self.duration_ns + _STEP_NS, _STEP_NS):
            self.run_until(time_ns)
            self.secondary.tracker.forget(self.air.secondary.now_ns - SECOND_NS)

    def run_until(self, time_ns: int) -> None:
        time_ns = min(time_ns, self.duration_ns)
        if self.zero_ns + time_ns > self._env.now:
            self._env.run(self.zero_ns + time_ns)
        probes_ns = np.arange(self._probes * _PROBE_NS, time_ns, _PROBE_NS)
        if probes_ns.size:
            true_ns = np.add(self.zero_ns, probes_ns, dtype=np.float64)
            leads_ns = self.air.secondary.clock.lead_ns(true_ns)
            errors_ns = self.secondary.tracker.offsets_ns(true_ns + leads_ns)
            errors_ns -= self.air.primary.clock.lead_ns(true_ns) - leads_ns
            self._probes += errors_ns.size
            self._offset_squares += float(errors_ns @ errors_ns)
            least, greatest = self.offset_range_ns
            bins = (probes_ns / self.duration_ns * least.size).astype(np.int64)
            np.fmin.at(least, bins, errors_ns)
            np.fmax.at(greatest, bins, errors_ns)

    def _note_flight(self, measured: ExchangeResult) -> None:
        self._flights += 1
        self._flight_squares += (measured.propagation_ns - self.air.flight_ns) ** 2
