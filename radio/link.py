"""What every kind of link shares: the chip's figures, one message at a time, and counters.

A link is a state machine. Its owner sets `message_bytes` and calls the link's step at `next_ns`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

from eegtwin.traces.base.kernels import Record


class LinkOutcome(IntEnum):
    """What one step did."""

    NOTHING = 0
    DELIVERED = 1
    LOST = 2
    CONNECTED = 3
    DROPPED = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class RadioChip:
    """Whole-chip figures above sleep, at the scenario's supply, regulator and TX power."""

    transmit_w: float
    receive_1m_w: float
    receive_2m_w: float
    turnaround_w: float
    overhead_w: float
    cpu_w: float
    wake_ns: int
    ramp_ns: int
    wind_down_ns: int
    stack_ns_per_packet: int
    guard_ns: int
    sensitivity_dbm: Mapping[str, float]


class Link(Record):
    next_ns: int
    up: bool
    takes_data: bool  # a link with no acknowledgements does so even when it is not up
    message_bytes: int  # still to send

    events: int
    packets: int  # attempts that carried data
    failures: int  # those of them that failed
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


def new_link(chip: RadioChip, *, receive_w: float) -> Link:
    return Link.new(
        up=True,
        takes_data=True,
        transmit_w=chip.transmit_w,
        receive_w=receive_w,
        turnaround_w=chip.turnaround_w,
        overhead_w=chip.overhead_w,
        cpu_w=chip.cpu_w,
        wake_ns=chip.wake_ns,
        ramp_ns=chip.ramp_ns,
        wind_down_ns=chip.wind_down_ns,
        stack_ns_per_packet=chip.stack_ns_per_packet,
    )
