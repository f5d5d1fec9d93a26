"""The `lossless` codec: prediction across time, then across EEG channels, then Rice codes.

For each EEG channel, the first sample is sent whole. Each later one goes through these stages:

- delta: the sample minus the one before it.
- error: the delta minus its prediction from earlier deltas (`prediction.py`).
- residual: the error minus a gain times a reference. The reference is the errors of the previous
  peer, or a running average of the earlier peers' errors. Peers are consecutive EEG channels whose
  samples are in the same rows.

The residuals are Rice coded. Nothing is trained: each frame fits and carries its own predictor.
Errors and residuals wrap around at the ADC's width, so none needs more bits than a sample.
"""

from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.prediction import (
    LANES,
    ORDER,
    REFLECTION_BITS,
    add_correlation,
    dot,
    expand_reflections,
    fit_reflections,
    order_span,
    predict,
    undo_prediction,
)
from eegtwin.firmware_model.codecs.rice import decode_rice, encode_rice
from eegtwin.traces.base.kernels import Bytes, Codes, Flags, Integers, kernel

_GAIN_BITS = 3  # a gain is in quarters, from 0 to 1.75
_REFLECTION_BIAS = 1 << (REFLECTION_BITS - 1)  # added to send a coefficient as unsigned
PREVIOUS, AVERAGE = 0, 1


