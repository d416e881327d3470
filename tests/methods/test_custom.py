import ctypes
import traceback

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import LowLevelCallable
from scipy.optimize import rosen, rosen_der
from sklearn.linear_model import Lasso

from pyasync import Problem, constraints, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD, Auto
from tests.methods import plain
from tests.process import assert_threads_end, thread_count

A, b = plain.regression()
ANSWER = Lasso(2 / 40, fit_intercept=False, tol=1e-14).fit(A, b).coef_
L1 = penalties.Custom(lambda x: 2 * np.abs(x).sum(), lambda x, step: plain.soft(x, 2 * step))


def value(x):
    return np.sum((A @ x - b) ** 2) / 2


def gradient(x):
    return A.T @ (A @ x - b)


def block_gradient(x, indices):
    return A[:, indices].T @ (A @ x - b)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"block_gradient": block_gradient},
        {"lipschitz": np.linalg.norm(A, 2) ** 2},
        {"lipschitz": lambda x, indices: np.sum(A[:, indices] ** 2)},
    ],
    ids=list,
)
@pytest.mark.parametrize("method", [Auto(), AsyncBCU(), AsySPCD(), SACD(), AsyFLEXA()], ids=repr)
def test_every_method_solves_a_custom_lasso(method, given):
    problem = Problem(losses.Custom(value, gradient, 12, **given), L1, block_size=4)
    result = solve(problem, method, Threads(2), tol=1e-9, max_epochs=5000)
    assert result.status == "converged"
    assert_allclose(result.x, ANSWER, atol=1e-7)
    assert result.objective == pytest.approx(value(ANSWER) + 2 * np.abs(ANSWER).sum())


