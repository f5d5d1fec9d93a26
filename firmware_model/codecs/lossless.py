"""`lossless`: prediction across time, then across channels, then Rice codes.

Nothing is trained: each frame fits and carries its own predictor. Errors wrap around at the
ADC's width, so none needs more bits than a code.
"""

from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.prediction import (
    ORDER,
    REFLECTION_BITS,
    add_correlation,
    dot,
    expand_reflections,
    fit_reflections,
    predict,
)
from eegtwin.firmware_model.codecs.rice import decode_rice, encode_rice
from eegtwin.traces.base.kernels import Bytes, Codes, Flags, Integers, kernel

_GAIN_BITS = 3  # in quarters, 0 to 1.75
_REFLECTION_BIAS = 1 << (REFLECTION_BITS - 1)
PREVIOUS, AVERAGE = 0, 1


class LosslessScratch(NamedTuple):
    steps: Codes
    errors: Codes
    residuals: Codes
    references: Codes  # errors of the PREVIOUS channel, and a running AVERAGE of the earlier ones
    correlation: Integers
    backward: Integers
    reflections: Integers
    weights: Codes

    @classmethod
    def new(cls, rows: int) -> Self:
        return cls(
            np.zeros(ORDER + rows, np.int32),
            np.zeros(rows, np.int32),
            np.zeros(rows, np.int32),
            np.zeros((2, rows), np.int32),
            np.zeros(ORDER + 1, np.int64),
            np.zeros(ORDER + 1, np.int64),
            np.zeros(ORDER, np.int64),
            np.zeros((ORDER + 1, ORDER), np.int32),
        )


@kernel
def encode_lossless(
    samples: Codes,
    counts: Integers,
    aligned: Flags,
    bits: int,
    scratch: LosslessScratch,
    data: Bytes,
    position: int,
) -> int:
    """`aligned` marks channels that keep the same instants as the last one that kept any."""
    for lag in range(ORDER + 1):
        scratch.correlation[lag] = 0
    for channel in range(counts.size):
        count = _differences(samples[channel], counts[channel], scratch.steps)
        add_correlation(scratch.steps, count, scratch.correlation)
    fit_reflections(scratch.correlation, scratch.backward, scratch.reflections)
    for reflection in scratch.reflections:
        position = put_bits(data, position, reflection + _REFLECTION_BIAS, REFLECTION_BITS)
    expand_reflections(scratch.reflections, scratch.weights)

    steps, errors, residuals = scratch.steps, scratch.errors, scratch.residuals
    peers = 0
    for channel in range(counts.size):
        if counts[channel] > 0:
            position = put_bits(data, position, samples[channel, 0], bits)
        if counts[channel] < 2:
            continue
        count = _differences(samples[channel], counts[channel], steps)
        for index in range(count):
            error = steps[ORDER + index] - predict(scratch.weights, steps, index)
            errors[index] = _wrap(error, bits)
        peers = peers + 1 if aligned[channel] else 1
        choice = gain = 0
        if peers > 1:
            choice, gain = _best_reference(errors, scratch.references, count)
            position = put_bits(data, position, (choice << _GAIN_BITS) | gain, 1 + _GAIN_BITS)
        reference = scratch.references[choice]
        for index in range(count):
            residuals[index] = _wrap(errors[index] - _share(reference[index], gain), bits)
        position = encode_rice(residuals, count, bits, data, position)
        _remember(errors, count, peers, scratch.references)
    return position


@kernel
def decode_lossless(
    data: Bytes,
    position: int,
    end: int,
    counts: Integers,
    aligned: Flags,
    bits: int,
    scratch: LosslessScratch,
    samples: Codes,
) -> int:
    """Return the position after the last bit, or -1 if the bits are not a valid frame."""
    for order in range(ORDER):
        scratch.reflections[order] = peek_bits(data, position, REFLECTION_BITS) - _REFLECTION_BIAS
        position += REFLECTION_BITS
    expand_reflections(scratch.reflections, scratch.weights)

    steps, errors, residuals = scratch.steps, scratch.errors, scratch.residuals
    peers = 0
    for channel in range(counts.size):
        if position > end:
            return -1
        codes, count = samples[channel], counts[channel] - 1
        if count >= 0:
            codes[0] = peek_bits(data, position, bits)
            position += bits
        if count < 1:
            continue
        peers = peers + 1 if aligned[channel] else 1
        choice = gain = 0
        if peers > 1:
            choice, gain = divmod(peek_bits(data, position, 1 + _GAIN_BITS), 1 << _GAIN_BITS)
            position += 1 + _GAIN_BITS
        position = decode_rice(data, position, end, count, bits, residuals)
        if position < 0:
            return -1
        reference = scratch.references[choice]
        for index in range(count):
            errors[index] = _wrap(residuals[index] + _share(reference[index], gain), bits)
        last = np.int64(codes[0])
        for index in range(count):
            code = (last + errors[index] + predict(scratch.weights, steps, index)) & (
                (1 << bits) - 1
            )
            steps[ORDER + index] = code - last
            codes[index + 1] = last = code
        _remember(errors, count, peers, scratch.references)
    return position if position <= end else -1


@kernel
def _differences(codes: Codes, count: int, steps: Codes) -> int:
    for index in range(count - 1):
        steps[ORDER + index] = codes[index + 1] - codes[index]
    return max(count - 1, 0)


@kernel
def _best_reference(errors: Codes, references: Codes, count: int) -> tuple[int, int]:
    """Return the reference and gain that leave the least energy."""
    best_choice = best_gain = best_saving = 0
    for choice in (PREVIOUS, AVERAGE):
        energy = dot(references[choice], references[choice], count) >> 3
        shared = dot(references[choice], errors, count) >> 3
        if energy > 0 and shared > 0:
            gain = min((4 * shared + energy // 2) // energy, (1 << _GAIN_BITS) - 1)
            saving = gain * (8 * shared - gain * energy)
            if saving > best_saving:
                best_choice, best_gain, best_saving = choice, gain, saving
    return best_choice, best_gain


@kernel
def _remember(errors: Codes, count: int, peers: int, references: Codes) -> None:
    previous, average = references[PREVIOUS], references[AVERAGE]
    shift = min(peers // 2, 2)
    for index in range(count):
        previous[index] = errors[index]
        average[index] += (errors[index] - average[index] + ((1 << shift) >> 1)) >> shift


@kernel
def _share(reference: int, gain: int) -> int:
    return (reference * gain + 2) >> 2


@kernel
def _wrap(value: int, bits: int) -> int:
    half = 1 << (bits - 1)
    return ((value + half) & (2 * half - 1)) - half
