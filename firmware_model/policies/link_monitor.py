"""What link-aware firmware looks at after each frame: its link's state, retries and buffer."""

from eegtwin.firmware_model.buffer import NO_FRAME, Buffer
from eegtwin.firmware_model.frames.framer import FrameTable
from eegtwin.radio.link import Link
from eegtwin.traces.base.kernels import Record, kernel

# Apart, so that the rates do not flap.
_BAD_FAILURE_SHARE, _GOOD_FAILURE_SHARE = 0.5, 0.25
_BAD_BACKLOG = 0.25  # of the buffer
_SMOOTHING_FRAMES = 4


class LinkMonitor(Record):
    enabled: bool
    degraded: bool
    needs_room: bool
    quiet_frames: int  # before room is asked for again
    failure_share: float
    packets: int
    failures: int


@kernel
def needs_attention(watch: LinkMonitor, link: Link, buffer: Buffer, table: FrameTable) -> bool:
    """Return whether the link has changed for better or worse, or the buffer is nearly full."""
    if link.packets > watch.packets:
        share = (link.failures - watch.failures) / (link.packets - watch.packets)
        watch.failure_share += (share - watch.failure_share) / _SMOOTHING_FRAMES
    watch.packets, watch.failures = link.packets, link.failures

    was_degraded = watch.degraded
    if was_degraded:
        is_bad = buffer.used_bytes > 0 or watch.failure_share > _GOOD_FAILURE_SHARE
    else:
        is_bad = buffer.used_bytes > _BAD_BACKLOG * buffer.capacity_bytes
        is_bad |= watch.failure_share > _BAD_FAILURE_SHARE
    watch.degraded = is_bad or not link.up

    # Room for the next frame even if it is twice as long, and for one that the radio gives back.
    reserve = 2 * table[buffer.coming - 1].length
    if buffer.on_air != NO_FRAME:
        reserve += table[buffer.on_air].length
    watch.quiet_frames = max(watch.quiet_frames - 1, 0)
    is_full = buffer.used_bytes > 0 and buffer.used_bytes + reserve > buffer.capacity_bytes
    watch.needs_room = is_full and watch.quiet_frames == 0
    return watch.needs_room or watch.degraded != was_degraded
