"""The two codecs of compressed sensing, whose arithmetic is in `sensing.py`.

Both send M measurements of b bits for each segment. `cs` has one fixed M and b. In `adaptive-cs` a
classifier, called the knob, puts each segment in a category, and each category has its own M and b.
PRD, the percentage root-mean-square difference, is the measure of distortion.
"""

import math
from abc import abstractmethod

import numpy as np

from eegtwin.firmware_model.codecs import interface, sensing
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.knob.model import Knob, load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.radio.settings import RadioSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Codes, Integers
from eegtwin.traces.base.randomness import random_key

ADAPTIVE_PRD_PERCENT = 20.0


class _SensingCodec(interface.SegmentCodec):
    """The base class of the two codecs. `_settings` has a row of M and b for each category."""

    _settings: Integers

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        self._knob = load_knob(context.settings.knob)
        self.priors, self.notes = self._knob.priors, rate_notes(self._knob, context.rate_hz)

    def new_encoder(self, parts: Parts, seed: int) -> interface.Encoder:
        """Return an encoder that measures each segment, after the knob if there is one."""
        matrix = self._matrix(seed)
        cycles, settings, adc_bits = parts.cycles, self._settings, self.context.adc_bits
        classify = self._knob.cascade.classifier() if self.uses_classifier else None
        entries, scratch = sensing.sensing_matrix(matrix), np.empty(matrix.segment, np.int64)
        per_entry = cycles["gaussian_per_entry" if matrix.gaussian else "bernoulli_per_entry"]
        per_measurement = per_entry * matrix.segment + cycles["per_measurement"]

        def encode(
            segments: Codes, channels: Integers, rows: int, data: Bytes, position: int
        ) -> interface.EncodedFrame:
            categories, total_cycles, energy_nj = np.zeros(len(segments), np.int64), 0.0, 0.0
            if classify:
                decided = classify(segment_features(segments))
                categories = decided.categories
                total_cycles = cycles["features_per_sample"] * segments.size
                energy_nj = parts.classifier["node_nj"] * decided.nodes.sum()
                energy_nj += parts.classifier["support_vector_nj"] * decided.support_vectors.sum()
            position = sensing.write_matrix(matrix, data, position)
            position = sensing.encode_sensing(
                segments, settings, categories, entries, adc_bits, scratch, data, position
            )
            total_cycles += settings[categories, 0].sum() * per_measurement
            return interface.EncodedFrame(position, total_cycles, energy_nj * 1e-9)

        return encode

    @abstractmethod
    def _matrix(self, seed: int) -> sensing.SensingMatrix:
        """Return the matrix of a run with this seed."""

    def sensing_setup(self, seed: int) -> tuple[sensing.SensingMatrix, Integers, Cascade | None]:
        """Return what firmware needs: the matrix, the table of M and b, and any classifier."""
        cascade = self._knob.cascade if self.uses_classifier else None
        return self._matrix(seed), self._settings, cascade

    @staticmethod
    def decode(payload: interface.Payload, solve: interface.Solver) -> tuple[Codes, int]:
        """Read the measurements, and `solve` for the segments, in groups of equal M and b."""
        matrix, position = sensing.read_matrix(payload.data, payload.start)
        frame = sensing.SensedFrame.new(payload.channels, matrix.segment)
        adc_bits = payload.adc_bits
        position = sensing.decode_sensing(payload.data, position, payload.end, adc_bits, frame)
        centred = np.zeros(frame.values.shape)
        settings = [(count, bits) for count, bits in frame.settings.tolist()]
        for count, bits in set(settings) if position >= 0 else ():
            group = [row for row, setting in enumerate(settings) if setting == (count, bits)]
            centred[group] = solve(matrix, bits, frame.values[group, :count], frame.steps[group])
        codes = np.rint(centred + frame.means[:, None]).clip(0, 2**adc_bits - 1)
        return codes.astype(np.int32), position


class FixedSensingCodec(_SensingCodec):
    """`cs`: every segment has `codec.measurements` measurements of `codec.bits` bits."""

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        settings = context.settings
        if settings.measurements > settings.segment:
            raise InputError(
                f"codec.measurements = {settings.measurements} is more than a segment has; "
                f"use at most {settings.segment}, or raise codec.segment"
            )
        self._settings = np.array([[settings.measurements, settings.bits]])
        self.max_segment_bits = settings.measurements * settings.bits
        if settings.decoder == "l1":  # it uses nothing that was trained
            self.notes = ()

    def _matrix(self, seed: int) -> sensing.SensingMatrix:
        return seeded_matrix(self.context.settings, seed, self.context.settings.segment)


class AdaptiveSensingCodec(_SensingCodec):
    """`adaptive-cs`: the knob chooses M and b, to meet a PRD target or an energy bound."""

    uses_classifier = True

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        settings, knob = context.settings, self._knob
        if knob.segment != settings.segment:
            raise InputError(
                f"the knob is for segments of {knob.segment}, but codec.segment = "
                f"{settings.segment}; change that, or name another with codec.knob"
            )
        default_percent = None if settings.energy_bound_uj else ADAPTIVE_PRD_PERCENT
        self.target_prd_percent = target = settings.target_prd_percent or default_percent
        self.missed_target_advice = (
            f"The knob aims at a mean PRD of {target or 0:g} % on the people it was trained on, "
            "and misses it here. `eegtwin knob train` fits one to recordings like this."
        )
        self.max_segment_bits = settings.segment * sensing.MAX_BITS
        fronts, max_bits = knob.fronts[settings.decoder], self._affordable_bits()
        self._settings = choose_settings(
            fronts, knob.shares, max_bits=max_bits, target_prd_percent=target
        )

    def _matrix(self, seed: int) -> sensing.SensingMatrix:
        return self._knob.matrix  # which it was trained for

    def _affordable_bits(self) -> float:
        """Return the M × b that the energy bound leaves after the overhead and the classifier."""
        context, knob, circuit = self.context, self._knob, self.context.parts.classifier
        longest_decision_uj = 1e-3 * sum(
            circuit["node_nj"] + circuit["support_vector_nj"] * len(node.support_vectors)
            for node in knob.cascade.nodes
        )
        bound_uj = context.settings.energy_bound_uj or math.inf
        bits = (bound_uj - longest_decision_uj) / max(context.energy_per_bit_uj, 1e-12)
        channels = max(context.active_channels, 1)
        side_bits = sensing.side_bits(context.adc_bits, len(knob.shares), channels)
        return bits - context.frame_overhead_bits / channels - side_bits


def seeded_matrix(settings: CodecSettings, seed: int, segment: int) -> sensing.SensingMatrix:
    """Return the sensing matrix that a scenario's seed gives, for segments of this length."""
    key = random_key(seed, "sensing") % 2**sensing.KEY_BITS
    return sensing.SensingMatrix(segment, settings.matrix == "gaussian", key)


def rate_notes(knob: Knob, rate_hz: int) -> list[str]:
    """Return a warning if the knob was trained at another sample rate."""
    note = (
        f"The knob and prior were trained at {knob.rate_hz} Hz, not {rate_hz}. "
        "`eegtwin knob train` makes ones that suit this rate."
    )
    return [] if knob.rate_hz == rate_hz else [note]


def features_nj(parts: Parts, radio: RadioSettings, segment: int) -> float:
    """Return the CPU's energy for computing the features of one segment, the knob's input."""
    time_us = parts.cycles["features_per_sample"] * segment / parts.chip["clock_mhz"]
    return 1e3 * time_us * radio_chip(parts.chip, radio).cpu_w
