"""The `transform` codec as a scenario sets it up. Its arithmetic is in `transform.py`.

Each EEG channel has its own quality: a target for the PRD (percentage root-mean-square difference),
a limit on the error in µV, and the band of frequencies that it keeps.
"""

import copy
import functools
import math
import threading
from collections.abc import Sequence
from typing import Self

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import by_channel
from eegtwin.firmware_model.codecs import interface, quality_steps, transform
from eegtwin.firmware_model.codecs import transform_recoding as recoding
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.lossy_cycles import count_wide_samples, transform_cycles
from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.codecs.transform import Quality, TransformScratch
from eegtwin.firmware_model.power.parts.part import Part, Parts
from eegtwin.firmware_model.settings import Band, CodecSettings, LinkAwareSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, Records

Limits = tuple[float | None, float | None, Band | None]

_DEFAULT_PRD_PERCENT = 10.0
_DECODING_SHARE = 0.5  # of encoding's cycles, assumed: it has one transform of two, and no search


class TransformCodec(interface.SegmentCodec):
    """The `SegmentCodec` of `transform`. `qualities` has a `Quality` for each EEG channel.

    Its payload is one bit for the length of a segment, and then each EEG channel's segment.
    """

    joined_rows = max(SEGMENTS)

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        settings, names = context.settings, context.channels
        self.max_segment_bits = settings.segment * context.adc_bits
        targets, limits, bands = zip(*channel_limits(settings, names), strict=True)
        quality = functools.partial(
            new_quality, settings.segment, rate_hz=context.rate_hz, step_uv=context.step_uv
        )
        self._has_band = any(bands)
        self._own_qualities: Records = np.hstack([*map(quality, targets, limits, bands)])
        self._aim_at(self._own_qualities, limits)
        if self._has_band:
            self.notes = [
                (
                    "The codec keeps only a band of frequencies, and its error targets apply to "
                    "that band. The PRD and error that the run reports also count the signal "
                    "outside the band as error. That includes the DC offset, if the band begins "
                    "above 0 Hz."
                )
            ]

    def _aim_at(self, qualities: Records, limits_uv: Sequence[float | None]) -> None:
        self.qualities, self._limits_uv, active = qualities, limits_uv, self.context.active
        prd_percent = float(qualities["prd"][active].max(initial=0)) / 100
        limit_uv = max((limits_uv[channel] or 0 for channel in active), default=0)
        is_limit_alone = limit_uv and prd_percent == 100
        self.aims = interface.Aims(None if is_limit_alone else prd_percent, limit_uv or None)
        self.target_prd_percent = None if self._has_band else self.aims.target_prd_percent

    def step_down(self, steps: LinkAwareSettings) -> list[Self]:
        """Return codecs with higher targets and limits. Each EEG channel keeps its band."""
        context, own, codecs = self.context, self._own_qualities, []
        percents = (own["prd"] / 100).tolist()
        lower_steps = quality_steps.transform_steps(steps, context, percents, self._limits_uv)
        quality = functools.partial(new_quality, context.settings.segment, step_uv=context.step_uv)
        for targets, limits_uv in lower_steps:
            codec, qualities = copy.copy(self), own.copy()
            lower = np.hstack([*map(quality, targets, limits_uv)])
            for name in ("prd", "max_error"):
                qualities[name] = np.maximum(own[name], lower[name])
            codec._aim_at(qualities, limits_uv)
            codecs.append(codec)
        return codecs

    def new_recoder(self, parts: Parts) -> interface.PayloadRecoder:
        """Return a recoder that decodes the stored segments, and encodes what they give."""
        return _TransformRecoder(self, self._own_qualities, parts.cycles)

    def new_encoder(self, parts: Parts, seed: int) -> interface.Encoder:
        """Return an encoder that takes its CPU cycle counts from `parts`."""
        length, bits = self.context.settings.segment, self.context.adc_bits
        qualities, own = self.qualities.copy(), self._own_qualities
        encode = new_transform_encoder(length, bits, qualities, parts.cycles)

        def encode_no_finer(
            segments: Codes, channels: Integers, rows: int, data: Bytes, position: int
        ) -> interface.EncodedFrame:
            qualities["max_error"] = self.qualities["max_error"]
            recoding.loosen_limits(segments, channels, own, qualities)
            coded = encode(segments, channels, rows, data, position)
            return coded._replace(cycles=coded.cycles + parts.cycles["per_product"] * segments.size)

        has_new_limit = ((self.qualities["max_error"] > 0) & (own["max_error"] == 0)).any()
        return encode_no_finer if has_new_limit else encode

    @staticmethod
    def decode(payload: interface.Payload, solve: interface.Solver) -> tuple[Codes, int]:
        """Decode a payload, with the integer arithmetic by which the encoder checked its target."""
        return _decode(payload)


