"""Cut recordings into segments, and measure their error under compressed sensing.

The error is the PRD (percentage root-mean-square difference), at M measurements of b bits each. It
is found with the codec's own kernels and decoders, so it is what a run would give.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.codecs import sensing
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Floats, Integers, kernel


def cut_segments(sampler: Sampler, length: int) -> Codes:
    """Return every whole segment of every EEG channel, except flat ones, which have no PRD."""
    whole = sampler.codes.shape[1] // length * length
    segments = sampler.codes[:, :whole].reshape(-1, length)
    return np.asarray(segments[np.ptp(segments, axis=1) > 0])


def draw_segments(pieces: Sequence[Codes], count: int | None, rng: np.random.Generator) -> Codes:
    """Return up to `count` segments from `pieces` in a random order, or all if `count` is None."""
    segments = np.vstack(pieces)
    if not len(segments):
        raise InputError(
            f"too little data: no channel has {segments.shape[1]} samples that are not flat. "
            "Give a longer recording."
        )
    return segments[rng.permutation(len(segments))[:count]]


def prd_percent(segments: Codes, rebuilt: Floats | Codes) -> Floats:
    """Return each segment's PRD: the size of its error, relative to its size without its mean."""
    spreads = np.linalg.norm(segments - segments.mean(axis=1, keepdims=True), axis=1)
    return np.asarray(100 * np.linalg.norm(segments - rebuilt, axis=1) / spreads)


class SensedSegments:
    """Segments with their measurements, from which the PRD at any (M, b) can be found.

    Every M uses the first M rows of one matrix, so each segment is projected only once.
    """

    def __init__(self, segments: Codes, matrix: sensing.SensingMatrix) -> None:
        self.segments, self.centred, self._matrix = segments, segments.copy(), matrix
        self._measurements = np.empty(segments.shape, np.int64)
        _project_all(self.centred, sensing.sensing_matrix(matrix), self._measurements)

    def quantised(self, count: int, bits: int) -> tuple[Floats, Floats]:
        """Return `count` measurements as a receiver gets them, and each segment's step."""
        values, steps = np.empty((len(self.segments), count)), np.empty(len(self.segments))
        _quantise_all(self._measurements, bits, values, steps)
        return values, steps

    def prd_percent(self, reconstructor: Reconstructor, count: int, bits: int) -> Floats:
        """Return each segment's PRD when it is rebuilt from `count` measurements of `bits` bits."""
        rebuilt = reconstructor.rebuild(self._matrix, bits, *self.quantised(count, bits))
        return prd_percent(self.centred, np.rint(rebuilt))

    def sweep(
        self,
        reconstructor: Reconstructor,
        counts: Sequence[int],
        bits: Sequence[int],
        pool: Executor,
    ) -> Iterator[Floats]:
        """Yield the PRD as [b, segment] for each M in `counts`, computed on `pool`'s threads."""
        return pool.map(
            lambda count: np.array(
                [self.prd_percent(reconstructor, count, b) for b in bits], np.float32
            ),
            counts,
        )


@kernel
def _project_all(segments: Codes, entries: Codes, measurements: Integers) -> None:
    for row in range(len(segments)):
        sensing.centre(segments[row])
        sensing.project(segments[row], entries, measurements[row])


@kernel
def _quantise_all(measurements: Integers, bits: int, values: Floats, steps: Floats) -> None:
    for row in range(len(values)):
        code = sensing.range_code(measurements[row][: values.shape[1]])
        steps[row] = sensing.step_size(code, bits)
        for column in range(values.shape[1]):
            level = sensing.quantise(measurements[row, column], code, bits)
            values[row, column] = sensing.dequantise(level, code, bits)
