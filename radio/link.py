"""What every kind of link shares: the chip's figures, the message being sent, and counters.

A link is a state machine that sends one message at a time. Its owner hands it a message with
`offer`, and calls `step_radio` whenever the time reaches `next_ns`. Both are in radio.py.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

from eegtwin.radio.settings import Phy
from eegtwin.traces.base.kernels import Record


class LinkOutcome(IntEnum):
    """What one action of a link has to report to its owner."""

    NOTHING = 0
    DELIVERED = 1  # the whole message has arrived
    LOST = 2  # the message was sent once, did not arrive, and will not be repeated
    CONNECTED = 3  # the link came up
    DROPPED = 4  # the link went down


@dataclass(frozen=True, slots=True, kw_only=True)
class RadioChip:
    """The power and timing of a radio chip, at the scenario's supply, regulator and TX power.

    Each power is that of the whole chip, above its power in sleep.
    """

    transmit_w: float
    receive_1m_w: float
    receive_2m_w: float
    turnaround_w: float  # while the radio ramps up, or switches between receive and transmit
    overhead_w: float  # while the chip wakes up before an event, and winds down after it
    cpu_w: float
    wake_ns: int
    ramp_ns: int
    wind_down_ns: int
    stack_ns_per_packet: int  # CPU time of the protocol stack, for each packet with data
    guard_ns: int  # kept free before the next BLE connection event
    sensitivity_dbm: Mapping[str, float]  # by PHY


class Link(Record):
    """The part of a link that its owner sees, whatever the kind of radio.

    The three groups of fields are the link's status, its counters since the start of the run, and a
    copy of the `RadioChip` figures that the kernels need.
    """

    next_ns: int  # when the next action is due
    up: bool  # connected to the receiver
    takes_data: bool  # accepts messages; a link with no acknowledgements does so even when down
    message_bytes: int  # left to send of the current message; 0 if there is none

    events: int  # BLE connection and advertising events, or packets on the other links
    packets: int  # attempts that carried data
    failures: int  # those attempts that failed
    delivered_bytes: int

    transmit_w: float
    receive_w: float
    turnaround_w: float
    overhead_w: float
    cpu_w: float
    wake_ns: int
    ramp_ns: int
    wind_down_ns: int
    stack_ns_per_packet: int


def new_link(chip: RadioChip, phy: Phy) -> Link:
    """Return a link that is up and has no message."""
    return Link.new(
        up=True,
        takes_data=True,
        transmit_w=chip.transmit_w,
        receive_w=chip.receive_2m_w if phy == "2M" else chip.receive_1m_w,
        turnaround_w=chip.turnaround_w,
        overhead_w=chip.overhead_w,
        cpu_w=chip.cpu_w,
        wake_ns=chip.wake_ns,
        ramp_ns=chip.ramp_ns,
        wind_down_ns=chip.wind_down_ns,
        stack_ns_per_packet=chip.stack_ns_per_packet,
    )
