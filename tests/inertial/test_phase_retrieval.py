import numpy as np
import pytest
import scipy.sparse as sp
from skimage.data import camera

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import Inertial

PICTURE = camera()[100:180:4, 200:280:4].ravel() / 255
A = np.random.default_rng(0).standard_normal((6 * PICTURE.size, PICTURE.size))
b = np.abs(A @ PICTURE)
PROBLEM = Problem(losses.PhaseRetrieval(A, b))


def error(x, truth=PICTURE):
    return min(np.linalg.norm(x - truth), np.linalg.norm(x + truth)) / np.linalg.norm(truth)


def test_the_objective_is_the_mean_misfit_of_squares():
    x = np.linspace(-1, 1, PICTURE.size)
    assert PROBLEM.objective(x) == pytest.approx(np.abs((A @ x) ** 2 - b**2).mean(), rel=1e-12)


@pytest.mark.parametrize("on", [Threads(2), Synchronous(2), Simulated(theory.Poisson(19))], ids=str)
def test_it_recovers_the_camera_picture(on):
    result = solve(PROBLEM, Inertial(), on, tol=1e-4)
    assert result.status == "converged"
    assert error(result.x) < 1e-3
    assert result.gap is None
    assert not result.guarantee.certified


def test_inertia_needs_fewer_epochs_at_the_same_small_step():
    def epochs(beta):
        method = Inertial(3e-4, beta, 100, "geometric", decay=0.99)
        result = solve(PROBLEM, method, Threads(1), callback=lambda now: error(now.x) < 0.03)
        assert result.status == "stopped"
        return result.epochs

    assert epochs(0.9) < epochs(0) / 2


def test_auto_recovers_it_from_the_spectral_start():
    assert error(solve(PROBLEM, max_epochs=0).x) < 0.6
    result = solve(PROBLEM, on=Threads(1))
    assert result.status == "converged"
    assert error(result.x) < 1e-6


@pytest.mark.parametrize(
    "matrix",
    [
        A.astype(np.float32),
        A * 1e8,
        A * 1e-8,
        A + 0.3,
        A * np.geomspace(1, 0.3, A.shape[1]),
        A * (np.arange(len(A)) % 7 > 0)[:, None],
        sp.csr_array(A * (np.abs(A) > 1.5)),
    ],
    ids=["float32", "large", "small", "uncentred", "uneven", "empty-rows", "sparse"],
)
def test_defaults_suit_other_matrices(matrix):
    problem = Problem(losses.PhaseRetrieval(matrix, np.abs(matrix @ PICTURE)))
    assert error(solve(problem, on=Threads(1), tol=1e-4).x) < 1e-3


def test_gross_outliers_are_ignored():
    spoilt = np.where(np.arange(len(b)) % 20 == 0, 5 * b[::-1], b)
    result = solve(Problem(losses.PhaseRetrieval(A, spoilt)), on=Threads(1), tol=1e-4)
    assert result.status == "converged"
    assert error(result.x) < 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_a_constraint_settles_the_sign(sign):
    box = penalties.Box(min(0, sign), max(0, sign))
    result = solve(Problem(PROBLEM.loss, box), on=Threads(1), tol=1e-4)
    np.testing.assert_allclose(result.x, sign * PICTURE, atol=1e-3)


def test_stationarity_follows_the_moreau_gradient():
    # Near the solution of a sharp problem the proximal point is the solution, so the Moreau
    # gradient is proportional to the distance. A subgradient's length would not shrink at all.
    direction = np.random.default_rng(1).standard_normal(PICTURE.size)
    near, nearer = (solve(PROBLEM, x0=PICTURE + t * direction, max_epochs=0) for t in (1e-3, 1e-6))
    assert near.stationarity / nearer.stationarity == pytest.approx(1e3, rel=0.1)
    assert 0.3 < near.stationarity / error(near.x) < 10


def test_a_step_that_vanishes_early_is_not_taken_for_convergence():
    result = solve(PROBLEM, Inertial(decay=0.1), Threads(1), max_epochs=40, tol=1e-3)
    assert error(result.x) > 0.01
    assert result.status == "max_epochs"


@pytest.mark.parametrize("dim", [1, 2, 17])
def test_tiny_problems(dim):
    problem = Problem(losses.PhaseRetrieval(A[:200, :dim], np.abs(A[:200, :dim].sum(1))))
    result = solve(problem, on=Threads(1))
    assert result.status == "converged"
    assert error(result.x, np.ones(dim)) < 1e-4


def test_zero_magnitudes_give_zero():
    result = solve(Problem(losses.PhaseRetrieval(A, 0 * b)))
    assert (result.status, result.x.any()) == ("converged", False)


@pytest.mark.parametrize(
    ("matrix", "magnitudes", "message"),
    [
        (A, -b, "magnitudes"),
        (A, b[1:], "entries"),
        (A, b * np.nan, "NaN"),
        (A, b * 1e200, "too large"),
        (A * 0, b, "A is zero"),
        ([[1j]], [1], "real numbers"),
        ([[np.inf]], [1], "infinity"),
    ],
)
def test_bad_data_is_refused(matrix, magnitudes, message):
    with pytest.raises(ValueError, match=message):
        losses.PhaseRetrieval(matrix, magnitudes)


def test_the_saddle_at_zero_is_refused_as_a_start():
    with pytest.raises(ValueError, match="cannot start from zero"):
        solve(PROBLEM, x0=0 * PICTURE)
