"""The link of a board with no radio, which writes each message to a memory that is read later.

A message counts as delivered once it is written. When the memory is full, later messages are lost.
"""

from eegtwin.radio.link import Link, LinkOutcome
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.base.units import NEVER_NS
from eegtwin.traces.meter import Meter, Phase, spend


class Log(Record):
    """The memory's size and cost, and the state of the write."""

    capacity_bytes: int
    write_ns_per_byte: float
    write_w: float
    writing: bool  # a message is being written until `link.next_ns`
    is_full: bool
    full_at_ns: int


@kernel
def step_log(link: Link, log: Log, meter: Meter) -> LinkOutcome:
    """Finish the write that is under way, or else start to write the message if there is one."""
    if link.message_bytes == 0:
        link.next_ns = NEVER_NS
        return LinkOutcome.NOTHING
    if log.writing:
        log.writing = False
        link.delivered_bytes += link.message_bytes
        link.message_bytes = 0
        return LinkOutcome.DELIVERED
    if not log.is_full and link.delivered_bytes + link.message_bytes > log.capacity_bytes:
        log.is_full, log.full_at_ns = True, link.next_ns
    if log.is_full:
        link.message_bytes = 0
        return LinkOutcome.LOST
    log.writing = True
    write_ns = round(link.message_bytes * log.write_ns_per_byte)
    link.next_ns = spend(meter, Phase.STORAGE, link.next_ns, write_ns, log.write_w)
    return LinkOutcome.NOTHING
