"""Answers against independent solvers, and stationarity checked in NumPy."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear, minimize
from scipy.sparse.linalg import spsolve
from scipy.special import expit
from sklearn import datasets, linear_model, preprocessing, svm

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD
from tests.methods import plain

X, t = datasets.load_diabetes(return_X_y=True)
t = t - t.mean()
W, kinds = datasets.load_wine(return_X_y=True)
W, y = preprocessing.scale(W), np.where(kinds == 1, 1.0, -1.0)


def lasso():
    fit = linear_model.Lasso(100 / len(t), fit_intercept=False, tol=1e-13).fit(X, t)
    return Problem(losses.LeastSquares(X, t), penalties.L1(100)), fit.coef_


def logistic():
    def objective(x):
        return np.logaddexp(0, -y * (W @ x)).sum() + 10 * x @ x, 20 * x - W.T @ (
            y * expit(-y * (W @ x))
        )

    problem = Problem(
        losses.Logistic(sp.csr_array(W), y), penalties.ElasticNet(20, 0), block_size=2
    )
    return problem, minimize(objective, np.zeros(13), jac=True, tol=1e-10).x


def squared_hinge():
    fit = svm.LinearSVC(C=0.02, fit_intercept=False, tol=1e-12).fit(W, y)
    return Problem(losses.SquaredHinge(W, y), penalties.ElasticNet(50, 0)), fit.coef_[0]


def box():
    problem = Problem(losses.Quadratic(X.T @ X, -X.T @ t), penalties.Box(-50, 300))
    # SciPy's answer can be outside the box by a rounding error, where the objective is infinite.
    return problem, lsq_linear(X, t, (-50, 300), "bvls").x.clip(-50, 300)


def system():
    Q = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(442, 442), format="csc")
    return Problem(losses.Quadratic(Q, -t)), spsolve(Q, t)


@cache
def solved(case):
    return case()


@pytest.mark.parametrize(
    "on",
    [
        Threads(1),
        Threads(2),
        Threads(16, max_delay=3),
        Synchronous(2),
        Simulated(theory.Poisson(1)),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "method", [AsyncBCU(), AsySPCD(), SACD(), AsyFLEXA("second-order", 0.5)], ids=repr
)
@pytest.mark.parametrize("case", [lasso, logistic, squared_hinge, box, system])
def test_convex_optima(case, method, on):
    problem, answer = solved(case)
    result = solve(
        problem,
        method,
        on,
        tol=1e-9 if case in (lasso, logistic, squared_hinge) else 1e-6,
        max_epochs=50_000,
    )
    assert result.status == "converged"
    assert result.objective == pytest.approx(problem.objective(answer), rel=1e-7)
    assert result.objective == pytest.approx(problem.objective(result.x), rel=1e-12)
    assert result.guarantee.certified == (result.gap is not None)


@pytest.mark.parametrize("threads", [1, 2, 16])
def test_the_hinge_dual_gives_the_support_vector_machine(threads):
    def primal(w):
        return w @ w / 2 + 0.01 * np.maximum(0, 1 - y * (W @ w)).sum()

    fit = svm.LinearSVC(C=0.01, loss="hinge", fit_intercept=False, tol=1e-10, max_iter=10**5)
    problem = Problem(losses.HingeDual(W, y), penalties.Box(0, 0.01))
    result = solve(problem, AsyncBCU(), Threads(threads), tol=1e-9, max_epochs=50_000)
    assert primal(W.T @ (y * result.x)) == pytest.approx(primal(fit.fit(W, y).coef_[0]), rel=1e-7)


@pytest.mark.parametrize("threads", [1, 2, 16])
def test_group_lasso_with_wide_blocks(threads):
    A, b = plain.regression(300, 160)
    problem = Problem(losses.LeastSquares(A, b), penalties.GroupL2(15), block_size=10)
    x, step = np.zeros((16, 10)), 1 / np.linalg.norm(A, 2) ** 2
    for _ in range(600):
        x = x - step * (A.T @ (A @ x.ravel() - b)).reshape(16, 10)
        x *= np.maximum(0, 1 - 15 * step / np.linalg.norm(x, axis=1, keepdims=True))
    result = solve(problem, AsyncBCU(), Threads(threads), tol=1e-9, max_epochs=5000)
    assert result.objective == pytest.approx(problem.objective(x.ravel()), rel=1e-7)


SLOPES = {
    penalties.MCP: lambda size: np.maximum(0, 2 - size / 3),
    penalties.SCAD: lambda size: np.clip((3.7 * 2 - size) / 2.7, 0, 2),
}


@pytest.mark.parametrize("on", [Threads(2), Simulated(theory.Poisson(2))], ids=repr)
@pytest.mark.parametrize(
    "method",
    [AsyncBCU(), AsyFLEXA(), AsyFLEXA("partial-convexity"), AsyFLEXA("difference-of-convex")],
    ids=repr,
)
@pytest.mark.parametrize("penalty", SLOPES)
def test_nonconvex_penalties_reach_a_stationary_point(penalty, method, on):
    A, b = plain.regression(60, 30)
    result = solve(Problem(losses.LeastSquares(A, b), penalty(2.0)), method, on, tol=1e-9)
    x, gradient = result.x, A.T @ (A @ result.x - b)
    assert result.status == "converged" and result.gap is None and 3 <= np.count_nonzero(x) < 30
    assert np.abs(gradient[x == 0]).max() <= 2 + 1e-6
    assert np.abs(gradient + np.sign(x) * SLOPES[penalty](np.abs(x)))[x != 0].max() < 1e-6


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("surrogate", ["prox-linear", "second-order", "difference-of-convex"])
def test_an_indefinite_quadratic_on_a_box(surrogate, size):
    M, c = plain.regression(20, 20)
    problem = Problem(losses.Quadratic(M + M.T, c), penalties.Box(-1, 1), block_size=size)
    result = solve(problem, AsyFLEXA(surrogate), Threads(2), tol=1e-9, max_epochs=5000)
    assert np.abs(result.x - np.clip(result.x - (M + M.T) @ result.x - c, -1, 1)).max() < 1e-7
    assert result.objective < 0
