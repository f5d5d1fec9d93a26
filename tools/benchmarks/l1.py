"""Time `basis_pursuit` beside spgl1 on real segments, in CPU time and with one thread each.

python -m eegtwin.tools.benchmarks.l1 RECORDING
"""

import logging
import sys
import time
from collections.abc import Callable

import numpy as np
import pywt
import spgl1
from threadpoolctl import threadpool_limits

from eegtwin.host.sensing.basis_pursuit import basis_pursuit
from eegtwin.traces.errors import InputError
from eegtwin.traces.kernels import Floats
from eegtwin.traces.recordings.read import read_recording

_BITS = 6
_SEGMENTS = 1000
_PEER_SEGMENTS = 50  # spgl1 takes one segment at a time, so a sample gives its rate
_REPEATS = 3


def problem(
    signal_uv: Floats, length: int, measurements: int, bits: int
) -> tuple[Floats, Floats, Floats]:
    """Return theta, y and epsilon for a seeded sample of segments, with Bernoulli sensing."""
    rng = np.random.default_rng(0)
    whole = signal_uv.shape[1] // length * length
    segments = rng.permutation(signal_uv[:, :whole].reshape(-1, length))
    segments = segments[np.ptp(segments, axis=1) > 0][:_SEGMENTS]
    if not len(segments):
        raise InputError(f"no segment of {length} samples holds a signal; use a longer recording")
    sensing = rng.choice([-1.0, 1.0], (measurements, length))
    exact = (segments - segments.mean(axis=1, keepdims=True)) @ sensing.T
    low = exact.min(axis=1, keepdims=True)
    step = np.ptp(exact, axis=1, keepdims=True) / 2**bits
    y = low + (np.minimum((exact - low) // step, 2**bits - 1) + 0.5) * step
    # The basis is orthogonal, so theta's rows are the transforms of the sensing rows.
    theta = np.hstack(pywt.wavedec(sensing, "db4", mode="periodization"))
    return theta, y, step[:, 0] * np.sqrt(measurements / 12)


def peer(theta: Floats, y: Floats, epsilon: Floats) -> Floats:
    pairs = zip(y[:_PEER_SEGMENTS], epsilon, strict=False)
    return np.array([spgl1.spg_bpdn(theta, row, bound)[0] for row, bound in pairs])


def compare(theta: Floats, y: Floats, epsilon: Floats) -> None:
    """Print both solvers' figures. Ours pays for its factorisation in every run."""
    solvers: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
        "basis_pursuit": basis_pursuit,
        "spgl1": peer,
    }
    seconds = dict.fromkeys(solvers, np.inf)
    answers = {}
    # In turns and the best of each, which leaves out compiling and busy spells.
    for name in [*solvers] * _REPEATS:
        started = time.process_time()
        answers[name] = solvers[name](theta, y, epsilon)
        seconds[name] = min(seconds[name], (time.process_time() - started) / len(answers[name]))
    ratio = seconds["spgl1"] / seconds["basis_pursuit"]
    print(f"N = {theta.shape[1]}, M = {len(theta)}, {len(y)} segments: {ratio:.0f} × spgl1's speed")
    shared = len(answers["spgl1"])
    for name, answer in answers.items():
        objective = np.abs(answer[:shared]).sum(axis=1).mean()
        residuals = np.linalg.norm(y[:shared] - answer[:shared] @ theta.T, axis=1)
        print(
            f"  {name:<14}{seconds[name] * 1e3:7.3f} ms each; on the same {shared}, mean objective "
            f"{objective:.1f}, worst residual {(residuals / epsilon[:shared]).max():.4f} ε"
        )


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    logging.getLogger("spgl1").setLevel(logging.ERROR)  # it reports each damped line search
    try:
        signal_uv = read_recording(sys.argv[1]).signal_uv
        with threadpool_limits(1):
            for length in (128, 512):
                compare(*problem(signal_uv, length, length // 2, _BITS))
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
