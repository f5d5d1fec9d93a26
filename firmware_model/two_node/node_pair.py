"""Two nodes and their sync protocol, as processes in one SimPy environment.

The primary sends its samples to the secondary, which subtracts its own and sends the difference on:
Figure 3 of Wu and Wen. Nothing flows back along that path, so the nodes need not stop for each of
the protocol's messages. After each long step of the protocol the primary catches up with it, and
then the secondary does, to a little earlier. The secondary still uses only what had arrived, and
what it had measured, at the time that it makes a frame.
"""

import itertools
from collections.abc import Callable

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.two_node.mixer import MixingFramer
from eegtwin.radio.sync.session import SyncSession
from eegtwin.traces.base.units import NEVER_NS, SECOND_NS
from eegtwin.traces.meter import Phase

MAX_STEP_NS = 120 * SECOND_NS
_MIN_STEP_NS = SECOND_NS // 10
_STEPS_PER_LIFE = 500  # sync is charged a step ahead, so a small battery needs short steps
_RECEIVER_DELAY_NS = 30 * SECOND_NS  # more than a receiver holds back to fill in skipped samples


def step_for(headset: Headset, max_step_ns: int) -> int:
    """Return how far the sync protocol may run ahead of a node, given the node's battery."""
    max_life_ns = SECOND_NS / headset.state.drain_per_s
    return int(min(max_step_ns, max(max_life_ns / _STEPS_PER_LIFE, _MIN_STEP_NS)))


class NodePair:
    """Two headsets that run together. Each is charged for its part in the sync and in their link.

    `framer` is the secondary's. The run ends early if either battery empties.
    """

    def __init__(
        self,
        session: SyncSession,
        primary: Headset,
        secondary: Headset,
        framer: MixingFramer,
        max_step_ns: int,
    ) -> None:
        self._session, self._primary, self._secondary = session, primary, secondary
        primary.decoupled = secondary.decoupled = True
        self._mixer = framer.mixer
        self._lag_ns = framer.frame_ns + framer.wait_ns + _RECEIVER_DELAY_NS
        self._step_ns = step_for(primary, max_step_ns)
        # Each entry is a time, and the secondary's energy until then for sync and as BLE central.
        self._costs = [(0, session.medium.secondary.spent_j, 0.0)]
        self._paid_sync_j = self._paid_central_j = 0.0
        self._primary_steps = simpy.Store(session.env)

    def run(self, progress: Callable[[float], None]) -> None:
        """Run to the end. `progress` is called with the fraction that is done."""
        env = self._session.env
        env.process(self._session.measure_errors(self._step_ns))
        env.process(self._run_primary())
        env.run(env.process(self._run_secondary(progress)))

    def _run_primary(self) -> ProcessGenerator:
        """The primary's process: catch up with each step of the sync protocol, and report it."""
        primary, medium, paid_j = self._primary, self._session.medium, 0.0
        for stop_ns in itertools.count(self._step_ns, self._step_ns):
            yield self._session.reached(stop_ns)
            if not primary.finished.triggered:
                primary.charge("sync", medium.primary.spent_j - paid_j)
                paid_j = medium.primary.spent_j
                yield from primary.run(stop_ns)
            yield self._primary_steps.put(stop_ns)

    def _run_secondary(self, progress: Callable[[float], None]) -> ProcessGenerator:
        """The secondary's process: follow each step of the primary, `_lag_ns` behind it."""
        secondary, stop_ns = self._secondary, 0
        while not secondary.finished.triggered:
            if stop_ns - self._lag_ns >= min(secondary.duration_ns, self._primary_empty_ns):
                yield from self._advance_secondary(stop_ns + self._lag_ns)  # to send the last frame
                return
            stop_ns = yield self._primary_steps.get()
            sync_j, central_j = self._session.medium.secondary.spent_j, _central_j(self._primary)
            self._costs.append((min(stop_ns, secondary.duration_ns), sync_j, central_j))
            yield from self._advance_secondary(stop_ns - self._lag_ns)
            self._mixer.forget(int(secondary.state.framed_rows) - FILTER_REACH)
            progress(secondary.sampled_ns / secondary.duration_ns)

    def _advance_secondary(self, until_ns: int) -> ProcessGenerator:
        """Charge the secondary for sync and for receiving up to `until_ns`, and run it that far."""
        until_ns = min(until_ns, self._primary_empty_ns)
        times_ns, *costs_j = np.array(self._costs).T
        sync_j, central_j = (float(np.interp(until_ns, times_ns, one)) for one in costs_j)
        del self._costs[: max(int(times_ns.searchsorted(until_ns)) - 1, 0)]
        self._secondary.charge("sync", sync_j - self._paid_sync_j)
        self._secondary.charge("radio", central_j - self._paid_central_j)
        self._paid_sync_j, self._paid_central_j = sync_j, central_j
        yield from self._secondary.run(until_ns)

    @property
    def _primary_empty_ns(self) -> int:
        """When the primary's battery emptied, or NEVER_NS if it has not."""
        return self._primary.now_ns if self._primary.battery_empty.triggered else NEVER_NS


def _central_j(primary: Headset) -> float:
    """Estimate the energy of the BLE central at the other end of the primary's link.

    It is the primary's own radio energy, with the times of sending and receiving swapped.
    """
    meter, link = primary.ledger.meter, primary.radio.link
    sent_j, received_j = meter.spent_j[Phase.TRANSMIT], meter.spent_j[Phase.RECEIVE]
    ratio = link.receive_w / link.transmit_w
    return float(meter.radio_j + sent_j * (ratio - 1) + received_j * (1 / ratio - 1))
