import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.constraints import DifferenceOfConvex, OutsideBall, Smooth
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import AsyFLEXA, AsyncBCU, Auto
from tests.methods import plain

A, b = plain.regression()
LOSS, BLOCKS, START = losses.LeastSquares(A, b), plain.consecutive(12, 2), np.tile([0.5, 3.0], 6)


def outside(u):
    return 1 - u @ u / 4, -u / 2


def above_a_wave(u):
    return 1 + np.sin(2 * u[0]) - u[1], np.array([2 * np.cos(2 * u[0]), -1])


def plus(u):
    return u[0] ** 4 + 1, np.array([4 * u[0] ** 3, 0])


def minus(u):
    return u[1] ** 2, np.array([0, 2 * u[1]])


def difference(u):
    return plus(u)[0] - minus(u)[0], plus(u)[1] - minus(u)[1]


def apart(function):
    return (lambda u: function(u)[0]), (lambda u: function(u)[1])


def tangent(function, u, y):
    return function(y)[0] + function(y)[1] @ (u - y)


BALL, WAVE = OutsideBall(2), Smooth(*apart(above_a_wave), 4)
# The constraints, the same in NumPy, and their upper bounds at y.
CASES = {
    "ball": ([BALL], [outside], lambda u, y: [tangent(outside, u, y)]),
    "smooth": (
        [WAVE],
        [above_a_wave],
        lambda u, y: [tangent(above_a_wave, u, y) + 2 * (u - y) @ (u - y)],
    ),
    "difference": (
        [DifferenceOfConvex(*apart(plus), *apart(minus))],
        [difference],
        lambda u, y: [plus(u)[0] - tangent(minus, u, y)],
    ),
    "two": (
        [BALL, WAVE],
        [outside, above_a_wave],
        lambda u, y: CASES["ball"][2](u, y) + CASES["smooth"][2](u, y),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_update_solves_the_papers_subproblem(case):
    constraints, _, bounds = CASES[case]

    def target(x, block):
        y, slope = x[block], (A.T @ (A @ x - b))[block] / 40
        inside = {"type": "ineq", "fun": lambda u: -np.array(bounds(u, y))}
        options = {"jac": "3-point", "constraints": inside, "tol": 1e-14}
        return minimize(
            lambda u: slope @ (u - y) + (u - y) @ (u - y) / 2 + u @ u / 40, y, **options
        ).x

    problem = Problem(LOSS, penalties.ElasticNet(2, 0), block_size=2, constraints=constraints)
    found, _ = plain.iterates(problem, AsyFLEXA(gamma=0.9, beta=20), Threads(1), 4, x0=START)
    assert_allclose(
        found, plain.flexa(target, START, BLOCKS, plain.drawn_blocks(6, 4), 0.9), atol=1e-5
    )


@pytest.mark.parametrize(
    ("method", "on"),
    [
        (Auto(), Threads()),
        (AsyFLEXA(), Threads(2)),
        (AsyFLEXA(order="partitioned"), Synchronous(2)),
        (AsyFLEXA(gamma=0.8), Simulated(theory.Poisson(2), "inconsistent")),
    ],
    ids=repr,
)
@pytest.mark.parametrize("case", CASES)
def test_the_answer_meets_the_optimality_conditions(case, method, on):
    constraints, functions, _ = CASES[case]
    problem = Problem(LOSS, block_size=2, constraints=constraints)
    result = solve(problem, method, on, x0=START, tol=1e-7, max_epochs=3000)
    assert result.status == "converged"
    gradient, active = A.T @ (A @ result.x - b), 0
    for block in BLOCKS:
        values = [function(result.x[block]) for function in functions]
        normals = [normal for value, normal in values if value > -1e-6]
        active += len(normals)
        assert max(value for value, _ in values) <= 1e-15
        assert nnls(np.transpose([np.zeros(2), *normals]), -gradient[block])[1] < 1e-3
    assert active >= 3


@pytest.mark.parametrize(
    "constraint", [BALL, Smooth(*apart(outside), 0), Smooth(*apart(above_a_wave), 0.01)]
)
def test_every_iterate_that_a_thread_sees_is_feasible(constraint):
    function = outside if constraint is BALL else lambda u: [constraint._value._number(u)]
    views = []

    def block_gradient(x, indices):
        views.append(x)
        return A[:, indices].T @ (A @ x - b)

    loss = losses.Custom(
        lambda x: np.sum((A @ x - b) ** 2) / 2,
        lambda x: A.T @ (A @ x - b),
        12,
        block_gradient=block_gradient,
        lipschitz=40,
    )
    problem = Problem(loss, penalties.L1(0.5), block_size=2, constraints=constraint)
    solve(problem, AsyFLEXA(), Threads(4), x0=START, tol=0, max_epochs=40)
    assert len(views) >= 240
    assert -1e-6 < max(function(x[block])[0] for x in views for block in BLOCKS) <= 1e-15


@pytest.mark.parametrize("method", [Auto(), AsyFLEXA("second-order")], ids=repr)
@pytest.mark.parametrize("penalty", [penalties.Zero(), penalties.MCP(0.01)], ids=repr)
def test_the_nearest_point_outside_a_ball(method, penalty):
    inside, center = np.array([1.3, 2.4, 3.0]), np.array([1.0, 2.0, 3.0])
    problem = Problem(
        losses.LeastSquares(np.eye(3), inside), penalty, constraints=OutsideBall(2, center)
    )
    result = solve(problem, method, x0=center + 2 / np.sqrt(3), tol=1e-9)
    assert_allclose(result.x, [2.2, 3.6, 3.0], atol=1e-7)


def test_refusals():
    problem = Problem(LOSS, block_size=2, constraints=BALL)
    with pytest.raises(
        ValueError, match=r"x0 is infeasible: block 2 violates OutsideBall by 0\.9375;"
    ):
        solve(problem, AsyFLEXA(), x0=np.where(np.arange(12) == 5, 0, START))
    with pytest.raises(ValueError, match="default starting point is infeasible"):
        solve(problem)
    with pytest.raises(ValueError, match="AsyncBCU cannot be used with OutsideBall"):
        solve(problem, AsyncBCU(), x0=START)
    with pytest.raises(ValueError, match="center has 2 entries"):
        Problem(LOSS, constraints=OutsideBall(1, [0, 0]))
    with pytest.raises(TypeError, match="constraints must be"):
        Problem(LOSS, constraints=penalties.Ball())
