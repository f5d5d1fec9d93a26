"""The codecs that compressed sensing is compared with: plain PCM, `transform` and `lossless`.

Each gives points of PRD (percentage root-mean-square difference) against the energy for one segment
of one EEG channel. `price_uj` is the energy to send one bit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegtwin.firmware_model.codecs import transform
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.transform import decode_transform
from eegtwin.firmware_model.codecs.transform_codec import new_quality, new_transform_encoder
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.tools.commands.pareto.result import CodecPoint, ParetoPoint
from eegtwin.tools.commands.pareto.segments import prd_percent
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.simulation.design import Design, with_codec
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.units import SECOND_NS

TRANSFORM_TARGETS = 70.0, 50.0, 35.0, 20.0, 10.0, 5.0, 2.0  # PRD, in per cent
_COSTED_SEGMENTS = 30  # of each EEG channel, in a simulation for `real_energy_uj`
_MAX_FRAMED_ROWS = 1 << 16


def nyquist_points(segments: Codes, adc_bits: int, price_uj: float) -> list[ParetoPoint]:
    """Return a point for plain PCM at each number of bits a sample.

    Every sample is sent, quantised evenly between the segment's minimum and maximum. Those two are
    sent as well.
    """
    lowest, length = segments.min(axis=1, keepdims=True), segments.shape[1]
    spans, points = np.ptp(segments, axis=1, keepdims=True) + 1, []
    for bits in range(1, adc_bits + 1):
        steps = np.maximum(spans / 2**bits, 1)
        rebuilt = np.rint(lowest - 0.5 + ((segments - lowest + 0.5) // steps + 0.5) * steps)
        energy_uj = price_uj * (length * bits + 2 * adc_bits)
        prd = float(prd_percent(segments, rebuilt).mean())
        points.append(
            ParetoPoint(measurements=length, bits=bits, energy_uj=energy_uj, prd_percent=prd)
        )
    return points


def transform_points(
    segments: Codes, adc_bits: int, price_uj: float, cycles: Part
) -> list[CodecPoint]:
    """Return the energy and the PRD of `transform` on these segments, at each of its targets."""
    length, points = segments.shape[1], []
    data = np.zeros(4 * segments.size + 16 * length + SLACK_BYTES, np.uint8)
    scratch, rebuilt = transform.TransformScratch.new(length), np.empty_like(segments)
    one_channel = np.zeros(len(segments), np.int64)
    for target in TRANSFORM_TARGETS:
        encode = new_transform_encoder(length, adc_bits, new_quality(length, target), cycles)
        end, position = encode(segments, one_channel, length, data, 0).position, 1
        for codes in rebuilt:
            position = decode_transform(data, position, end, length, adc_bits, scratch, codes)
        prd = float(prd_percent(segments, rebuilt).mean())
        points.append(CodecPoint(energy_uj=price_uj * end / len(segments), prd_percent=prd))
    return points


def lossless_point(designs: Sequence[Design], length: int, price_uj: float) -> CodecPoint:
    """Return the energy of `lossless`.

    It predicts one EEG channel from another, so it is measured on whole frames of the recordings,
    not on the sampled segments.
    """
    bits = samples = 0
    for design in designs:
        rows = min(design.sampler.codes.shape[1], _MAX_FRAMED_ROWS)
        table = _with_codec_settings(design, kind="lossless").new_framer().make(0, rows, rows).table
        bits, samples = bits + table["payload_bits"].sum(), samples + table["samples"].sum()
    return CodecPoint(energy_uj=price_uj * length * bits / samples, prd_percent=0)


def _with_codec_settings(design: Design, **codec: object) -> Design:
    """Return the design with these codec settings, on a clean radio channel."""
    settings = {f"codec.{key}": value for key, value in codec.items()}
    scenario = load_scenario(design.scenario, {"channel": {}, **settings})
    return with_codec(replace(design, scenario=scenario), scenario.codec)


def real_energy_uj(design: Design, length: int, **codec: object) -> float:
    """Return the radio's and the CPU's energy for one EEG channel's segment, by simulation."""
    duration_ns = _COSTED_SEGMENTS * length * SECOND_NS // design.sampler.clock.rate_hz
    result = simulate(
        replace(_with_codec_settings(design, segment=length, **codec), duration_ns=duration_ns)
    )
    spent_j = result.energy_j.parts["radio"] + result.energy_j.parts["cpu"]
    return 1e6 * spent_j * length / result.samples.acquired
