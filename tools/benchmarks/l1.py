"""Time `basis_pursuit` beside spgl1 on real segments, in CPU time and with one thread each.

python -m eegtwin.tools.benchmarks.l1 RECORDING
"""

import logging
import sys
import time
from collections.abc import Callable

import numpy as np
import spgl1
from threadpoolctl import threadpool_limits

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.codecs.sensing import SEGMENTS, SensingMatrix
from eegtwin.host.sensing.basis_pursuit import basis_pursuit
from eegtwin.host.sensing.decoders import rounding_lengths, wavelet_theta
from eegtwin.tools.commands.pareto.segments import SensedSegments, cut_segments, draw_segments
from eegtwin.tools.report.document import printable
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

_BITS = 6
_SEGMENTS = 1000
_PEER_SEGMENTS = 50  # spgl1 takes one segment at a time, so a sample gives its rate
_REPEATS = 3


def problem(sampler: Sampler, length: int) -> tuple[Floats, Floats, Floats]:
    """Return theta, y and epsilon as the `cs` codec gives them, for a sample of segments.

    Each segment of N = `length` samples has M = N/2 measurements, a row of y. Theta maps wavelet
    coefficients to measurements, and epsilon bounds each row's rounding error.
    """
    matrix, count = SensingMatrix(length, gaussian=False, key=0), length // 2
    segments = draw_segments([cut_segments(sampler, length)], _SEGMENTS, np.random.default_rng(0))
    y, steps = SensedSegments(segments, matrix).quantised(count, _BITS)
    return wavelet_theta(matrix, count), y, rounding_lengths(steps, count)


def solve_with_spgl1(theta: Floats, y: Floats, epsilon: Floats) -> Floats:
    """Solve the first few segments with spgl1, one at a time."""
    pairs = zip(y[:_PEER_SEGMENTS], epsilon, strict=False)
    return np.array([spgl1.spg_bpdn(theta, row, bound)[0] for row, bound in pairs])


def compare(theta: Floats, y: Floats, epsilon: Floats) -> None:
    """Print both solvers' speed and accuracy. Our time includes factorising theta in each run."""
    solvers: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
        "basis_pursuit": basis_pursuit,
        "spgl1": solve_with_spgl1,
    }
    seconds = dict.fromkeys(solvers, np.inf)
    answers = {}
    # Alternate the solvers and keep the best times, to leave out compiling and other load.
    for name in [*solvers] * _REPEATS:
        started = time.process_time()
        answers[name] = solvers[name](theta, y, epsilon)
        seconds[name] = min(seconds[name], (time.process_time() - started) / len(answers[name]))
    ratio = seconds["spgl1"] / seconds["basis_pursuit"]
    print(f"N = {theta.shape[1]}, M = {len(theta)}, {len(y)} segments: {ratio:.0f}x spgl1's speed")
    shared = len(answers["spgl1"])
    for name, answer in answers.items():
        objective = np.abs(answer[:shared]).sum(axis=1).mean()
        residuals = np.linalg.norm(y[:shared] - answer[:shared] @ theta.T, axis=1)
        print(
            f"  {name:<14}{seconds[name] * 1e3:7.3f} ms each; on the same {shared}, mean objective "
            f"{objective:.1f}, worst residual {(residuals / epsilon[:shared]).max():.4f} epsilon"
        )


def main() -> None:
    """Compare the solvers at each segment length."""
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    logging.getLogger("spgl1").setLevel(logging.ERROR)  # it reports each damped line search
    try:
        sampler = prepare(load_scenario(None, {"recording.path": sys.argv[1]})).sampler
        with threadpool_limits(1):
            for length in SEGMENTS:
                compare(*problem(sampler, length))
    except InputError as error:
        sys.exit(printable(str(error)))


if __name__ == "__main__":
    main()