@pytest.mark.parametrize("method", [Auto(), SACD()], ids=repr)
def test_a_custom_penalty_on_a_built_in_loss(method):
    result = solve(Problem(losses.LeastSquares(A, b), L1, block_size=3), method, tol=1e-9)
    assert_allclose(result.x, ANSWER, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_auto_finds_its_step_at_any_scale(scale):
    loss = losses.Custom(lambda x: scale * value(x), lambda x: scale * gradient(x), 12)
    result = solve(Problem(loss, penalties.L1(2 * scale)), tol=1e-9)
    assert result.status == "converged" and result.epochs < 200 and result.step is None
    assert_allclose(result.x, ANSWER, atol=1e-7)


@pytest.mark.parametrize("size", [1, 5])
def test_auto_follows_rosenbrocks_valley(size):
    result = solve(Problem(losses.Custom(rosen, rosen_der, 5), block_size=size), max_epochs=4000)
    assert result.status == "converged"
    assert_allclose(result.x, 1, atol=1e-4)


def test_auto_survives_a_lipschitz_constant_that_is_far_too_small():
    result = solve(Problem(losses.Custom(value, gradient, 12, lipschitz=0.1), L1), tol=1e-7)
    assert_allclose(result.x, ANSWER, atol=1e-5)
    assert np.diff(result.history["objective"]).max() <= 1e-10


@pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero")
def test_auto_stays_inside_the_domain_of_a_barrier():
    weights = np.array([1.0, 30.0, 0.2])
    loss = losses.Custom(lambda x: weights @ x - np.log(x).sum(), lambda x: weights - 1 / x, 3)
    result = solve(Problem(loss, block_size=1), x0=np.ones(3), tol=1e-9)
    assert_allclose(result.x, 1 / weights, rtol=1e-6)
    with pytest.raises(ValueError, match="not finite at the starting point"):
        solve(Problem(loss))


def test_auto_does_not_call_a_wrong_gradient_converged():
    problem = Problem(losses.Custom(value, lambda x: -gradient(x), 12))
    result = solve(problem)
    assert result.status == "stopped" and not result.x.any()
    assert solve(problem, tol=0, max_epochs=60).epochs == 60


@pytest.mark.parametrize("on", [Threads(4), Synchronous(3), Simulated(theory.Poisson(2))], ids=repr)
@pytest.mark.parametrize("where", ["value", "block_gradient", "lipschitz", "prox", "constraint"])
def test_an_exception_reaches_the_caller(where, on):
    calls, before = iter(range(10**9)), thread_count()
    functions = {
        "value": value,
        "block_gradient": block_gradient,
        "lipschitz": lambda x, indices: 100,
        "prox": lambda x, step: x,
        "constraint": lambda x: -1,
    }

    def failing(*arguments, function=functions[where]):
        if next(calls) == 45:
            raise ZeroDivisionError("mine")
        return function(*arguments)

    functions[where] = failing
    penalty = penalties.Custom(lambda x: 0, functions.pop("prox"))
    constraint = constraints.Smooth(functions.pop("constraint"), np.zeros_like, 0)
    loss = losses.Custom(gradient=gradient, dim=12, **functions)
    problem = Problem(loss, penalty, block_size=1, constraints=constraint)
    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        solve(problem, AsyFLEXA(), on, tol=0, max_epochs=100)
    assert traceback.extract_tb(caught.tb)[-1].name == "failing"
    assert_threads_end(before)


@pytest.mark.parametrize(
    ("functions", "error", "message"),
    [
        (
            {"gradient": lambda x: x[:3]},
            ValueError,
            r"gradient must return shape \(12,\), got \(3,\)",
        ),
        ({"gradient": lambda x: None}, TypeError, "gradient must return real numbers"),
        ({"value": lambda x: x}, ValueError, "value must return one number"),
        ({"value": 3}, TypeError, "value must be callable"),
        ({"lipschitz": lambda x, indices: 0}, ValueError, "lipschitz must return a positive"),
        (
            {"value": ctypes.CFUNCTYPE(ctypes.c_double)(lambda: 0)},
            ValueError,
            "must have the signature",
        ),
    ],
)
def test_a_faulty_function_is_named(functions, error, message):
    with pytest.raises(error, match=message):
        solve(Problem(losses.Custom(**{"value": value, "gradient": gradient} | functions, dim=12)))


def test_a_function_may_change_or_keep_its_argument():
    def careless(x):
        found = gradient(x)
        x[:] = np.nan
        return found

    assert_allclose(solve(Problem(losses.Custom(value, careless, 12), L1)).x, ANSWER, atol=1e-4)


def test_a_low_level_callable_is_given_its_user_data():
    doubles, target = ctypes.POINTER(ctypes.c_double), np.array([3.0, -1.0])

    def arrays(n, *pointers):
        return (np.ctypeslib.as_array(ctypes.cast(pointer, doubles), (n,)) for pointer in pointers)

    @ctypes.CFUNCTYPE(None, ctypes.c_int, doubles, doubles, ctypes.c_void_p)
    def slope(n, x, out, data):
        x, out, data = arrays(n, x, out, data)
        out[:] = x - data

    compiled = LowLevelCallable(slope, ctypes.c_void_p(target.ctypes.data))
    loss = losses.Custom(lambda x: np.sum((x - target) ** 2) / 2, compiled, 2)
    assert_allclose(solve(Problem(loss), tol=1e-10).x, target)


def test_numba_functions():
    numba = pytest.importorskip("numba")
    target = np.linspace(-3, 3, 50)

    @numba.cfunc("float64(intc, CPointer(float64), voidptr)")
    def squares(n, x, _):
        total = 0.0
        for j in range(n):
            total += (x[j] - target[j]) ** 2
        return total

    @numba.cfunc("void(intc, CPointer(float64), intc, CPointer(intc), CPointer(float64), voidptr)")
    def slopes(n, x, size, indices, out, _):
        for k in range(size):
            out[k] = 2 * (x[indices[k]] - target[indices[k]])

    @numba.cfunc("float64(intc, CPointer(float64), intc, CPointer(intc), voidptr)")
    def lipschitz(n, x, size, indices, _):
        return 2.0

    @numba.cfunc("void(intc, CPointer(float64), float64, voidptr)")
    def shrink(n, x, step, _):
        for j in range(n):
            x[j] /= 1 + 2 * step

    loss = losses.Custom(
        squares, lambda x: 2 * (x - target), 50, block_gradient=slopes, lipschitz=lipschitz
    )
    problem = Problem(loss, penalties.Custom(lambda x: x @ x, shrink), block_size=3)
    result = solve(problem, SACD(), Threads(4), tol=1e-12)
    assert_allclose(result.x, target / 2)
    assert result.objective == pytest.approx(target @ target / 2)
