"""What link-aware firmware looks at after each frame: its link's state, retries and buffer."""

from eegtwin.firmware_model.buffer import NO_FRAME, Buffer
from eegtwin.firmware_model.frames.framer import FrameTable
from eegtwin.radio.link import Link
from eegtwin.traces.base.kernels import Record, kernel

# The two levels are apart, so that the rates do not go back and forth.
_BAD_FAILURE_SHARE, _GOOD_FAILURE_SHARE = 0.5, 0.25
_BAD_BACKLOG = 0.25  # of the buffer
_SMOOTHING_FRAMES = 4


class LinkMonitor(Record):
    """A link that is `degraded` is down, often retries, or has let a backlog build up."""

    enabled: bool
    degraded: bool
    needs_room: bool  # the buffer is nearly full
    quiet_frames: int  # before `needs_room` may be set again
    failure_share: float  # of packets, smoothed
    packets: int  # the link's two counters, as they were at the last frame
    failures: int


@kernel
def update_monitor(monitor: LinkMonitor, link: Link, buffer: Buffer, table: FrameTable) -> bool:
    """After a frame, return whether `degraded` has changed or the buffer needs room."""
    if link.packets > monitor.packets:
        share = (link.failures - monitor.failures) / (link.packets - monitor.packets)
        monitor.failure_share += (share - monitor.failure_share) / _SMOOTHING_FRAMES
    monitor.packets, monitor.failures = link.packets, link.failures

    was_degraded = monitor.degraded
    if was_degraded:
        is_bad = buffer.used_bytes > 0 or monitor.failure_share > _GOOD_FAILURE_SHARE
    else:
        is_bad = buffer.used_bytes > _BAD_BACKLOG * buffer.capacity_bytes
        is_bad |= monitor.failure_share > _BAD_FAILURE_SHARE
    monitor.degraded = is_bad or not link.up

    # Room for the next frame even if it is twice as long, and for one that the radio gives back.
    reserve = 2 * table[buffer.next_frame - 1].length
    if buffer.on_air != NO_FRAME:
        reserve += table[buffer.on_air].length
    monitor.quiet_frames = max(monitor.quiet_frames - 1, 0)
    is_full = buffer.used_bytes > 0 and buffer.used_bytes + reserve > buffer.capacity_bytes
    monitor.needs_room = is_full and monitor.quiet_frames == 0
    return monitor.needs_room or monitor.degraded != was_degraded
