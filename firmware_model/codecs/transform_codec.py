"""The `transform` codec as a scenario sets it up. Its arithmetic is in `transform.py`.

Each EEG channel has its own quality: a target for the PRD (percentage root-mean-square difference),
a limit on the error in µV, and the band of frequencies that it keeps.
"""

import functools
import math
import threading

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import by_channel
from eegtwin.firmware_model.codecs import interface, transform
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.codecs.transform import Quality, TransformScratch
from eegtwin.firmware_model.power.parts.part import Part, Parts
from eegtwin.firmware_model.settings import Band
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, Records

_DEFAULT_PRD_PERCENT = 10.0


class TransformCodec(interface.SegmentCodec):
    """The `SegmentCodec` of `transform`. `qualities` has a `Quality` for each EEG channel.

    Its payload is one bit for the length of a segment, and then each EEG channel's segment.
    """

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        settings, names = context.settings, context.channels
        self.max_segment_bits = settings.segment * context.adc_bits
        targets = by_channel(
            "codec.targets_prd_percent",
            settings.targets_prd_percent,
            settings.target_prd_percent,
            names,
        )
        limits = by_channel(
            "codec.max_errors_uv", settings.max_errors_uv, settings.max_error_uv, names
        )
        bands = by_channel("codec.bands_hz", settings.bands_hz, settings.band_hz, names)
        quality = functools.partial(
            new_quality, settings.segment, rate_hz=context.rate_hz, step_uv=context.step_uv
        )
        self.qualities: Records = np.hstack([*map(quality, targets, limits, bands)])
        if any(bands):
            self.notes = [
                "The codec keeps only a band, and its targets are for that band. "
                "The run's PRD and error also count all that lies outside it."
            ]
        else:
            self.target_prd_percent = float(self.qualities["prd"].max()) / 100

    def new_encoder(self, parts: Parts, seed: int) -> interface.Encoder:
        """Return an encoder that takes its CPU cycle counts from `parts`."""
        length, bits = self.context.settings.segment, self.context.adc_bits
        return new_transform_encoder(length, bits, self.qualities, parts.cycles)

    @staticmethod
    def decode(payload: interface.Payload, solve: interface.Solver) -> tuple[Codes, int]:
        """Decode a payload, with the integer arithmetic by which the encoder checked its target."""
        data, start, end, channels, rows, bits = payload
        length = SEGMENTS[peek_bits(data, start, 1)]
        codes = np.zeros((channels, length), np.int32)
        if rows > length:
            return codes, -1
        scratch = _decoder_scratch(length, threading.get_ident())
        return codes, transform.decode_segments(data, start + 1, end, rows, bits, scratch, codes)


def new_quality(
    length: int,
    prd_percent: float | None = None,
    max_error_uv: float | None = None,
    band_hz: Band | None = None,
    *,
    rate_hz: int = 1,
    step_uv: float = 1.0,
) -> Records:
    """Return an array of one `Quality`, for segments of `length` samples.

    A limit on the error needs the ADC's `step_uv`, and a band needs `rate_hz`. With such a limit
    and no target for the PRD, only the limit holds.
    """
    quality = np.zeros(1, Quality.dtype())
    prd_percent = prd_percent or (100 if max_error_uv else _DEFAULT_PRD_PERCENT)
    quality["prd"] = int(100 * prd_percent + 1e-9)
    if max_error_uv:
        max_error = max_error_uv / step_uv * (1 << transform.LIMIT_BITS) + 1e-9
        quality["max_error"] = min(max(int(max_error), 1), transform.MAX_LIMIT)
    quality["first_term"], quality["last_term"] = _band_terms(band_hz, length, rate_hz)
    return quality


def _band_terms(band_hz: Band | None, length: int, rate_hz: int) -> tuple[int, int]:
    """Return the first and the last term of the spectrum that lie in a band."""
    if band_hz is None:
        return 0, length - 1
    spacing_hz = rate_hz / (2 * length)
    first = math.ceil(band_hz[0] / spacing_hz - 1e-9)
    last = min(math.floor(band_hz[1] / spacing_hz + 1e-9), length - 1)
    if last < max(first, 1):
        raise InputError(
            f"the codec's band of {band_hz[0]:g} to {band_hz[1]:g} Hz keeps nothing: at {rate_hz} "
            f"Hz a segment of {length} has a term every {spacing_hz:g} Hz, below {rate_hz / 2:g} "
            "Hz. Give codec.band_hz or codec.bands_hz a band that holds one."
        )
    return first, last


def new_transform_encoder(
    length: int, bits: int, qualities: Records, cycles: Part
) -> interface.Encoder:
    """Return an encoder for segments of `length` samples, each of `bits` bits."""
    scratch = TransformScratch.new(length)

    def encode(
        segments: Codes, channels: Integers, rows: int, data: Bytes, position: int
    ) -> interface.EncodedFrame:
        position = put_bits(data, position, SEGMENTS.index(length), 1)
        end, operations = transform.encode_segments(
            segments, rows, bits, qualities[channels], scratch, data, position
        )
        base_cycles = cycles["transform_per_sample"] * len(segments) * rows
        return interface.EncodedFrame(end, base_cycles + cycles["per_product"] * operations)

    return encode


@functools.lru_cache(16)
def _decoder_scratch(length: int, thread: int) -> TransformScratch:
    """Return cached scratch arrays. `thread` is only a cache key, so that threads share none."""
    return TransformScratch.new(length)