class _TransformRecoder:
    """The `PayloadRecoder` that takes frames to the quality of `codec`.

    One frame has its spectra coarsened. Several are decoded, joined and encoded as one.
    """

    def __init__(self, codec: TransformCodec, own: Records, cycles: Part) -> None:
        self._context, self._cycles = codec.context, cycles
        self._own, self._new = own[codec.context.active], codec.qualities[codec.context.active]
        self._limits = {n: new_quality(n, 100).repeat(self._own.size) for n in SEGMENTS}
        self._encoders = {  # their limits on the error are set before each call
            length: new_transform_encoder(length, codec.context.adc_bits, limits, cycles)
            for length, limits in self._limits.items()
        }

    def __call__(
        self, old: Sequence[interface.StoredPayload], data: Bytes, position: int
    ) -> interface.EncodedFrame:
        if len(old) == 1 and (coded := self._coarsen(old[0], data, position)).position >= 0:
            return coded
        return self._encode_again(old, data, position)

    def _coarsen(
        self, old: interface.StoredPayload, data: Bytes, position: int
    ) -> interface.EncodedFrame:
        source, start, end, _, rows, bits = old.payload
        length_bit, segment = peek_bits(source, start, 1), self._context.settings.segment
        scratch = _decoder_scratch(SEGMENTS[length_bit], threading.get_ident())
        position, qualities = put_bits(data, position, length_bit, 1), self._qualities(old)
        position, operations = recoding.coarsen_segments(
            source, start + 1, end, rows, bits, segment, qualities, scratch, data, position
        )
        return interface.EncodedFrame(position, transform_cycles(self._cycles, 0, 0, operations))

    def _encode_again(
        self, old: Sequence[interface.StoredPayload], data: Bytes, position: int
    ) -> interface.EncodedFrame:
        parts, powers = [], np.zeros(self._own.size, np.int64)
        for one in old:
            codes, rows = _decode(one.payload)[0], one.payload.rows
            recoding.add_spare_powers(codes, rows, self._qualities(one), powers)
            parts.append(codes[:, :rows])
        block = np.hstack(parts)
        rows, segment = block.shape[1], self._context.settings.segment
        length = segment if rows <= segment else max(SEGMENTS)
        self._limits[length]["max_error"] = [*map(recoding.as_limit, powers // rows)]
        block = np.ascontiguousarray(np.pad(block, ((0, 0), (0, length - rows)), mode="edge"))
        coded = self._encoders[length](block, np.arange(powers.size), rows, data, position)
        return coded._replace(cycles=(1 + _DECODING_SHARE) * coded.cycles)

    def _qualities(self, old: interface.StoredPayload) -> recoding.Qualities:
        assert isinstance(old.codec, TransformCodec)
        return recoding.Qualities(self._own, old.codec.qualities[self._context.active], self._new)


def _decode(payload: interface.Payload) -> tuple[Codes, int]:
    data, start, end, channels, rows, bits = payload
    length = SEGMENTS[peek_bits(data, start, 1)]
    codes = np.zeros((channels, length), np.int32)
    if rows > length:
        return codes, -1
    scratch = _decoder_scratch(length, threading.get_ident())
    return codes, transform.decode_segments(data, start + 1, end, rows, bits, scratch, codes)


def channel_limits(settings: CodecSettings, names: tuple[str, ...]) -> list[Limits]:
    """Return each EEG channel's target, error limit and band. Each has a target or a limit."""
    targets = by_channel(
        "codec.targets_prd_percent",
        settings.targets_prd_percent,
        settings.target_prd_percent,
        names,
    )
    limits = by_channel("codec.max_errors_uv", settings.max_errors_uv, settings.max_error_uv, names)
    bands = by_channel("codec.bands_hz", settings.bands_hz, settings.band_hz, names)
    return [
        (target or (None if limit else _DEFAULT_PRD_PERCENT), limit, band)
        for target, limit, band in zip(targets, limits, bands, strict=True)
    ]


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

    A limit on the error needs the ADC's `step_uv`, and a band needs `rate_hz`.
    """
    quality = np.zeros(1, Quality.dtype())
    quality["prd"] = int(100 * (prd_percent or 100) + 1e-9)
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
            f"the codec's band of {band_hz[0]:g} to {band_hz[1]:g} Hz keeps nothing. At {rate_hz} "
            f"Hz, a segment of {length} samples has one frequency every {spacing_hz:g} Hz, below "
            f"{rate_hz / 2:g} Hz. Set codec.band_hz or codec.bands_hz to a band that includes one "
            "of those frequencies."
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
        wide_samples = count_wide_samples(segments)
        end, operations = transform.encode_segments(
            segments, rows, bits, qualities[channels], scratch, data, position
        )
        spent = transform_cycles(cycles, segments.size, wide_samples, operations)
        return interface.EncodedFrame(end, spent)

    return encode


@functools.lru_cache(16)
def _decoder_scratch(length: int, thread: int) -> TransformScratch:
    """Return cached scratch arrays. `thread` is only a cache key, so that threads share none."""
    return TransformScratch.new(length)
