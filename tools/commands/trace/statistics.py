"""The packet loss statistics of section III-A of the decimation paper (Ren et al.)."""

from collections import Counter

import numpy as np

from eegtwin.radio.channel import LIGHT_LOSS
from eegtwin.radio.probing import Probes
from eegtwin.tools.commands.trace.result import Connections, TraceResult
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import HOUR_S, SECOND_NS
from eegtwin.traces.loss import LossTrace


class LossStatistics:
    """Running totals of packet loss, so that a long trace need not be held in memory."""

    def __init__(self) -> None:
        self.lossy_seconds: Counter[float] = Counter()  # counted by the fraction lost
        self.connections_s: Counter[float] = Counter()
        self.first_hour: Integers = np.zeros(0, np.int64)  # packets lost in each second
        self._connected_seconds = self._sent = self._lost = 0
        self._connected_ns = self._open_ns = self._end_ns = 0

    def add(self, probes: Probes) -> LossTrace:
        """Count the next probe packets, and return the same period as a loss trace."""
        packets, in_reach, lost = probes.by_second()
        if not self.first_hour.size:
            self.first_hour = (packets - in_reach + lost)[:HOUR_S]
        self._connected_seconds += int(np.count_nonzero(in_reach))
        self._sent += int(in_reach.sum())
        self._lost += int(lost.sum())
        self.lossy_seconds.update((lost[lost > 0] / in_reach[lost > 0]).tolist())

        trace = probes.as_trace()
        lengths_ns = np.diff(trace.edges_ns).tolist()
        for length_ns, connected in zip(lengths_ns, trace.connected, strict=True):
            if connected:
                self._connected_ns += length_ns
                self._open_ns += length_ns
            elif self._open_ns:
                self.connections_s[self._open_ns / SECOND_NS] += 1
                self._open_ns = 0
        self._end_ns = trace.end_ns
        return trace

    def result(self, source: str, scenario: Scenario, warnings: list[str]) -> TraceResult:
        """Return the statistics of all that was added. `source` names what was measured."""
        lossy = self.lossy_seconds.total()
        light = sum(count for lost, count in self.lossy_seconds.items() if lost < LIGHT_LOSS)
        return TraceResult(
            source=source,
            duration_s=self._end_ns / SECOND_NS,
            connected_fraction=self._connected_ns / self._end_ns,
            lost_percent=100 * self._lost / self._sent if self._sent else None,
            lossy_seconds_percent=100 * lossy / self._connected_seconds if self._sent else None,
            light_loss_share=light / lossy if lossy else None,
            connections=Connections(
                count=self.connections_s.total(),
                shortest_s=min(self.connections_s, default=None),
                longest_s=max(self.connections_s, default=None),
            ),
            scenario=scenario,
            warnings=warnings,
        )
