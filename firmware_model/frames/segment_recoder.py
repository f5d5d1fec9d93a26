"""Code waiting frames of a lossy codec again, at a lower quality."""

from collections.abc import Iterator

from eegtwin.firmware_model.codecs.interface import StoredPayload
from eegtwin.firmware_model.frames.framer import FrameTable
from eegtwin.firmware_model.frames.recoder import Recoded, consecutive_groups
from eegtwin.firmware_model.frames.segment_framer import SegmentFramer
from eegtwin.traces.base.kernels import Bytes


class SegmentRecoder:
    """The `Recoder` of a `SegmentFramer`. The codec itself recodes the payloads.

    At a low quality most of a frame's bytes are its envelope and its side information. So frames
    are also joined, if the codec can do that.
    """

    def __init__(self, framer: SegmentFramer) -> None:
        self._framer, self._max_rows = framer, framer.max_rows
        self.needs_finer_frames = framer.max_rows > framer.rows_per_frame

    def groups(self, waiting: FrameTable, level: int) -> Iterator[slice]:
        """Yield consecutive frames that fit in one.

        The newest are left until they fill one, because each recoding adds error.
        """
        groups = list(consecutive_groups(waiting, self._max_rows, by_level=False))
        if len(groups) > 1 and waiting["rows"][groups[-1]].sum() < self._max_rows:
            groups.pop()
        return iter(groups)

    def would_change(self, old: FrameTable, level: int) -> bool:
        """Return whether a frame's quality is to fall. At the last level, joining is enough."""
        is_last = level == self._framer.levels - 1
        return bool(old["level"].min() < level or (is_last and old.size > 1))

    def recode(self, old: FrameTable, data: Bytes, level: int) -> Recoded:
        """Code a group as one frame, at the quality of `level`."""
        framer, payloads, start = self._framer, [], 0
        for length, rows, old_level in old[["length", "rows", "level"]].tolist():
            payload = framer.read_payload(data, start, start + length, rows)
            payloads.append(StoredPayload(payload, framer.codecs[old_level]))
            start += length
        return framer.recode(payloads, int(old["first_row"][0]), level)
