"""The two-way exchange, as a SimPy process for each node.

The secondary sends two stamped messages. The primary stamps their arrivals and replies with both
stamps and its own delay. A node reads time only from its own timer; `Air` alone knows true time.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from simpy.events import ProcessGenerator

from eegtwin.radio.sync.medium import REPLY, Message, SyncRadio
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.radio.sync.tracker import ClockTracker
from eegtwin.traces.base.units import MS_NS, SECOND_NS

_SPACING_NS = 4 * MS_NS  # between the secondary's two messages
_RETRY_NS = 50 * MS_NS
_RETRIES = 2
_FIRST_INTERVAL_NS = 50 * MS_NS
_WARM_UP_EXCHANGES = 5
_LONGEST_FLIGHT_NS = 400  # 120 m
_WIDEST_SKEW = 2e-3


@dataclass(frozen=True, slots=True)
class ExchangeResult:
    at_ns: float  # by the secondary's clock
    offset_ns: float  # the primary's clock less the secondary's
    rate_ratio: float  # the paper's z
    propagation_ns: float


def measure(sent_ns: tuple[float, float], reply: Message, returned_ns: float) -> ExchangeResult:
    """Work out an exchange from the secondary's stamps and those in the primary's reply."""
    first_ns, second_ns, replied_ns = reply.stamps_ns
    rate_ratio = (sent_ns[1] - sent_ns[0]) / (second_ns - first_ns)
    propagation_ns = (returned_ns - sent_ns[1] - rate_ratio * (replied_ns - second_ns)) / 2
    at_ns = (sent_ns[1] + returned_ns) / 2
    return ExchangeResult(at_ns, (second_ns + replied_ns) / 2 - at_ns, rate_ratio, propagation_ns)


class Primary:
    """It answers, and starts to sample at the first message of the exchange that triggers it."""

    def __init__(self, port: SyncRadio) -> None:
        self.start_ns = 0.0
        self._port = port

    def live(self) -> ProcessGenerator:
        first, first_ns = None, 0.0
        while True:
            message, stamp_ns = yield self._port.receive()
            if message.part == 0:
                first, first_ns = message, stamp_ns
            elif first and first.exchange == message.exchange:
                if first.triggers:
                    self.start_ns = first_ns
                reply_ns = yield from self._port.wait_until(stamp_ns + self._port.turnaround_ns)
                self._port.send(Message(message.exchange, REPLY, (first_ns, stamp_ns, reply_ns)))


class Secondary:
    """It leads: a few exchanges to learn the skew, one that triggers collection, then the rest."""

    def __init__(
        self, port: SyncRadio, settings: SyncSettings, on_measured: Callable[[ExchangeResult], None]
    ) -> None:
        self.start_ns = self.primary_start_ns = 0.0
        self.exchanges = self.lost = self.rejected = 0
        self.tracker = ClockTracker(port.stamp_error_ns)
        self._port, self._settings, self._on_measured = port, settings, on_measured

    def trigger(self) -> ProcessGenerator:
        """Start both nodes. With no sync, that start is all that they share."""
        is_two_way = self._settings.method == "two-way"
        for number in range(_WARM_UP_EXCHANGES if is_two_way else 0):
            yield from self._insist(itertools.count(), triggers=False)
            yield from self._port.wait_until(self._port.now_ns + _FIRST_INTERVAL_NS * 2**number)
        yield from self._insist(itertools.count(), triggers=True)

    def live(self) -> ProcessGenerator:
        # The intervals go on doubling, because a skew holds only for about as long as it was seen.
        interval_ns = _FIRST_INTERVAL_NS * 2.0**_WARM_UP_EXCHANGES
        due_ns = self.start_ns
        while self._settings.method == "two-way":
            interval_ns = min(2 * interval_ns, self._settings.interval_s * SECOND_NS)
            due_ns = max(due_ns + interval_ns, self._port.now_ns)
            yield from self._port.wait_until(due_ns)
            yield from self._insist(range(1 + _RETRIES), triggers=False)

    def _insist(self, attempts: Iterable[int], *, triggers: bool) -> ProcessGenerator:
        for _ in attempts:
            if (yield from self._exchange(triggers)):
                return
            yield from self._port.wait_until(self._port.now_ns + _RETRY_NS)

    def _exchange(self, triggers: bool) -> ProcessGenerator:
        port, number = self._port, self.exchanges
        self.exchanges += 1
        first_ns = yield from port.wait_until(port.now_ns + port.turnaround_ns)
        port.send(Message(number, 0, triggers=triggers))
        second_ns = yield from port.wait_until(first_ns + _SPACING_NS + port.turnaround_ns)
        port.send(Message(number, 1))
        answer = yield from port.receive_within(3 * port.turnaround_ns + _SPACING_NS)
        if answer is None or answer[0].exchange != number:
            self.lost += 1
            return False
        measured = measure((first_ns, second_ns), *answer)
        if not self._is_plausible(measured):
            self.rejected += 1
            return False
        self._on_measured(measured)
        if triggers:
            self.start_ns, self.primary_start_ns = first_ns, answer[0].stamps_ns[0]
        self.tracker.update(measured.at_ns, measured.offset_ns)
        return True

    def _is_plausible(self, measured: ExchangeResult) -> bool:
        """A late stamp shows as a flight or a skew that no two nodes on one head could have."""
        margin_ns = 8 * self._port.stamp_error_ns
        return (
            abs(measured.propagation_ns) <= _LONGEST_FLIGHT_NS + margin_ns
            and abs(measured.rate_ratio - 1) <= _WIDEST_SKEW + margin_ns / _SPACING_NS
        )