class LosslessScratch(NamedTuple):
    """Scratch arrays for encoding or decoding one frame with `lossless`."""

    deltas: Codes  # ORDER zeros, then the deltas of one EEG channel
    errors: Codes
    residuals: Codes
    references: Codes  # errors of the PREVIOUS channel, and a running AVERAGE of the earlier ones
    correlation: Integers
    backward: Integers  # used by `fit_reflections`
    reflections: Integers
    weights: Codes  # [order, tap]
    lanes: Codes  # used by `undo_prediction`

    @classmethod
    def new(cls, rows: int) -> Self:
        """Return arrays for frames of up to `rows` rows."""
        return cls(
            np.zeros(ORDER + rows, np.int32),
            np.zeros(rows, np.int32),
            np.zeros(rows, np.int32),
            np.zeros((2, rows), np.int32),
            np.zeros(ORDER + 1, np.int64),
            np.zeros(ORDER + 1, np.int64),
            np.zeros(ORDER, np.int64),
            np.zeros((ORDER + 1, ORDER), np.int32),
            np.zeros((ORDER + rows) * LANES, np.int32),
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
    """Write the first `counts[channel]` samples of each EEG channel, and return the new position.

    `aligned` is true for an EEG channel that is a peer of the one coded before it.
    """
    for lag in range(ORDER + 1):
        scratch.correlation[lag] = 0
    for channel in range(counts.size):
        count = _compute_deltas(samples[channel], counts[channel], scratch.deltas)
        add_correlation(scratch.deltas, count, scratch.correlation)
    fit_reflections(scratch.correlation, scratch.backward, scratch.reflections)
    for reflection in scratch.reflections:
        position = put_bits(data, position, reflection + _REFLECTION_BIAS, REFLECTION_BITS)
    expand_reflections(scratch.reflections, scratch.weights)

    deltas, errors, residuals = scratch.deltas, scratch.errors, scratch.residuals
    peers = 0
    for channel in range(counts.size):
        if counts[channel] > 0:
            position = put_bits(data, position, samples[channel, 0], bits)
        if counts[channel] < 2:
            continue
        count = _compute_deltas(samples[channel], counts[channel], deltas)
        for order in range(ORDER + 1):
            weights = scratch.weights[order]
            for step in range(order_span(order, count)):
                index = order + step
                error = deltas[ORDER + index] - predict(weights, deltas, index)
                errors[index] = _to_signed(error, bits)
        peers = peers + 1 if aligned[channel] else 1
        choice = gain = 0
        if peers > 1:
            choice, gain = _best_reference(errors, scratch.references, count)
            position = put_bits(data, position, (choice << _GAIN_BITS) | gain, 1 + _GAIN_BITS)
        reference = scratch.references[choice]
        for index in range(count):
            residuals[index] = _to_signed(errors[index] - _apply_gain(reference[index], gain), bits)
        position = encode_rice(residuals, count, bits, data, position)
        _update_references(errors, count, peers, scratch.references)
    return position


@kernel
def decode_lossless(
    data: Bytes,
    position: int,
    end_bit: int,
    counts: Integers,
    aligned: Flags,
    bits: int,
    scratch: LosslessScratch,
    samples: Codes,
) -> int:
    """Decode the bits from `position` up to `end_bit` into `samples`.

    Return the position after the last bit read, or -1 if the payload is invalid.
    """
    for order in range(ORDER):
        scratch.reflections[order] = peek_bits(data, position, REFLECTION_BITS) - _REFLECTION_BIAS
        position += REFLECTION_BITS
    expand_reflections(scratch.reflections, scratch.weights)

    residuals, peers = scratch.residuals, 0
    for channel in range(counts.size):
        if position > end_bit:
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
        position = decode_rice(data, position, end_bit, count, bits, residuals)
        if position < 0:
            return -1
        reference, errors = scratch.references[choice], codes[1:]
        for index in range(count):
            errors[index] = _to_signed(residuals[index] + _apply_gain(reference[index], gain), bits)
        _update_references(errors, count, peers, scratch.references)
    undo_prediction(scratch.weights, counts, bits, scratch.lanes, samples)
    return position if position <= end_bit else -1


@kernel
def _compute_deltas(codes: Codes, count: int, deltas: Codes) -> int:
    """Write the deltas of `count` samples after the ORDER zeros, and return how many there are."""
    for index in range(count - 1):
        deltas[ORDER + index] = codes[index + 1] - codes[index]
    return max(count - 1, 0)


@kernel
def _best_reference(errors: Codes, references: Codes, count: int) -> tuple[int, int]:
    """Return the reference (PREVIOUS or AVERAGE) and the gain that give the smallest residuals.

    The gain is in quarters, so least squares gives 4 × correlation / energy, rounded. `saving` is
    proportional to the fall in the sum of squared residuals. `energy` and `correlation` are shifted
    right by 3 bits, so that `saving` fits in 64 bits.
    """
    best_choice = best_gain = best_saving = 0
    for choice in (PREVIOUS, AVERAGE):
        energy = dot(references[choice], references[choice], count) >> 3
        correlation = dot(references[choice], errors, count) >> 3
        if energy > 0 and correlation > 0:
            gain = min((4 * correlation + energy // 2) // energy, (1 << _GAIN_BITS) - 1)
            saving = gain * (8 * correlation - gain * energy)
            if saving > best_saving:
                best_choice, best_gain, best_saving = choice, gain, saving
    return best_choice, best_gain


@kernel
def _update_references(errors: Codes, count: int, peers: int, references: Codes) -> None:
    """Make `errors` the PREVIOUS reference, and blend them into the AVERAGE.

    `peers` is this EEG channel's number among its peers, from 1. The first one restarts the
    average. The second and third enter it with a weight of 1/2, and later ones with 1/4.
    """
    previous, average = references[PREVIOUS], references[AVERAGE]
    shift = min(peers // 2, 2)
    for index in range(count):
        previous[index] = errors[index]
        average[index] += (errors[index] - average[index] + ((1 << shift) >> 1)) >> shift


@kernel
def _apply_gain(reference: int, gain: int) -> int:
    """Return `reference` × `gain` / 4, rounded."""
    return (reference * gain + 2) >> 2


@kernel
def _to_signed(value: int, bits: int) -> int:
    """Wrap `value` around to a two's complement number of `bits` bits."""
    half = 1 << (bits - 1)
    return ((value + half) & (2 * half - 1)) - half
