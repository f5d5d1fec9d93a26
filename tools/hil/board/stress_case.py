"""One case of the stress series, which can be made smaller to fit a board."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleClock, Sampler
from eegtwin.firmware_model.codecs.interface import CodecContext, SegmentCodec
from eegtwin.firmware_model.codecs.sensing import MAX_BITS, SEGMENTS
from eegtwin.firmware_model.codecs.sensing_codecs import FixedSensingCodec
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.tools.hil.board import scripts
from eegtwin.tools.hil.board.case import Case
from eegtwin.traces.base.kernels import Codes, Integers

Rule = tuple[str, int]  # an EEG channel's method of decimation, and its rate in 32,768ths

_KEEP_ALL: Rule = "even", FULL_RATE


class Limits(NamedTuple):
    """What `transform` keeps of one EEG channel. `terms` are the first and the last of its band."""

    prd_percent: float
    max_error_codes: float | None = None
    terms: tuple[int, int] | None = None


class GivenKnob(NamedTuple):
    """A classifier that need not be a trained one, and a row of M and b for each category."""

    cascade: Cascade
    settings: Integers


class _GivenKnobCodec(FixedSensingCodec):
    """`adaptive-cs` with such a knob, and with a matrix from the seed."""

    uses_classifier = True

    def __init__(self, context: CodecContext, knob: GivenKnob) -> None:
        super().__init__(context)
        self._knob = self._knob.model_copy(update={"cascade": knob.cascade})
        self._settings, self.max_segment_bits = knob.settings, context.settings.segment * MAX_BITS


@dataclass(frozen=True, slots=True, kw_only=True)
class StressCase:
    """A stimulus, the settings for it and the script that plays it.

    `rules` has one for each EEG channel, or none if all samples are kept. `seed` gives the key of
    random decimation, or of the sensing matrix. `transform` has `limits` for each EEG channel, `cs`
    a `setting` of M and b, and `adaptive-cs` a `knob`.
    """

    codes: Codes
    bits: int
    codec: str
    frame_rows: int
    rules: Sequence[Rule] = ()
    seed: int = 0
    buffer_bytes: int = 4096
    drops_oldest: bool = True
    script: scripts.Script = scripts.send_at_once
    limits: Sequence[Limits] = ()
    setting: tuple[int, int] = (1, 1)
    gaussian: bool = False
    knob: GivenKnob | None = None

    def as_case(self, name: str, parts: Parts) -> Case:
        """Return the settings and the rows, in the form that a scenario's also take."""
        channels, rows = self.codes.shape
        methods, rates = map(np.array, zip(*(self.rules or [_KEEP_ALL] * channels), strict=True))
        source = Sampler(
            channels=tuple(f"channel {number}" for number in range(channels)),
            clock=SampleClock(self.frame_rows),  # so that a frame of one second has these rows
            bits=self.bits,
            step_uv=1,
            zero_uv=np.zeros(channels),
            codes=self.codes,
            clipped=np.zeros(rows, np.int16),
            recentred=(),
        )
        settings = self._codec_settings(source.channels)
        return Case(
            name=name,
            source=source,
            rows=rows,
            codec=settings,
            segment_codec=self._segment_codec(settings, source, rates, parts),
            rate_table=RateTable(rates[None], methods == "random", methods == "filtered"),
            seed=self.seed,
            buffer_bytes=self.buffer_bytes,
            drops_oldest=self.drops_oldest,
        )

    def smaller(self) -> "StressCase | None":
        """Return a like case that needs less of the board's memory, or None if there is none."""
        channels, rows = self.codes.shape
        if CODECS[self.codec].can_decimate and self.frame_rows > 8 * channels:
            codes = self.codes[:, : -(-3 * rows // 4)]
            return replace(self, frame_rows=3 * self.frame_rows // 4, codes=codes)
        if channels > 1:
            kept = 3 * channels // 4
            rules, limits = self.rules[:kept], self.limits[:kept]
            return replace(self, codes=self.codes[:kept], rules=rules, limits=limits)
        if self.setting[0] > 1:
            return replace(self, setting=(3 * self.setting[0] // 4, self.setting[1]))
        if self.frame_rows == max(SEGMENTS):
            factor = max(SEGMENTS) // min(SEGMENTS)
            limits = [
                one._replace(terms=(one.terms[0] // factor, max(one.terms[1] // factor, 1)))
                if one.terms
                else one
                for one in self.limits
            ]
            return replace(self, frame_rows=min(SEGMENTS), limits=limits)
        return None

    def _codec_settings(self, channels: Sequence[str]) -> CodecSettings:
        if CODECS[self.codec].can_decimate:
            return CodecSettings(kind=self.codec, frame_ms=1000)
        limits = dict(zip(channels, self.limits, strict=False))
        terms = {name: one.terms for name, one in limits.items() if one.terms}
        errors = {name: one.max_error_codes for name, one in limits.items() if one.max_error_codes}
        settings = {
            "kind": self.codec,
            "segment": self.frame_rows,
            "targets_prd_percent": {name: one.prd_percent for name, one in limits.items()},
            "max_errors_uv": errors,
            "bands_hz": {name: (low / 2, high / 2 + 0.25) for name, (low, high) in terms.items()},
            "measurements": self.setting[0],
            "bits": self.setting[1],
            "matrix": "gaussian" if self.gaussian else "bernoulli",
        }
        return CodecSettings.model_validate(settings)

    def _segment_codec(
        self, settings: CodecSettings, source: Sampler, rates: Integers, parts: Parts
    ) -> SegmentCodec | None:
        if (codec_class := CODECS[self.codec].load_class()) is None:
            return None
        context = CodecContext(
            settings=settings,
            parts=parts,
            adc_bits=self.bits,
            step_uv=source.step_uv,
            rate_hz=self.frame_rows,
            channels=source.channels,
            active=np.flatnonzero(rates),
            frame_overhead_bits=0,  # this and the energy matter only to an energy bound
            energy_per_bit_uj=0,
        )
        return _GivenKnobCodec(context, self.knob) if self.knob else codec_class(context)
