"""The fields in the payload of `transform` and `cs`, each as its name and its width in bits.

docs/reference/transform-format.md and docs/reference/formats.md define them.
The payload must be valid.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from eegtwin.firmware_model.codecs import sensing, transform
from eegtwin.firmware_model.codecs.bits import peek_bits
from eegtwin.firmware_model.codecs.interface import Payload

Widths = Iterator[tuple[str, int]]

EXACT_MARK = "the mark of an exact segment"
_PIECE_BITS = 16  # of the arithmetic code, in which no bit belongs to one level alone
_GRADE_BITS = 9


def transform_fields(payload: Payload, channels: Sequence[str], first_row: int) -> Widths:
    """Yield the fields of `transform`. `channels` are the EEG channels that are on."""
    data, at, end, _, rows, bits = payload
    length = sensing.SEGMENTS[peek_bits(data, at, 1)]
    scratch, codes = transform.TransformScratch.new(length), np.empty(length, np.int32)
    yield "the length of a segment", 1
    at += 1
    for name in channels:
        after = transform.decode_transform(data, at, end, rows, bits, scratch, codes)
        if peek_bits(data, at, 2) == transform.FLAT:
            yield f"the mark of a flat segment of {name}", 2
            yield f"the code of {name}", bits
        elif peek_bits(data, at, 2) == transform.EXACT:
            yield f"{EXACT_MARK} of {name}", 2
            yield from ((f"sample {first_row + row:,} of {name}", bits) for row in range(rows))
        else:
            grade = peek_bits(data, at + 1, _GRADE_BITS)
            head = {
                "the mark of a spectrum": 1,
                "the grade": _GRADE_BITS,
                "the mean": bits - transform.dropped_mean_bits(grade, bits, scratch),
                "the last term": length.bit_length() - 1,
            }
            yield from ((f"{field} of {name}", width) for field, width in head.items())
            code_bits = after - at - sum(head.values())
            for start in range(0, code_bits, _PIECE_BITS):
                stop = min(start + _PIECE_BITS, code_bits)
                yield f"bits {start} to {stop - 1} of the levels of {name}", stop - start
        at = after


def sensing_fields(payload: Payload, channels: Sequence[str]) -> Widths:
    """Yield the fields of `cs` and `adaptive-cs`. `channels` are the EEG channels that are on."""
    matrix, at = sensing.read_matrix(payload.data, payload.start)
    frame = sensing.SensedFrame.new(len(channels), matrix.segment)
    sensing.decode_sensing(payload.data, at, payload.end, payload.adc_bits, frame)
    settings = peek_bits(payload.data, at, sensing.COUNT_BITS) + 1
    yield "the length of a segment", 1
    yield "the kind of matrix", 1
    yield "the key of the matrix", sensing.KEY_BITS
    yield "the count of settings", sensing.COUNT_BITS
    for number in range(settings):
        yield f"M of setting {number}", 9
        yield f"b of setting {number}", 4
    for name, (count, bits) in zip(channels, frame.settings.tolist(), strict=True):
        if settings > 1:
            yield f"the category of {name}", sensing.choice_bits(settings)
        yield f"the mean of {name}", payload.adc_bits
        yield f"the range of {name}", sensing.RANGE_BITS
        yield from ((f"measurement {row} of {name}", bits) for row in range(count))
