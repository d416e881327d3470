"""`losses.Factorization`, and `Auto` on it."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from pyasync import Problem, _core, executors, losses, penalties, solve, theory
from pyasync.penalties._unit_columns import UnitColumns

pytestmark = pytest.mark.filterwarnings("error")


def joined(W, H):
    return np.concatenate([W.T.ravel(), H.ravel()])


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("shape", [(1, 1, 1), (131, 67, 3), (9, 210, 17), (70, 70, 40)])
def test_value_and_gradient(form, shape):
    (rows, columns, rank), normal = shape, np.random.default_rng(0).standard_normal
    Z, W, H = normal((rows, columns)), normal((rows, rank)), normal((rank, columns))
    problem = Problem(losses.Factorization(form(Z), rank))
    x, R = joined(W, H), W @ H - Z
    assert problem.objective(x) == pytest.approx((R**2).sum() / 2, rel=1e-12)
    assert_allclose(_core.gradient(problem._spec(), x, 2), joined(R @ H.T, W.T @ R), atol=1e-9)
    for found, given in zip(problem.loss.factors(x), (W, H), strict=True):
        assert_array_equal(found, given)
    assert len(problem._blocks) == 2 * rank


def test_without_a_penalty_it_finds_the_truncated_svd(counts):
    Z = counts - counts.mean(axis=1, keepdims=True)
    result = solve(Problem(losses.Factorization(Z, 3)), tol=1e-9)
    assert result.status == "converged"
    assert result.objective == pytest.approx((np.linalg.svd(Z)[1][3:] ** 2).sum() / 2, rel=1e-9)


def test_ridge_terms_shrink_the_singular_values(counts):
    result = solve(Problem(losses.Factorization(counts, 3), penalties.ElasticNet(5, 0)), tol=1e-9)
    values = np.linalg.svd(counts)[1]
    best = ((values**2).sum() - ((values[:3] - 5) ** 2).sum()) / 2
    assert result.objective == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    "on", [executors.Threads(1), executors.Threads(16), executors.Synchronous(2)]
)
def test_tol_is_relative_to_the_default_start(counts, stationarity, exact_threads, on):
    loss = losses.Factorization(counts, 3)
    problem = Problem(loss, penalties.NonNegative())
    start, result = solve(problem, on=on, max_epochs=0), solve(problem, on=on)
    assert start.x.min() > 0
    assert not np.array_equal(start.x, solve(problem, max_epochs=0, seed=1).x)
    first, last = (stationarity(counts, *loss.factors(found.x)) for found in (start, result))
    assert result.stationarity == pytest.approx(last / first, rel=1e-5)
    assert (result.status, result.gap, result.delays.T) == ("converged", None, 0)
    assert last <= 1e-6 * first
    assert solve(problem, on=on, x0=result.x).epochs == 0


def test_a_start_is_projected_and_a_callback_stops(counts):
    problem, seen = Problem(losses.Factorization(counts, 2), penalties.NonNegative()), []
    x0 = np.random.default_rng(0).standard_normal(440)
    result = solve(problem, x0=x0, callback=lambda now: seen.append(now) or now.epochs == 3)
    assert_array_equal(seen[0].x, np.maximum(x0, 0))
    assert_array_equal(seen[-1].x, result.x)
    assert (result.status, result.epochs) == ("stopped", 3)
    assert result.objective == pytest.approx(problem.objective(result.x), rel=1e-12)


def test_refusals(counts):
    with pytest.raises(ValueError, match="rank"):
        losses.Factorization(counts, 0)
    with pytest.raises(ValueError, match="NaN"):
        losses.Factorization(counts * np.nan, 1)
    with pytest.raises(ValueError, match="Auto cannot be used with Simulated"):
        solve(Problem(losses.Factorization(counts, 1)), on=executors.Simulated(theory.Poisson(2)))


def test_unit_columns_projects_onto_the_nonnegative_sphere():
    problem = Problem(losses.Factorization(np.ones((3, 2)), 2), UnitColumns(2))
    x = np.array([3, -1, 4, -2, -1, -3, 5, -6, 7, 8.0])
    projected = _core.prox(problem._spec(), x, 1.0)
    assert_allclose(projected, [0.6, 0, 0.8, 0, 1, 0, 5, 0, 7, 8])
    assert problem.objective(projected) < problem.objective(np.abs(x)) == np.inf
