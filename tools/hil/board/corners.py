"""The conditions in which firmware tends to go wrong, and which of them a frame exercises."""

from enum import StrEnum

import numpy as np

from eegtwin.firmware_model.c.parameters import SensingParameters, TransformParameters
from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.frames.envelope import HEADER_BYTES
from eegtwin.firmware_model.frames.sample_frame import CODEC_OFFSET, CodecId
from eegtwin.tools.hil.board.case import Case
from eegtwin.tools.hil.board.fields import frame_fields
from eegtwin.tools.hil.board.segment_fields import EXACT_MARK

SEQUENCE_NUMBERS = 2**16
_MIN_FLAT_ROWS = 8


class Corner(StrEnum):
    """A condition that a test has exercised or not. Its value is how a report names it."""

    RAW = "the codec raw"
    LOSSLESS = "the codec lossless"
    TRANSFORM = "the codec transform"
    CS = "the codec cs"
    ADAPTIVE_CS = "the codec adaptive-cs, with its knob"
    EVEN = "even decimation"
    RANDOM = "random decimation"
    FILTERED = "filtered decimation"
    OFF = "a channel that is off"
    ONE_BYTE = "codes of 2 to 8 bits"
    TWO_BYTES = "codes of 9 to 16 bits"
    THREE_BYTES = "codes of 17 to 24 bits"
    RAILS = "a channel at both rails"
    STEP = "a step of half the range"
    FLAT = "a flat channel"
    SENT_RAW = "a frame that lossless cannot shorten"
    SENT_EXACT = "a segment that transform cannot shorten"
    BAND = "a band of transform"
    GAUSSIAN = "a Gaussian matrix"
    LONG_SEGMENT = "segments of 512"
    CUT_SEGMENT = "a short last segment"
    OUTAGE = "an outage in the middle of a frame"
    DROP_OLDEST = "an overflow that drops the oldest frame"
    DROP_NEWEST = "an overflow that drops the newest frame"
    BUFFER_WRAP = "a frame that wraps around the end of the buffer"
    SEQUENCE_WRAP = "a sequence number that wraps"


def corners_of_settings(case: Case) -> set[Corner]:
    """Return the corners that any frame of this case exercises."""
    widths = Corner.ONE_BYTE, Corner.TWO_BYTES, Corner.THREE_BYTES
    corners = {
        Corner[case.codec.kind.upper().replace("-", "_")],
        widths[(case.source.bits - 1) // 8],
    }
    corners |= {Corner[method.upper()] for method, _ in case.decimators.values()}
    parameters = case.parameters
    reached = {
        Corner.OFF: not case.rate_table.rates[0].all(),
        Corner.BAND: isinstance(parameters, TransformParameters) and parameters.has_band,
        Corner.GAUSSIAN: isinstance(parameters, SensingParameters) and parameters.matrix.gaussian,
        Corner.LONG_SEGMENT: parameters and parameters.segment == max(SEGMENTS),
    }
    return corners | {corner for corner, is_reached in reached.items() if is_reached}


def corners_of_frame(case: Case, data: bytes, first_row: int, rows: int) -> set[Corner]:
    """Return the further corners that one frame exercises. `data` is the model's frame."""
    codes = case.source.read(first_row, first_row + rows)[case.rate_table.rates[0] > 0]
    lowest, highest, top = codes.min(axis=1), codes.max(axis=1), 2**case.source.bits - 1
    was_sent_raw = data[HEADER_BYTES + CODEC_OFFSET] == CodecId.RAW
    reached = {
        Corner.RAILS: ((lowest == 0) & (highest == top)).any(),
        Corner.STEP: (np.abs(np.diff(codes)) > top // 2).any(),
        Corner.FLAT: rows >= _MIN_FLAT_ROWS and (lowest == highest).any(),
        Corner.SENT_RAW: case.codec.kind == "lossless" and was_sent_raw,
        Corner.SENT_EXACT: case.codec.kind == "transform"
        and any(
            one.name.startswith(EXACT_MARK) for one in frame_fields(data, case.source.channels)
        ),
        Corner.CUT_SEGMENT: case.parameters and rows < case.parameters.segment,
        Corner.SEQUENCE_WRAP: first_row // case.config.rows_per_frame >= SEQUENCE_NUMBERS,
    }
    return {corner for corner, is_reached in reached.items() if is_reached}
