"""`basis_pursuit` against cvxpy and against answers that are known in closed form."""

import cvxpy as cp
import numpy as np
import pytest

from eegtwin.host.sensing.basis_pursuit import BasisPursuit, basis_pursuit
from eegtwin.traces.base.errors import InputError

# cvxpy warns when it misses its own 1e-8, which is far finer than these tests need.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Solution may be inacc")

N = 48
KINDS = ["gaussian", "bernoulli", "binary", "scaled columns", "scaled rows", "low rank"]
SHARES = np.array([0, 1e-5, 1e-2, 0.3, 0.99] * 2)  # epsilon over ‖y‖


def make_theta(kind, measurements, rng):
    normal = rng.normal(size=(measurements, N))
    rank = measurements // 2 + 1
    return {
        "gaussian": normal,
        "bernoulli": np.sign(normal),
        "binary": (normal > 0) * 1.0,
        "scaled columns": normal * 10 ** rng.uniform(-2, 2, N),
        "scaled rows": normal * 10 ** rng.uniform(-2, 2, (measurements, 1)),
        "low rank": rng.normal(size=(measurements, rank)) @ rng.normal(size=(rank, N)),
    }[kind]


def make_problem(kind, measurements):
    """Return five dense and five sparse signals' measurements, one for each share."""
    rng = np.random.default_rng(measurements)
    theta = make_theta(kind, measurements, rng)
    signals = rng.normal(size=(len(SHARES), N))
    signals[5:, 6:] = 0
    y = signals @ theta.T
    return theta, y, SHARES * np.linalg.norm(y, axis=1)


def optimum(theta, row, bound):
    u = cp.Variable(theta.shape[1])
    constraint = cp.norm2(row - theta @ u) <= bound if bound else theta @ u == row
    return cp.Problem(cp.Minimize(cp.norm1(u)), [constraint]).solve(cp.CLARABEL)


def assert_optimal(theta, y, epsilon):
    answer = basis_pursuit(theta, y, epsilon)
    residuals = np.linalg.norm(y - answer @ theta.T, axis=1)
    assert (residuals <= 1.001 * epsilon + 1e-10 * np.linalg.norm(y, axis=1)).all()
    best = [optimum(theta, row, bound) for row, bound in zip(y, epsilon, strict=True)]
    np.testing.assert_allclose(np.abs(answer).sum(axis=1), best, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("measurements", [1, 5, 24, N, N + 12])
@pytest.mark.parametrize("kind", KINDS)
def test_reaches_the_optimum(kind, measurements):
    assert_optimal(*make_problem(kind, measurements))


@pytest.mark.parametrize("measurements", [5, 24, N])
@pytest.mark.parametrize("kind", KINDS)
def test_barrier_method_rescues_what_the_splitting_leaves(kind, measurements, monkeypatch):
    monkeypatch.setattr(BasisPursuit, "_split", lambda _, targets, __: np.zeros((len(targets), N)))
    assert_optimal(*make_problem(kind, measurements))


def test_ordinary_rows_need_no_barrier_method(monkeypatch):
    # The fallback would hide a broken splitting behind right but slow answers.
    monkeypatch.delattr(BasisPursuit, "_follow_barrier")
    basis_pursuit(*make_problem("bernoulli", 24))


def test_noise_outside_the_range_uses_up_epsilon():
    theta, y, _ = make_problem("low rank", 24)
    noise = np.random.default_rng(0).normal(size=y.shape)
    assert_optimal(theta, y + noise, np.linalg.norm(noise, axis=1))


def test_epsilon_just_below_the_norm():
    answer = basis_pursuit(np.eye(2), [[3, 4]], 5 - 1e-8)
    assert np.abs(answer).sum() == pytest.approx(1e-8 * 5 / 4, rel=0.01)


@pytest.mark.parametrize("theta_scale", [1e-100, 1e100])
def test_scales_change_nothing(theta_scale):
    theta, y, epsilon = make_problem("gaussian", 24)
    scales = np.logspace(-170, 170, len(y))
    scaled = basis_pursuit(theta * theta_scale, y * scales[:, None], epsilon * scales)
    objectives = np.abs(scaled).sum(axis=1) / scales * theta_scale
    expected = np.abs(basis_pursuit(theta, y, epsilon)).sum(axis=1)
    np.testing.assert_allclose(objectives, expected, rtol=0.01)


def test_each_of_many_rows_recovers_its_own_sparse_signal():
    rng = np.random.default_rng(1)
    theta = make_theta("gaussian", 32, rng)
    signals = rng.permuted(rng.normal(size=(300, N)) * (np.arange(N) < 3), axis=1)
    signals[::7] = 0
    errors = basis_pursuit(theta, signals @ theta.T, 0) - signals
    assert (np.linalg.norm(errors, axis=1) <= 0.02 * np.linalg.norm(signals, axis=1)).all()


def test_zero_is_the_answer_when_it_fits():
    theta, y, _ = make_problem("gaussian", 24)
    assert not basis_pursuit(theta, y, np.linalg.norm(y, axis=1)).any()
    assert not basis_pursuit(theta, y, 1e300).any()
    assert not basis_pursuit(0 * theta, y, 1e3).any()
    assert not basis_pursuit(theta, 0 * y, 0).any()


@pytest.mark.parametrize("count", [0, 1])
def test_few_rows_of_integers(count):
    answer = basis_pursuit([[1, 2, 0], [0, 1, 1]], np.ones((count, 2), np.int16), [0] * count)
    assert (answer.shape, answer.dtype) == ((count, 3), np.float64)


def test_a_call_repeats_and_leaves_its_inputs():
    theta, y, epsilon = make_problem("bernoulli", 24)
    solver = BasisPursuit(theta)
    first = solver.solve(y, epsilon)
    solver.solve(y[::-1], 1.0)
    np.testing.assert_array_equal(solver.solve(y, epsilon), first)
    for used, fresh in zip((theta, y, epsilon), make_problem("bernoulli", 24), strict=True):
        np.testing.assert_array_equal(used, fresh)


@pytest.mark.parametrize(
    ("theta", "y", "epsilon", "message"),
    [
        ([1, 2], [[1]], 0, "theta has shape"),
        ([[]], [[1]], 0, "theta has shape"),
        ([[1, 2], [3]], [[1, 2]], 0, "theta has rows of different lengths"),
        ([[1j, 2]], [[1]], 0, "theta holds complex"),
        ([[np.nan, 2]], [[1]], 0, "theta holds NaN"),
        ([[1, 2]], [1], 0, "y has shape"),
        ([[1, 2]], [[1, 2]], 0, "y has shape"),
        ([[1, 2]], [[np.inf]], 0, "y holds NaN"),
        ([[1, 2]], [[1]], [1, 2], "epsilon has shape"),
        ([[1, 2]], [[1]], np.nan, "epsilon holds NaN"),
        ([[1, 2]], [[1]], -1, "epsilon is -1"),
        ([[1, 2], [1, 2]], [[1, 1], [1, -1]], 1, "row 1 of y is 1.41421 away"),
        ([[0, 0]], [[1]], 0.5, "rank 0"),
    ],
)
def test_bad_input_is_named(theta, y, epsilon, message):
    with pytest.raises(InputError, match=message):
        basis_pursuit(theta, y, epsilon)
