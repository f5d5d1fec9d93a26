"""The channel at one moment, and whether a packet sent then is lost."""

from collections.abc import Iterator

from eegtwin.radio.channel import PROBES_PER_S
from eegtwin.traces.base.hashing import draw, mix
from eegtwin.traces.base.kernels import Flags, Floats, Integers, Record, kernel
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace

ChannelSpans = tuple[Integers, Flags, Floats]


class ChannelState(Record):
    key: int
    span: int
    until_ns: int
    in_reach: bool
    fail_chance: float


def new_channel_state(seed: int) -> ChannelState:
    return ChannelState.new(key=random_key(seed, "attempts"))


class ChannelCursor:
    """Hold the one piece of a channel that the present lies in."""

    def __init__(self, pieces: Iterator[LossTrace]) -> None:
        self._pieces = pieces
        self.piece = next(pieces)

    def spans_at(self, now_ns: int, air: ChannelState) -> ChannelSpans:
        while self.piece.end_ns <= now_ns:
            self.piece = next(self._pieces)
            air.span = 0
        return self.piece.edges_ns, self.piece.connected, self.piece.lost_fraction


@kernel
def update_channel_state(air: ChannelState, spans: ChannelSpans, now_ns: int) -> None:
    """Bring `air` forward to `now_ns`, which must lie inside `spans`."""
    if now_ns >= air.until_ns:
        edges_ns, connected, lost_fraction = spans
        while edges_ns[air.span + 1] <= now_ns:
            air.span += 1
        air.until_ns = edges_ns[air.span + 1]
        air.in_reach = connected[air.span]
        air.fail_chance = lost_fraction[air.span]


@kernel
def attempt_fails(air: ChannelState, now_ns: int, other_survival: float) -> bool:
    """Decide one attempt of a link that retries, independently of every other attempt."""
    survival = (1.0 - air.fail_chance) * other_survival
    return survival < 1.0 and draw(air.key, now_ns) >= survival


@kernel
def report_fails(air: ChannelState, now_ns: int) -> bool:
    """Decide one of a second's 128 reports.

    The second's slots are shuffled and the first ones fail, so a second with a lost fraction
    of 3/128 loses exactly three. That is what makes a recorded trace replay as it was.
    """
    if air.fail_chance == 0.0:
        return False
    second, within_ns = divmod(now_ns, SECOND_NS)
    rank = within_ns * PROBES_PER_S // SECOND_NS
    shuffle = mix(air.key ^ mix(second))
    for _ in range(3):  # each line maps 0..127 onto itself
        rank = (rank * ((shuffle & 127) | 1) + (shuffle >> 7)) & 127
        rank ^= rank >> 3
        shuffle = mix(shuffle)
    return rank + shuffle / 2.0**32 < air.fail_chance * PROBES_PER_S
