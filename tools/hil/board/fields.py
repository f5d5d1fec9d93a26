"""Name the field of a frame that a given bit belongs to.

docs/reference/formats.md defines the fields.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, starmap
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES, peek_bits
from eegtwin.firmware_model.codecs.interface import Payload
from eegtwin.firmware_model.codecs.prediction import ORDER, REFLECTION_BITS
from eegtwin.firmware_model.codecs.rice import ESCAPE, decode_rice
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames import sample_frame
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES
from eegtwin.firmware_model.frames.sample_frame import MAX_ROWS, BodyHeader, CodecId, FrameScratch
from eegtwin.tools.hil.board.segment_fields import Widths, sensing_fields, transform_fields

_BODY_LENGTH, _HEADER_CHECK, _CRC = "the body's length", "the header check", "the CRC"
_DERIVED = _BODY_LENGTH, _HEADER_CHECK, _CRC  # these change whenever another field does
_FIXED_FIELD_BITS = {
    "the sync mark": 16,
    "the version": 8,
    "the type": 8,
    _BODY_LENGTH: 16,
    "the sequence number": 16,
    _HEADER_CHECK: 8,
    "the first row's number": 48,
    "the count of rows": 16,
    "the count of channels": 16,
    "the ADC's width": 8,
    "the codec's number": 8,
    "the flag for decimation": 8,
}
_RATE_BITS_BY_PREFIX = 1, 1, 2, 19
_KEY_BITS = 32
_REFERENCE_BITS = 4


class Field(NamedTuple):
    """A field's name, and its place in the frame in bits."""

    name: str
    start: int
    stop: int

    def bits_in(self, frame: bytes) -> str:
        """Return what a frame has in this place, as ones and zeros. It may end sooner."""
        first = self.start // 8
        bits = "".join(f"{byte:08b}" for byte in frame[first : -(-self.stop // 8)])
        return bits[self.start - 8 * first : self.stop - 8 * first]


def first_wrong_field(expected: bytes, actual: bytes, channels: Sequence[str]) -> Field | None:
    """Return the first field of the model's frame in whose place `actual` has other bits.

    The length and the checksums count only if no other field differs, since they are not the cause.
    """
    derived = None
    for field in frame_fields(expected, channels):
        if field.bits_in(expected) != field.bits_in(actual):
            if field.name not in _DERIVED:
                return field
            derived = derived or field
    return derived


def frame_fields(frame: bytes, channels: Sequence[str]) -> Iterator[Field]:
    """Yield each field of a valid frame of a built-in codec, in order."""
    return _FrameWalker(frame, channels).fields()


class _FrameWalker:
    """Steps through a frame. `_at` is the next bit."""

    def __init__(self, frame: bytes, channels: Sequence[str]) -> None:
        self._data = np.frombuffer(bytearray(frame + bytes(SLACK_BYTES)), np.uint8)
        self._channels, self._at, body_end = channels, 0, len(frame) - CRC_BYTES
        self._end = 8 * body_end
        self._header, self._scratch = BodyHeader.new(), FrameScratch.new(len(channels), MAX_ROWS)
        self._payload_at = sample_frame.read_header(
            self._data, HEADER_BYTES, body_end, self._header, self._scratch
        )
        sample_frame.choose_samples(self._header, self._scratch)

    def fields(self) -> Iterator[Field]:
        yield from (self._take(name, bits) for name, bits in _FIXED_FIELD_BITS.items())
        for name in self._channels if self._at < self._payload_at else ():
            prefix = peek_bits(self._data, self._at, 2)
            yield self._take(f"the rate of {name}", _RATE_BITS_BY_PREFIX[prefix])
        if self._at < self._payload_at:
            yield self._take("the key of random decimation", _KEY_BITS)
        if self._header.codec == CodecId.RAW:
            for channel in range(len(self._channels)):
                yield from (self._take(one, self._header.bits) for one in self._samples(channel))
        elif self._header.codec == CodecId.LOSSLESS:
            for order in range(1, ORDER + 1):
                yield self._take(f"reflection coefficient {order} of {ORDER}", REFLECTION_BITS)
            for channel in range(len(self._channels)):
                yield from self._lossless_channel(channel)
        else:
            yield from starmap(self._take, self._segment_widths())
        yield self._take("the padding", self._end - self._at)
        yield self._take(_CRC, 8 * CRC_BYTES)

    def _segment_widths(self) -> Widths:
        header, names = self._header, list(compress(self._channels, self._scratch.rates))
        rows, bits = int(header.rows), int(header.bits)
        payload = Payload(self._data, self._at, self._end, len(names), rows, bits)
        if header.codec == CODECS["transform"].number:
            return transform_fields(payload, names, int(header.first_row))
        return sensing_fields(payload, names)

    def _lossless_channel(self, channel: int) -> Iterator[Field]:
        name, samples, bits = self._channels[channel], self._samples(channel), self._header.bits
        if samples:
            yield self._take(samples[0], bits)
        if len(samples) < 2:
            return
        if self._scratch.aligned[channel]:
            yield self._take(f"the reference and gain of {name}", _REFERENCE_BITS)
        start, values = self._at, self._scratch.samples[channel]
        # The decoder says only where it has stopped, so it is run again for each further code.
        for count, sample in enumerate(samples):
            width = decode_rice(self._data, start, self._end, count, bits, values) - self._at
            if count == 0:
                yield self._take(f"the first Rice parameter of {name}", width)
            else:
                kind = "Rice code" if peek_bits(self._data, self._at, ESCAPE) else "escape code"
                yield self._take(f"the {kind} of {sample}", width)

    def _samples(self, channel: int) -> list[str]:
        """Return the name of each sample that the frame has of this EEG channel."""
        scratch, first_row = self._scratch, int(self._header.first_row)
        count, has_all = scratch.counts[channel], scratch.rates[channel] == FULL_RATE
        rows = range(count) if has_all else scratch.positions[channel, :count].tolist()
        return [f"sample {first_row + row:,} of {self._channels[channel]}" for row in rows]

    def _take(self, name: str, bits: int) -> Field:
        field = Field(name, self._at, self._at + int(bits))
        self._at = field.stop
        return field
