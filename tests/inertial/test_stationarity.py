"""The Moreau estimate of a Custom loss, against closed forms."""

import numpy as np
import pytest

from pyasync import Problem, losses, penalties, solve
from pyasync.executors import Threads
from pyasync.methods import Inertial
from pyasync.methods._inertial._oracle import Oracle
from pyasync.methods._inertial._scales import estimate_scales

random = np.random.default_rng(0)
A, truth = random.standard_normal((320, 10)), random.standard_normal(10)
b = A @ truth + np.where(np.arange(320) % 10, 0, 5)  # A tenth are outliers, which a fit ignores.


def side(residuals):
    """A subgradient of the absolute value that is not zero at the kink."""
    return np.where(residuals >= 0, 1.0, -1.0)


def deviations(A, b, **options):
    return losses.Custom(
        lambda x: np.abs(A @ x - b).mean(),
        lambda x: side(A @ x - b) @ A / len(b),
        A.shape[1],
        **options,
    )


def measured_at(problem, x):
    result = solve(problem, Inertial(), Threads(1), x0=x, tol=0, callback=lambda record: True)
    np.testing.assert_array_equal(result.x, x)
    return result.stationarity


@pytest.mark.parametrize("convex", [True, None])
@pytest.mark.parametrize("bound", [np.inf, 0.5])
@pytest.mark.parametrize("offset", [0, 0.01, 0.1, 3])
def test_it_matches_the_proximal_map_of_a_distance(offset, bound, convex):
    centre = truth[:5]
    loss = deviations(np.eye(5), centre, convex=convex)
    problem = Problem(loss, penalties.Box(-bound, bound))
    reach = 1 / (2 * estimate_scales(Oracle(problem), np.zeros(5), 1).rho) / 5

    def step(x):
        return np.linalg.norm(np.clip(x + np.clip(centre - x, -reach, reach), -bound, bound) - x)

    x = np.clip(np.clip(centre, -bound, bound) + offset * np.array([1, -1, 0, 2, 0]), -bound, bound)
    expected = step(x) / step(np.zeros(5))
    assert measured_at(problem, x) == pytest.approx(expected, rel=0.15, abs=1e-6)


@pytest.mark.parametrize("convex", [True, None])
def test_least_absolute_deviations_converge_at_the_kink_alone(convex):
    problem = Problem(deviations(A, b, convex=convex))
    result = solve(problem, Inertial(), Threads(1), x0=truth)
    assert (result.status, result.epochs) == ("converged", 0)
    assert measured_at(problem, truth + 0.01) > 0.01
    # Declared smooth, the same loss is judged by one subgradient.
    assert measured_at(Problem(deviations(A, b, lipschitz=1.0)), truth) > 0.1


def test_a_run_stops_near_the_kink_for_few_extra_passes():
    passes = []

    def value(x):
        passes.append(1)
        return np.abs(A @ x - b).mean()

    def estimate(x, rows):
        return side(A[rows] @ x - b[rows]) @ A[rows] / len(rows)

    loss = losses.Custom(value, None, 10, stochastic_gradient=estimate, n_samples=320)
    result = solve(Problem(loss), Inertial(decay=0.9), Threads(1), tol=1e-4, max_epochs=300)
    assert result.status == "converged"
    assert np.linalg.norm(result.x - truth) < 1e-3
    assert len(passes) <= 1.1 * result.epochs + 32


def test_a_nonconvex_loss_stops_only_where_it_is_stationary():
    loss = losses.Custom(
        lambda x: np.sum(np.cos(3 * x) + 0.1 * x**2),
        lambda x: 0.2 * x - 3 * np.sin(3 * x),
        10,
        start=truth,
    )
    result = solve(Problem(loss), Inertial(0.02), Threads(1))
    assert result.status == "converged"
    assert np.linalg.norm(0.2 * result.x - 3 * np.sin(3 * result.x)) < 1e-4
