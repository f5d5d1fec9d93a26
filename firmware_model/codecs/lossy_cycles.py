"""The CPU cycles of `transform` and `cs`, from the figures of the part that `codec.cycles` names.

`tools/benchmarks/lossy_cycles.py` fits those figures to the reference firmware.
"""

from eegtwin.firmware_model.codecs.sensing import SensingMatrix
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.kernels import Codes, kernel

# The energy of a segment, in codes squared, from which its spectrum may not fit in 32 bits.
WIDE_ENERGY = {128: 1 << 36, 512: 1 << 34}


def transform_cycles(cycles: Part, samples: int, wide_samples: int, operations: int) -> float:
    """Return the cycles to code so many samples, with the `operations` that the encoder counted."""
    return (
        cycles["transform_per_sample"] * samples
        + cycles["transform_per_wide_sample"] * wide_samples
        + cycles["transform_per_operation"] * operations
    )


def count_wide_samples(segments: Codes) -> int:
    """Return the samples in those segments that swing so far that firmware needs 64 bits."""
    return _count_wide_samples(segments, WIDE_ENERGY[segments.shape[1]])


@kernel
def _count_wide_samples(segments: Codes, wide_energy: int) -> int:
    count = 0
    for number in range(len(segments)):
        codes = segments[number]
        mean, energy = codes.sum() // codes.size, 0
        for code in codes:
            energy += (code - mean) * (code - mean)
        count += codes.size * (energy >= wide_energy)
    return count


def sensing_cycles(cycles: Part, matrix: SensingMatrix, samples: int, measurements: int) -> float:
    """Return the cycles to centre so many samples, and to take so many measurements of them."""
    per_entry = cycles["gaussian_per_entry" if matrix.gaussian else "bernoulli_per_entry"]
    per_measurement = per_entry * matrix.segment + cycles["per_measurement"]
    return cycles["sensing_per_sample"] * samples + per_measurement * measurements
