"""The two codecs of compressed sensing, whose arithmetic is in `sensing.py`.

Both send M measurements of b bits for each segment. `cs` has one fixed M and b. In `adaptive-cs` a
classifier, called the knob, puts each segment in a category, and each category has its own M and b.
PRD, the percentage root-mean-square difference, is the measure of distortion.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import STEP_DOWN
from eegtwin.firmware_model.codecs import interface, quality_steps, sensing
from eegtwin.firmware_model.codecs.lossy_cycles import sensing_cycles
from eegtwin.firmware_model.codecs.sensing_truncation import truncate_sensing
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.knob.model import Front, Knob, load_knob
from eegtwin.firmware_model.knob.table import choose_settings, fronts_within, mean_prd_percent
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.firmware_model.settings import CodecSettings, LinkAwareSettings
from eegtwin.radio.settings import RadioSettings
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Codes, Integers
from eegtwin.traces.base.randomness import random_key

ADAPTIVE_PRD_PERCENT = 20.0


class _SensingCodec(interface.SegmentCodec):
    """The base class of the two codecs. `_settings` has a row of M and b for each category."""

    _settings: Integers

    @property
    def settings_table(self) -> Integers:
        """A row of M and b for each category, which `rtl export` writes for the Verilog."""
        return self._settings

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

        def encode(
            segments: Codes, channels: Integers, rows: int, data: Bytes, position: int
        ) -> interface.EncodedFrame:
            categories, total_cycles, energy_nj = np.zeros(len(segments), np.int64), 0.0, 0.0
            if classify:
                decided = classify(segment_features(segments))
                categories = decided.categories
                energy_nj = parts.classifier["node_nj"] * decided.nodes.sum()
                energy_nj += parts.classifier["support_vector_nj"] * decided.support_vectors.sum()
                if self.context.settings.features == "circuit":
                    energy_nj += parts.classifier["features_per_sample_nj"] * segments.size
                else:
                    total_cycles = cycles["features_per_sample"] * segments.size
            position = sensing.write_matrix(matrix, data, position)
            position = sensing.encode_sensing(
                segments, settings, categories, entries, adc_bits, scratch, data, position
            )
            measurements = int(settings[categories, 0].sum())
            total_cycles += sensing_cycles(cycles, matrix, segments.size, measurements)
            return interface.EncodedFrame(position, total_cycles, energy_nj * 1e-9)

        return encode

    @abstractmethod
    def _matrix(self, seed: int) -> sensing.SensingMatrix:
        """Return the matrix of a run with this seed."""

    def sensing_setup(self, seed: int) -> tuple[sensing.SensingMatrix, Integers, Cascade | None]:
        """Return what firmware needs: the matrix, the table of M and b, and any classifier."""
        cascade = self._knob.cascade if self.uses_classifier else None
        return self._matrix(seed), self._settings, cascade

    def new_recoder(self, parts: Parts) -> interface.PayloadRecoder:
        """Return a recoder that drops a stored frame's last measurements, and their low bits."""

        def recode(
            old: Sequence[interface.StoredPayload], data: Bytes, position: int
        ) -> interface.EncodedFrame:
            source, start, _, channels, _, adc_bits = old[0].payload
            matrix, start = sensing.read_matrix(source, start)
            position = sensing.write_matrix(matrix, data, position)
            position, kept = truncate_sensing(
                source, start, channels, adc_bits, self._settings, data, position
            )
            return interface.EncodedFrame(position, parts.cycles["per_measurement"] * kept)

        return recode

    def _with(self, settings: Integers, aims: interface.Aims) -> Self:
        """Return a copy with these rows of M and b, none of which may be above its own."""
        codec = copy.copy(self)
        codec._settings, codec.aims = settings, aims
        codec.target_prd_percent = aims.target_prd_percent
        return codec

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
                f"codec.measurements = {settings.measurements} is more than the number of samples "
                f"in a segment; use at most {settings.segment}, or raise codec.segment"
            )
        self._settings = np.array([[settings.measurements, settings.bits]])
        self.max_segment_bits = settings.measurements * settings.bits
        self.aims = interface.Aims(measurements=settings.measurements, bits=settings.bits)
        if settings.decoder == "l1":  # it uses nothing that was trained
            self.notes = ()

    def _matrix(self, seed: int) -> sensing.SensingMatrix:
        return seeded_matrix(self.context.settings, seed, self.context.settings.segment)

    def step_down(self, steps: LinkAwareSettings) -> list[Self]:
        """Return codecs with fewer measurements, of fewer bits."""
        own = self.context.settings
        lower = quality_steps.sensing_steps(steps, own.measurements, own.bits, own.segment)
        return [
            self._with(np.array([[count, bits]]), interface.Aims(measurements=count, bits=bits))
            for count, bits in lower
        ]


