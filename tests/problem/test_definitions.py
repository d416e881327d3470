"""Objectives and proximal maps against their definitions, and the refusals of bad input."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import integrate

from pyasync import Problem, _core, executors, losses, penalties, solve

RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((7, 4)), RNG.standard_normal(4)
Y = np.sign(RNG.standard_normal(7))
NO_LOSS = losses.Quadratic(np.zeros((1, 1)))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array, sp.coo_matrix])
def test_losses_equal_their_definitions(form):
    margins, dual = Y * (A @ X), np.abs(Y + 0.5)
    for loss, x, expected in [
        (losses.LeastSquares(form(A), Y), X, 0.5 * np.sum((A @ X - Y) ** 2)),
        (losses.Logistic(form(A), Y), X, np.logaddexp(0, -margins).sum()),
        (losses.SquaredHinge(form(A), Y), X, np.sum(np.maximum(0, 1 - margins) ** 2)),
        (losses.Quadratic(form(A.T @ A), X), X, 0.5 * np.sum((A @ X) ** 2) + X @ X),
        (losses.HingeDual(form(A), Y), dual, 0.5 * np.sum((A.T @ (Y * dual)) ** 2) - dual.sum()),
    ]:
        assert Problem(loss).objective(x) == pytest.approx(expected, rel=1e-13)


def integral(slope):
    return lambda u: integrate.quad(slope, 0, abs(u), points=[0.5, 1.5], epsabs=1e-12)[0]


@pytest.mark.parametrize(
    ("penalty", "value"),
    [
        (penalties.L1(0.5), lambda u: 0.5 * abs(u)),
        (penalties.ElasticNet(2, 0.25), lambda u: 0.5 * abs(u) + 0.75 * u * u),
        (penalties.L1(0.5, positive=True), lambda u: 0.5 * u if u >= 0 else np.inf),
        (penalties.Box(-1, 0.5), lambda u: 0 if -1 <= u <= 0.5 else np.inf),
        (penalties.MCP(0.5, 3), integral(lambda t: max(0, 0.5 - t / 3))),
        (penalties.SCAD(0.5, 3), integral(lambda t: np.clip((1.5 - t) / 2, 0, 0.5))),
    ],
)
def test_penalties_equal_their_definitions_and_the_prox_beats_a_grid(penalty, value):
    problem, grid = Problem(NO_LOSS, penalty), np.linspace(-4, 4, 161)
    values = np.array([value(u) for u in grid])
    np.testing.assert_allclose([problem.objective([u]) for u in grid], values, atol=1e-9)
    for step in (0.3, 1.9, 2.5, 8.0):
        for x in np.linspace(-3.9, 3.9, 27):
            u = _core.prox(problem._spec(), np.array([x]), step)[0]
            reached = step * problem.objective([u]) + 0.5 * (u - x) ** 2
            assert reached <= np.min(step * values + 0.5 * (grid - x) ** 2) + 1e-8


def broken(**changes):
    matrix = sp.csc_array(A)
    for name, (place, value) in changes.items():
        getattr(matrix, name)[place] = value
    return matrix


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: losses.LeastSquares(A * np.nan, Y), "NaN"),
        (lambda: losses.LeastSquares(broken(data=(3, np.inf)), Y), "infinity"),
        (lambda: losses.LeastSquares(A * 1e200, Y), "too large"),
        (lambda: losses.LeastSquares(A, Y * np.inf), "b contains infinity"),
        (lambda: losses.LeastSquares(A, Y[1:]), "b has 6 entries"),
        (lambda: losses.LeastSquares(A[0], Y), "two dimensions"),
        (lambda: losses.LeastSquares(A[:0], Y[:0]), "empty"),
        (lambda: losses.LeastSquares(A * 1j, Y), "real numbers"),
        (lambda: losses.LeastSquares(broken(indices=(2, 7)), Y), "out of range"),
        (lambda: losses.LeastSquares(broken(indices=(2, -1)), Y), "out of range"),
        (lambda: losses.LeastSquares(broken(indptr=(2, 1)), Y), "indptr decreases"),
        (lambda: losses.LeastSquares(broken(indptr=(4, 99)), Y), "indptr ends"),
        (lambda: losses.Logistic(A, Y + 1), "only -1 and"),
        (lambda: losses.Quadratic(A[:4]), "symmetric"),
        (lambda: penalties.L1(-1), "alpha"),
        (lambda: penalties.Box(1, 0), "empty"),
        (lambda: Problem(NO_LOSS, penalties.L1(1, weights=[1, 1])), "one for each variable"),
        (lambda: Problem(losses.Logistic(A, Y), blocks=[[0, 1], [1, 2, 3]]), "1 is repeated"),
        (lambda: Problem(losses.Logistic(A, Y), block_size=0), "block_size"),
        (lambda: solve(Problem(NO_LOSS), x0=[1, 2]), "x0 has 2 entries"),
        (lambda: solve(Problem(NO_LOSS), tol=-1), "tol"),
        (lambda: solve(Problem(losses.LeastSquares(A, Y * 1e200))), "overflows"),
        (lambda: executors.Threads(10**6), "limit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
