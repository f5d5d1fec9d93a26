"""Find where a board's frame first differs from the model's frame."""

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.frames.envelope import HEADER_BYTES
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.results import Figures


class FrameMismatch(Figures):
    """The first difference between a board's frames and the model's.

    `frame` counts the frames compared, from 0. `sample` counts rows from the start of the run. The
    EEG channel and the sample are null if no sample differs, or if none can be read.
    """

    frame: int
    channel: str | None = None
    sample: int | None = None
    reason: str


def locate(number: int, expected: bytes, got: bytes, channels: tuple[str, ...]) -> FrameMismatch:
    """Describe how frame `number` from the board, `got`, differs from the model's, `expected`."""
    if not got:
        return FrameMismatch(frame=number, reason="the board has no frame to send")
    ours, theirs = _decoded(expected, len(channels)), _decoded(got, len(channels))
    same_bytes = [a == b for a, b in zip(expected, got, strict=False)]
    byte = same_bytes.index(False) if not all(same_bytes) else len(same_bytes)
    if not theirs:
        return FrameMismatch(
            frame=number, reason=f"it does not decode, and differs from byte {byte}"
        )
    if not np.array_equal(ours.index, theirs.index):
        spans = [f"{rows.index[0]:,} to {rows.index[-1]:,}" for rows in (theirs, ours)]
        return FrameMismatch(
            frame=number, reason=f"it holds rows {spans[0]}, and the model's {spans[1]}"
        )
    differs = (ours.origins != theirs.origins) | (ours.codes != theirs.codes)
    if not differs.any():
        part = "envelope" if byte < HEADER_BYTES and len(got) == len(expected) else "coding"
        return FrameMismatch(frame=number, reason=f"its samples are right, but its {part} differs")
    row, channel = np.argwhere(differs.T)[0].tolist()
    said = [
        str(rows.codes[channel, row]) if rows.origins[channel, row] == Origin.SENT else "left out"
        for rows in (theirs, ours)
    ]
    sample = int(ours.index[row])
    return FrameMismatch(
        frame=number,
        channel=channels[channel],
        sample=sample,
        reason=f"sample {sample:,} of {channels[channel]} is {said[0]}, and should be {said[1]}",
    )


def _decoded(frame: bytes, channels: int) -> Rows:
    data = np.frombuffer(frame, np.uint8)
    return FrameDecoder(channels).feed(Delivery(data, np.array([data.size]), np.zeros(1, np.int64)))
