"""The two-way time sync protocol, as a SimPy process for each node.

The secondary sends two messages and notes when it sent them. The primary time-stamps their
arrivals, and replies with both stamps and the time of its reply. A node reads time only from its
own timer. Only `SyncMedium` knows true time.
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
_MAX_FLIGHT_NS = 400  # 120 m
_MAX_SKEW = 2e-3


@dataclass(frozen=True, slots=True)
class ExchangeResult:
    """What the secondary measures in one exchange."""

    at_ns: float  # by the secondary's clock
    offset_ns: float  # the primary's clock minus the secondary's
    rate_ratio: float  # the secondary's clock rate over the primary's; z in the paper
    propagation_ns: float  # the time of flight, one way


def measure(sent_ns: tuple[float, float], reply: Message, returned_ns: float) -> ExchangeResult:
    """Compute the clock offset, rate ratio and time of flight from one exchange's time stamps.

    `sent_ns` is when the secondary sent its two messages, and `returned_ns` is when the reply
    arrived, both by the secondary's clock.
    """
    first_ns, second_ns, replied_ns = reply.stamps_ns
    rate_ratio = (sent_ns[1] - sent_ns[0]) / (second_ns - first_ns)
    propagation_ns = (returned_ns - sent_ns[1] - rate_ratio * (replied_ns - second_ns)) / 2
    at_ns = (sent_ns[1] + returned_ns) / 2
    return ExchangeResult(at_ns, (second_ns + replied_ns) / 2 - at_ns, rate_ratio, propagation_ns)


class Primary:
    """The node whose clock is the reference. It only replies to the secondary.

    It starts to sample at `start_ns`, when the first message of a triggering exchange arrives.
    """

    def __init__(self, radio: SyncRadio) -> None:
        self.start_ns = 0.0
        self._radio = radio

    def reply_to_exchanges(self) -> ProcessGenerator:
        """The SimPy process that replies to every exchange of which both messages arrive."""
        first, first_ns = None, 0.0
        while True:
            message, stamp_ns = yield self._radio.receive()
            if message.part == 0:
                first, first_ns = message, stamp_ns
            elif first and first.exchange == message.exchange:
                if first.triggers:
                    self.start_ns = first_ns
                reply_ns = yield from self._radio.wait_until(stamp_ns + self._radio.turnaround_ns)
                self._radio.send(Message(message.exchange, REPLY, (first_ns, stamp_ns, reply_ns)))


class Secondary:
    """The node that starts every exchange, and tracks the primary's clock.

    It makes a few exchanges to learn the skew, then one that triggers sampling on both nodes, and
    then periodic ones. `on_measured` is called with the result of each exchange that it accepts.
    """

    def __init__(
        self,
        radio: SyncRadio,
        settings: SyncSettings,
        on_measured: Callable[[ExchangeResult], None],
    ) -> None:
        self.start_ns = self.primary_start_ns = 0.0
        self.exchanges = self.lost = self.rejected = 0
        self.tracker = ClockTracker(radio.stamp_error_ns)
        self._radio, self._settings, self._on_measured = radio, settings, on_measured

    def trigger(self) -> ProcessGenerator:
        """The SimPy process that learns the skew and then starts sampling on both nodes.

        With `sync.method = none`, this common start is their only synchronisation.
        """
        is_two_way = self._settings.method == "two-way"
        for number in range(_WARM_UP_EXCHANGES if is_two_way else 0):
            yield from self._exchange_with_retries(itertools.count(), triggers=False)
            yield from self._radio.wait_until(self._radio.now_ns + _FIRST_INTERVAL_NS * 2**number)
        yield from self._exchange_with_retries(itertools.count(), triggers=True)

    def keep_in_sync(self) -> ProcessGenerator:
        """The SimPy process that makes the periodic exchanges, after `trigger` has finished."""
        # The interval keeps doubling: a skew estimate is good for about as long as it was measured.
        interval_ns = _FIRST_INTERVAL_NS * 2.0**_WARM_UP_EXCHANGES
        due_ns = self.start_ns
        while self._settings.method == "two-way":
            interval_ns = min(2 * interval_ns, self._settings.interval_s * SECOND_NS)
            due_ns = max(due_ns + interval_ns, self._radio.now_ns)
            yield from self._radio.wait_until(due_ns)
            yield from self._exchange_with_retries(range(1 + _RETRIES), triggers=False)

    def _exchange_with_retries(
        self, attempts: Iterable[int], *, triggers: bool
    ) -> ProcessGenerator:
        for _ in attempts:
            if (yield from self._exchange(triggers)):
                return
            yield from self._radio.wait_until(self._radio.now_ns + _RETRY_NS)

    def _exchange(self, triggers: bool) -> ProcessGenerator:
        """Make one exchange, and return whether it gave a result that was accepted."""
        radio, number = self._radio, self.exchanges
        self.exchanges += 1
        first_ns = yield from radio.wait_until(radio.now_ns + radio.turnaround_ns)
        radio.send(Message(number, 0, triggers=triggers))
        second_ns = yield from radio.wait_until(first_ns + _SPACING_NS + radio.turnaround_ns)
        radio.send(Message(number, 1))
        answer = yield from radio.receive_within(3 * radio.turnaround_ns + _SPACING_NS)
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
        """Return false if the flight or the skew is impossible, as a late stamp makes them."""
        margin_ns = 8 * self._radio.stamp_error_ns
        return (
            abs(measured.propagation_ns) <= _MAX_FLIGHT_NS + margin_ns
            and abs(measured.rate_ratio - 1) <= _MAX_SKEW + margin_ns / _SPACING_NS
        )