class AdaptiveSensingCodec(_SensingCodec):
    """`adaptive-cs`: the knob chooses M and b, to meet a PRD target or an energy bound."""

    uses_classifier = True

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        settings, knob = context.settings, self._knob
        if knob.segment != settings.segment:
            raise InputError(
                "the knob (the classifier that picks each segment's compression) was trained for "
                f"segments of {knob.segment} samples, but codec.segment = {settings.segment}; set "
                f"codec.segment = {knob.segment}, or name another model file in codec.knob"
            )
        self._fronts: Sequence[Front] = knob.fronts[settings.decoder]
        circuit = context.parts.classifier
        if settings.features == "circuit" and "features_per_sample_nj" not in circuit.figures:
            raise InputError(
                f"codec.features = circuit, but {settings.classifier} has no figure "
                "features_per_sample_nj. Use a part file from `eegtwin rtl energy --out DIR`, "
                "which has that figure, or set codec.features = cpu."
            )
        default_percent = None if settings.energy_bound_uj else ADAPTIVE_PRD_PERCENT
        self.target_prd_percent = target = settings.target_prd_percent or default_percent
        self.missed_target_advice = (
            "The knob (the classifier that picks each segment's compression) aims at a mean PRD "
            f"of {target or 0:g} % on the people it was trained on, and misses that target on "
            "this recording. Use `eegtwin knob train` to train one on recordings like yours."
        )
        self.max_segment_bits = settings.segment * sensing.MAX_BITS
        self.aims = interface.Aims(target, energy_bound_uj=settings.energy_bound_uj)
        max_bits = self._affordable_bits(settings.energy_bound_uj or math.inf)
        self._settings = choose_settings(
            self._fronts, knob.shares, max_bits=max_bits, target_prd_percent=target
        )

    def _matrix(self, seed: int) -> sensing.SensingMatrix:
        return self._knob.matrix  # which it was trained for

    def step_down(self, steps: LinkAwareSettings) -> list[Self]:
        """Return codecs with a higher target, or with a lower bound if this one has no target.

        Each chooses only among the M and b that can be cut out of the frames of the one before.
        """
        if steps.target_prd_percent and steps.energy_bound_uj:
            raise InputError(
                "link_aware.target_prd_percent and link_aware.energy_bound_uj both define the "
                "quality steps of adaptive-cs; leave one out"
            )
        has_target = steps.target_prd_percent or self.target_prd_percent
        by_bound = steps.energy_bound_uj or not has_target
        return list(self._lower_bounds(steps) if by_bound else self._higher_targets(steps))

    def _higher_targets(self, steps: LinkAwareSettings) -> Iterator[Self]:
        codec, shares = self, self._knob.shares
        reached = mean_prd_percent(self._fronts, shares, self._settings)
        for percent in quality_steps.knob_prd_steps(steps, self.target_prd_percent or reached):
            fronts = fronts_within(self._fronts, codec._settings)
            target = max(percent, mean_prd_percent(fronts, shares, codec._settings) + 1e-9)
            settings = choose_settings(fronts, shares, target_prd_percent=target)
            yield (codec := self._with(settings, self.aims._replace(target_prd_percent=percent)))

    def _lower_bounds(self, steps: LinkAwareSettings) -> Iterator[Self]:
        """Yield a codec for each of the scenario's bounds, or for `STEP_DOWN` of the last M × b."""
        quality_steps.check_order("energy_bound_uj", steps.energy_bound_uj, is_rising=False)
        codec, given = self, list(steps.energy_bound_uj)
        while given or not steps.energy_bound_uj:
            fronts = fronts_within(self._fronts, codec._settings)
            least_bits = max(min(count * bits for count, bits, _ in front) for front in fronts)
            if given:
                bound_uj = min(given.pop(0), self.aims.energy_bound_uj or math.inf)
                if (max_bits := self._affordable_bits(bound_uj)) < least_bits:
                    raise InputError(
                        f"link_aware.energy_bound_uj has a step of {bound_uj:g} µJ, but the "
                        "cheapest setting that the knob can choose here needs "
                        f"{self._bound_uj(least_bits):g} µJ; raise that step"
                    )
            elif (max_bits := int(STEP_DOWN * codec._settings.prod(axis=1).max())) >= least_bits:
                bound_uj = self._bound_uj(max_bits)
            else:
                return
            settings = choose_settings(fronts, self._knob.shares, max_bits=max_bits)
            yield (codec := self._with(settings, interface.Aims(energy_bound_uj=bound_uj)))

    def _affordable_bits(self, bound_uj: float) -> float:
        """Return the M × b that an energy bound leaves after the overhead and the classifier."""
        return (bound_uj - self._overhead_uj) / max(self.context.energy_per_bit_uj, 1e-12)

    def _bound_uj(self, bits: int) -> float:
        """Return the energy bound that leaves this M × b, rounded up to 0.01 µJ."""
        return math.ceil(100 * (self._overhead_uj + bits * self.context.energy_per_bit_uj)) / 100

    @property
    def _overhead_uj(self) -> float:
        """The energy of a segment's longest decision, and of all its bits but the measurements."""
        context, knob, circuit = self.context, self._knob, self.context.parts.classifier
        longest_decision_uj = 1e-3 * sum(
            circuit["node_nj"] + circuit["support_vector_nj"] * len(node.support_vectors)
            for node in knob.cascade.nodes
        )
        channels = max(context.active.size, 1)
        side_bits = sensing.side_bits(context.adc_bits, len(knob.shares), channels)
        overhead_bits = context.frame_overhead_bits / channels + side_bits
        return longest_decision_uj + overhead_bits * context.energy_per_bit_uj


def seeded_matrix(settings: CodecSettings, seed: int, segment: int) -> sensing.SensingMatrix:
    """Return the sensing matrix that a scenario's seed gives, for segments of this length."""
    key = random_key(seed, "sensing") % 2**sensing.KEY_BITS
    return sensing.SensingMatrix(segment, settings.matrix == "gaussian", key)


def rate_notes(knob: Knob, rate_hz: int) -> list[str]:
    """Return a warning if the knob was trained at another sample rate."""
    note = (
        "The compressed-sensing model (the knob and the decoder's prior) was trained at "
        f"{knob.rate_hz} Hz, not {rate_hz} Hz. Use `eegtwin knob train` to train one for this "
        "sample rate."
    )
    return [] if knob.rate_hz == rate_hz else [note]


def features_nj(parts: Parts, radio: RadioSettings, segment: int) -> float:
    """Return the CPU's energy for computing the features of one segment, the knob's input."""
    time_us = parts.cycles["features_per_sample"] * segment / parts.chip["clock_mhz"]
    return 1e3 * time_us * radio_chip(parts.chip, radio).cpu_w
