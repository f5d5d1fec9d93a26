"""From a scenario's `codec` table to a lossy codec and its decoder."""

import math
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import Sampler, SampleSource
from eegtwin.firmware_model.codecs.sensing import KEY_BITS, MAX_BITS, SensingMatrix, side_bits
from eegtwin.firmware_model.frames.envelope import LARGEST_BODY_BYTES
from eegtwin.firmware_model.frames.segment_framer import (
    SegmentCodec,
    SegmentFramer,
    SensingCodec,
    TransformCodec,
    largest_body_bytes,
    overhead_bits,
)
from eegtwin.firmware_model.knob.model import Knob, load_knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.firmware_model.power.ledger import Parts
from eegtwin.firmware_model.power.parts.chip import radio_chip
from eegtwin.host.decoders.segments import SegmentDecoder
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.randomness import random_key

TRANSFORM_PRD_PERCENT = 10.0
ADAPTIVE_PRD_PERCENT = 20.0


def scenario_matrix(scenario: Scenario, segment: int) -> SensingMatrix:
    key = random_key(scenario.seed, "sensing") % 2**KEY_BITS
    return SensingMatrix(segment, scenario.codec.matrix == "gaussian", key)


@dataclass(frozen=True, slots=True)
class Lossy:
    knob: Knob | None
    settings: Integers  # rows of M and b
    target_prd_percent: float | None

    def new_framer(
        self, scenario: Scenario, sampler: SampleSource, rate_table: RateTable, parts: Parts
    ) -> SegmentFramer:
        segment, costs = scenario.codec.segment, (parts.cycles, parts.classifier)
        codec: SegmentCodec
        if scenario.codec.kind == "transform":
            codec = TransformCodec(
                segment, sampler.bits, self.target_prd_percent or 0, parts.cycles
            )
        elif scenario.codec.kind == "adaptive-cs" and self.knob:
            codec = SensingCodec(
                self.knob.matrix, self.settings, self.knob.cascade, sampler.bits, *costs
            )
        else:
            codec = SensingCodec(
                scenario_matrix(scenario, segment), self.settings, None, sampler.bits, *costs
            )
        return SegmentFramer(sampler, rate_table, codec, parts.cycles)

    def new_decoder(self, scenario: Scenario) -> SegmentDecoder:
        return SegmentDecoder(
            Reconstructor(scenario.codec.decoder, self.knob.priors if self.knob else {})
        )


def prepare_lossy(
    scenario: Scenario, sampler: Sampler, rate_table: RateTable, parts: Parts, notes: list[str]
) -> Lossy:
    """Check the codec's settings, and add to `notes` what deserves a look."""
    codec = scenario.codec
    if (rate_table.rates % FULL_RATE).any() or scenario.link_aware.enabled:
        raise InputError(
            f"codec.kind = {codec.kind} takes whole segments, so each decimation rate must be "
            "0 or 1 and link_aware must be off. To decimate, use lossless."
        )
    width = {"transform": sampler.bits, "cs": codec.measurements * codec.bits / codec.segment}
    largest_bytes = largest_body_bytes(
        len(sampler.channels), codec.segment * width.get(codec.kind, MAX_BITS)
    )
    if largest_bytes > LARGEST_BODY_BYTES:
        raise InputError(
            f"a segment of {len(sampler.channels)} channels could take {largest_bytes:,} bytes, "
            f"and a frame holds {LARGEST_BODY_BYTES:,}; use fewer channels, or codec.segment = 128"
        )
    if codec.kind == "transform":
        target = codec.target_prd_percent or TRANSFORM_PRD_PERCENT
        return Lossy(None, np.zeros((0, 2), np.int64), target)
    knob = load_knob(codec.knob)
    if (codec.kind, codec.decoder) != ("cs", "l1"):
        notes += rate_notes(knob, sampler.clock.rate_hz)
    if codec.kind == "cs":
        if codec.measurements > codec.segment:
            raise InputError(
                f"codec.measurements = {codec.measurements} is more than a segment has; "
                f"use at most {codec.segment}, or raise codec.segment"
            )
        return Lossy(knob, np.array([[codec.measurements, codec.bits]]), None)
    if knob.segment != codec.segment:
        raise InputError(
            f"the knob is for segments of {knob.segment}, but codec.segment = {codec.segment}; "
            "change that, or name another with codec.knob"
        )
    bound_uj = codec.energy_bound_uj
    prd = codec.target_prd_percent or (None if bound_uj else ADAPTIVE_PRD_PERCENT)
    most_bits = measurement_bits(bound_uj or math.inf, scenario, knob, parts, rate_table)
    settings = choose_settings(
        knob.fronts[codec.decoder], knob.shares, most_bits=most_bits, target_prd_percent=prd
    )
    return Lossy(knob, settings, prd)


def rate_notes(knob: Knob, rate_hz: int) -> list[str]:
    note = (
        f"The knob and prior were trained at {knob.rate_hz} Hz, not {rate_hz}. "
        "`eegtwin knob train` makes ones that suit this rate."
    )
    return [] if knob.rate_hz == rate_hz else [note]


def features_nj(parts: Parts, radio: RadioSettings, segment: int) -> float:
    """Return what the CPU spends on the features of one decision, before the knob sees them."""
    time_us = parts.cycles["features_per_sample"] * segment / parts.chip["clock_mhz"]
    return 1e3 * time_us * radio_chip(parts.chip, radio).cpu_w


def measurement_bits(
    bound_uj: float, scenario: Scenario, knob: Knob, parts: Parts, rate_table: RateTable
) -> float:
    """Return the M × b left after the frame, the side information and the dearest decision."""
    node_nj, vector_nj = parts.classifier["node_nj"], parts.classifier["support_vector_nj"]
    decision_uj = 1e-3 * sum(
        node_nj + vector_nj * len(node.support_vectors) for node in knob.cascade.nodes
    )
    bits = (bound_uj - decision_uj) / max(scenario.radio.energy_per_bit_uj, 1e-12)
    channels = max(int(np.count_nonzero(rate_table.rates)), 1)
    frame_bits = overhead_bits(rate_table.rates[0]) / channels
    return bits - frame_bits - side_bits(scenario.sampler.bits, len(knob.shares), channels)
