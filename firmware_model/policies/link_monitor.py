"""What link-aware firmware looks at after each frame: its link's state, retries and buffer."""

from eegtwin.firmware_model.buffer import NO_FRAME, Buffer, total_bytes
from eegtwin.firmware_model.frames.framer import FrameTable
from eegtwin.radio.link import Link
from eegtwin.traces.base.kernels import Record, kernel

# The gap between the two thresholds is hysteresis, so that the rates do not go back and forth.
_BAD_FAILURE_SHARE, _GOOD_FAILURE_SHARE = 0.5, 0.25
_BAD_BACKLOG = 0.25  # as a share of the buffer's capacity
_SMOOTHING_FRAMES = 4


class LinkMonitor(Record):
    """What link-aware firmware knows about its link and its buffer.

    The link is `degraded` if it is down, often retries, or has let a backlog build up.
    """

    enabled: bool
    degraded: bool
    needs_room: bool  # the buffer is nearly full
    holdoff_frames: int  # frames to wait before `needs_room` may be set again
    failure_share: float  # the share of packets that fail, smoothed
    packets: int  # the link's two counters, as they were at the last frame
    failures: int


@kernel
def update_monitor(monitor: LinkMonitor, link: Link, buffer: Buffer, table: FrameTable) -> bool:
    """Update the monitor after a frame. Return whether `degraded` changed or room is needed."""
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

    # Keep room for a next frame of twice the length, and for the one on the air if the link drops.
    reserve = 2 * total_bytes(table, buffer.next_frame - 1)
    if buffer.on_air != NO_FRAME:
        reserve += total_bytes(table, buffer.on_air)
    monitor.holdoff_frames = max(monitor.holdoff_frames - 1, 0)
    is_full = buffer.used_bytes > 0 and buffer.used_bytes + reserve > buffer.capacity_bytes
    monitor.needs_room = is_full and monitor.holdoff_frames == 0
    return monitor.needs_room or monitor.degraded != was_degraded
