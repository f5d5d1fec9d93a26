"""How link-aware firmware makes room in a full buffer.

It thins the frames that wait there: a `Recoder` codes them again at a higher level, with fewer
samples or at a lower quality. The CPU and the memory are charged for that.
"""

import numpy as np

from eegtwin.firmware_model.buffer import FrameState, charge_memory
from eegtwin.firmware_model.cpu import run_in_background
from eegtwin.firmware_model.frames.framer import SampleFramer
from eegtwin.firmware_model.frames.recoder import Recoder
from eegtwin.firmware_model.frames.sample_recoder import SampleRecoder
from eegtwin.firmware_model.frames.segment_framer import SegmentFramer
from eegtwin.firmware_model.frames.segment_recoder import SegmentRecoder
from eegtwin.firmware_model.headset import Headset

_PAUSE_AFTER_FAILURE_S = 16  # before the next attempt, if thinning freed too little


class BufferThinner:
    """What thins the waiting frames of `headset`, whose framer must make frames of samples."""

    def __init__(self, headset: Headset) -> None:
        framer = headset.framer
        assert isinstance(framer, SampleFramer | SegmentFramer)
        self._headset, self._framer = headset, framer
        self._store, self._state, self._buffer = headset.frames, headset.state, headset.buffer
        self._recoder: Recoder = (
            SampleRecoder(framer) if isinstance(framer, SampleFramer) else SegmentRecoder(framer)
        )

    def make_room(self, share_to_free: float) -> int:
        """Thin the waiting frames at rising levels, until this share of the buffer is freed.

        Return the level at which new frames are to be made.
        """
        framer, monitor, buffer = self._framer, self._state.monitor, self._buffer
        monitor.degraded, first_level = True, framer.level
        if self._recoder.needs_finer_frames:
            first_level = int(self._store.held["level"].max(initial=first_level))
        target_bytes = buffer.used_bytes - share_to_free * buffer.capacity_bytes
        for level in range(first_level, framer.levels):
            self._thin_waiting_frames(level)
            if buffer.used_bytes <= target_bytes:
                monitor.holdoff_frames = 0
                return framer.level if self._recoder.needs_finer_frames else level
        pause_rows = _PAUSE_AFTER_FAILURE_S * self._headset.sampler.clock.rate_hz
        monitor.holdoff_frames = pause_rows // framer.rows_per_frame
        return framer.levels - 1

    def _thin_waiting_frames(self, lowest_level: int) -> None:
        """Code the waiting frames again at this level or their own, where that shortens them."""
        store, recoder, cycles = self._store, self._recoder, 0.0
        read_bytes = written_bytes = 0
        waiting = np.flatnonzero(store.table["state"] == FrameState.WAITING)
        for part in recoder.groups(store.table[waiting], lowest_level):
            group = waiting[part]
            old = store.table[group]
            level = max(int(old["level"].max()), lowest_level)
            if not recoder.would_change(old, level):
                store.table["level"][group] = level
                continue
            new, group_cycles = recoder.recode(old, store.read(group), level)
            cycles += group_cycles
            read_bytes += old["length"].sum()
            if new and new.data.size < old["length"].sum():
                written_bytes += new.data.size
                self._state.thinned_samples += old["samples"].sum() - new.table["samples"][0]
                store.replace(group, new)
        meter, now_ns = self._headset.ledger.meter, self._state.now_ns
        run_in_background(self._state.cpu, float(cycles), now_ns, meter)
        charge_memory(self._buffer, meter, now_ns, int(read_bytes), int(written_bytes))
