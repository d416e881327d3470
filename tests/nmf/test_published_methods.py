"""`losses.Factorization` under the coordinate methods."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pyasync import Problem, executors, losses, methods, penalties, solve, theory
from pyasync.penalties._unit_columns import UnitColumns

pytestmark = pytest.mark.filterwarnings("error")

EXECUTORS = [
    executors.Threads(1),
    executors.Threads(2),
    executors.Synchronous(2),
    executors.Simulated(theory.Poisson(2)),
]


def planted(rows, columns, rank=3):
    """The data and the start of Peng et al., section 6.3."""
    normal = np.random.default_rng(0).standard_normal
    W, H = np.maximum(normal((rows, rank)), 0), np.maximum(normal((rank, columns)), 0)
    return W @ H, np.maximum(W + 0.5 * normal(W.shape), 0), np.maximum(H + 0.5 * normal(H.shape), 0)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(30, 20), (8, 40)])
@pytest.mark.parametrize("unit", [False, True])
def test_updates_are_those_of_the_paper(form, shape, unit):
    Z, W, H = planted(*shape)
    H[1] *= 1e-3  # So that the floor of the Lipschitz constant acts.
    W /= np.linalg.norm(W, axis=0)
    loss = losses.Factorization(form(Z), 3)
    problem = Problem(loss, UnitColumns(3) if unit else penalties.NonNegative())
    method, x0 = methods.AsyncBCU(0.7, order="cyclic"), loss._joined(W, H)
    result = solve(problem, method, executors.Threads(1), x0=x0, tol=0, max_epochs=3)
    for _ in range(3):
        for j in range(3):
            step = 0.7 / max(0.001, H[j] @ H[j])
            W[:, j] = np.maximum(W[:, j] - step * (W @ H - Z) @ H[j], 0)
            W[:, j] /= np.linalg.norm(W[:, j]) if unit else 1
        for j in range(3):
            step = 0.7 / max(0.001, W[:, j] @ W[:, j])
            H[j] = np.maximum(H[j] - step * W[:, j] @ (W @ H - Z), 0)
    assert_allclose(result.x, loss._joined(W, H), atol=1e-9)


@pytest.mark.parametrize("on", EXECUTORS)
@pytest.mark.parametrize("method", [methods.AsyncBCU(), methods.AsyFLEXA()])
def test_it_reaches_a_stationary_point(stationarity, method, on):
    Z, W, H = planted(30, 20)
    loss = losses.Factorization(Z + 0.1, 3)
    problem = Problem(loss, penalties.NonNegative())
    result = solve(problem, method, on, x0=loss._joined(W, H), tol=1e-5, max_epochs=20_000)
    assert result.status == "converged"
    assert stationarity(Z + 0.1, *loss.factors(result.x)) <= 1e-4 * np.linalg.norm(Z)


@pytest.mark.parametrize("on", EXECUTORS)
def test_the_papers_experiment_recovers_the_product(on):
    Z, W, H = planted(40, 40)
    loss, norms = losses.Factorization(Z, 3), np.linalg.norm(W, axis=0)
    x0 = loss._joined(W / norms, H * norms[:, None])
    result = solve(Problem(loss, UnitColumns(3)), methods.AsyncBCU(), on, x0=x0, max_epochs=20_000)
    W, H = loss.factors(result.x)
    assert_allclose(np.linalg.norm(W, axis=0), 1)
    assert_allclose(W @ H, Z, atol=1e-2)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_other_blocks(stationarity, size):
    Z, W, H = planted(9, 8, 2)
    loss = losses.Factorization(Z, 2)
    problem = Problem(loss, penalties.NonNegative(), block_size=size)
    result = solve(
        problem, methods.AsyncBCU(), executors.Threads(1), x0=loss._joined(W, H), max_epochs=20_000
    )
    assert stationarity(Z, *loss.factors(result.x)) <= 1e-4 * np.linalg.norm(Z)


def test_auto_takes_any_penalty():
    Z = planted(30, 20)[0]
    loss = losses.Factorization(Z, 3)
    result = solve(Problem(loss, penalties.Box(0, 1)), max_epochs=20_000)
    W, H = loss.factors(result.x)
    gradient = loss._joined((W @ H - Z) @ H.T, W.T @ (W @ H - Z))
    assert (result.status, result.x.max()) == ("converged", 1)
    assert_allclose(np.clip(result.x - gradient, 0, 1), result.x, atol=1e-3)
