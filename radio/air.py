"""The state of the radio channel at one moment, and whether a packet sent then is lost.

A radio channel is a series of spans: periods in which the reach and the loss rate are constant.
channel.py supplies the spans a piece at a time, so that memory does not grow with the run.
"""

from collections.abc import Iterator

from eegtwin.radio.channel import PROBES_PER_S
from eegtwin.traces.base.hashing import hashed_uniform, mix
from eegtwin.traces.base.kernels import Flags, Floats, Integers, Record, kernel
from eegtwin.traces.base.randomness import random_key
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace

ChannelSpans = tuple[Integers, Flags, Floats]  # a LossTrace's edges_ns, connected, lost_fraction


class ChannelState(Record):
    """The radio channel during the current span. Kernels call it `air`."""

    key: int  # seeds the random draws that decide which packets are lost
    span: int  # the index of the current span
    until_ns: int  # when that span ends
    in_reach: bool  # whether the receiver is within range
    loss_probability: float
    missed_fraction: float  # the share of those losses in which the packet is not heard at all


def new_channel_state(seed: int, missed_fraction: float = 0.0) -> ChannelState:
    """Return a state that the first call of `update_channel_state` fills in."""
    return ChannelState.new(key=random_key(seed, "attempts"), missed_fraction=missed_fraction)


class ChannelCursor:
    """A reader of an endless radio channel, which holds only the piece for the current time."""

    def __init__(self, pieces: Iterator[LossTrace]) -> None:
        self._pieces = pieces
        self.piece = next(pieces)

    def spans_at(self, now_ns: int, air: ChannelState) -> ChannelSpans:
        """Return the spans of the piece that covers `now_ns`, which must never go backwards.

        On moving to a new piece, this resets `air` to that piece's first span.
        """
        while self.piece.end_ns <= now_ns:
            self.piece = next(self._pieces)
            air.span = 0
        return self.piece.edges_ns, self.piece.connected, self.piece.lost_fraction


@kernel
def update_channel_state(air: ChannelState, spans: ChannelSpans, now_ns: int) -> None:
    """Advance `air` to the span that covers `now_ns`, which must lie inside `spans`."""
    if now_ns >= air.until_ns:
        edges_ns, connected, lost_fraction = spans
        while edges_ns[air.span + 1] <= now_ns:
            air.span += 1
        air.until_ns = edges_ns[air.span + 1]
        air.in_reach = connected[air.span]
        air.loss_probability = lost_fraction[air.span]


@kernel
def attempt_fails(air: ChannelState, now_ns: int, other_survival: float) -> bool:
    """Return whether one attempt is lost, on a link that retries. Attempts are independent.

    `other_survival` is the probability that the attempt survives everything but the radio channel's
    own loss, such as a weak signal and Wi-Fi.
    """
    survival = (1.0 - air.loss_probability) * other_survival
    return survival < 1.0 and hashed_uniform(air.key, now_ns) >= survival


@kernel
def attempt_is_missed(air: ChannelState, now_ns: int, other_detection: float) -> bool:
    """Return whether an attempt that failed was not heard at all, and so gave no CRC error either.

    `other_detection` is the probability that a weak signal and Wi-Fi spare the access addresses.
    This uses the same random number as `attempt_fails`.
    """
    detection = (1.0 - air.loss_probability * air.missed_fraction) * other_detection
    return hashed_uniform(air.key, now_ns) >= detection


@kernel
def single_send_fails(air: ChannelState, now_ns: int) -> bool:
    """Return whether a packet is lost, on a link that sends each packet only once.

    Each second is divided into 128 slots. The slots are shuffled and the first ones fail, so a
    second with a lost fraction of 3/128 loses exactly three. This makes a recorded loss trace
    replay with the same losses.
    """
    if air.loss_probability == 0.0:
        return False
    second, within_ns = divmod(now_ns, SECOND_NS)
    rank = within_ns * PROBES_PER_S // SECOND_NS
    shuffle = mix(air.key ^ mix(second))
    for _ in range(3):  # each of the next two lines permutes the numbers 0 to 127
        rank = (rank * ((shuffle & 127) | 1) + (shuffle >> 7)) & 127
        rank ^= rank >> 3
        shuffle = mix(shuffle)
    return rank + shuffle / 2.0**32 < air.loss_probability * PROBES_PER_S
