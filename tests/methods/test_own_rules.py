"""Steps that see their delay, the user's own update, and unequal probabilities."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyasync import Problem, losses, penalties, solve
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, Custom, Inertial
from pyasync.theory import Poisson
from tests.methods import plain

A, b = plain.regression()
PROBLEM = Problem(losses.LeastSquares(A, b), penalties.L1(2.0), block_size=2)
STEP = 0.5 / PROBLEM.constants().L_c
# Each update adds its step to its coordinate.
SLOPE = Problem(losses.Quadratic(np.zeros((50, 50)), -np.ones(50)))
EXECUTORS = [Threads(4), Synchronous(3), Simulated(Poisson(3))]
SHORT = {"tol": 0, "max_epochs": 8, "trace": True}
DOUBLES = ctypes.POINTER(ctypes.c_double)


def step(update, delay):
    return 1 / (1 + delay + update % 5)


def proximal(block, value, gradient, delay):
    return plain.soft(value - STEP * gradient, 2 * STEP)


@ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, DOUBLES, DOUBLES, ctypes.c_int, ctypes.c_void_p)
def compiled_update(block, size, value, gradient, delay, _):
    for k in range(size):
        value[k] -= gradient[k] * (block + 100 * delay)


compiled_step = ctypes.CFUNCTYPE(*[ctypes.c_double] * 3, ctypes.c_void_p)(
    lambda update, delay, _: step(update, delay)
)


@pytest.mark.parametrize("function", [step, compiled_step], ids=["python", "compiled"])
@pytest.mark.parametrize("on", EXECUTORS, ids=repr)
def test_each_update_takes_the_step_for_its_own_delay(on, function):
    result = solve(SLOPE, AsyncBCU(function), on, **SHORT)
    steps = step(np.arange(400), result.trace["delay"])
    assert_allclose(result.x, np.bincount(result.trace["block"], steps, 50))
    assert result.step is None


@pytest.mark.parametrize("on", EXECUTORS, ids=repr)
def test_so_does_a_relaxation_and_an_inertial_step(on):
    result = solve(SLOPE, AsyFLEXA(gamma=step), on, **SHORT)
    steps = step(np.arange(400), result.trace["delay"])
    assert_allclose(result.x, np.bincount(result.trace["block"], steps, 50))
    result = solve(SLOPE, Inertial(step, beta=0), on, **SHORT)
    assert_allclose(result.x, step(np.arange(8), result.trace["delay"]).sum())


@pytest.mark.parametrize("on", EXECUTORS[1:], ids=repr)
def test_without_races_a_step_is_asked_for_once_and_in_order(on, tmp_path):
    calls = []
    method = SACD(lambda *turn: calls.append(turn) or 0.1)
    delays = solve(SLOPE, method, on, checkpoint=tmp_path / "run", **SHORT).trace["delay"]
    assert calls == list(enumerate(delays))
    solve(SLOPE, method, on, checkpoint=tmp_path / "run", tol=0, max_epochs=9)
    assert [update for update, _ in calls] == list(range(450))


@pytest.mark.parametrize("on", EXECUTORS[1:], ids=repr)
def test_a_rule_of_ones_own_can_be_the_papers(on):
    ours, theirs = (solve(PROBLEM, it, on, **SHORT) for it in (AsyncBCU(STEP), Custom(proximal)))
    assert_allclose(theirs.x, ours.x, atol=1e-13)


def test_a_rule_of_ones_own_is_certified():
    result = solve(PROBLEM, Custom(proximal, "shuffled"), Threads(2, max_delay=1), max_epochs=10**4)
    assert result.guarantee.certified
    assert result.objective == pytest.approx(solve(PROBLEM, tol=1e-12).objective, rel=1e-5)


@pytest.mark.parametrize("on", EXECUTORS, ids=repr)
def test_a_compiled_rule_sees_the_block_and_the_delay(on):
    result = solve(SLOPE, Custom(compiled_update), on, **SHORT)
    blocks, delays = result.trace["block"], result.trace["delay"]
    assert_array_equal(result.x, np.bincount(blocks, blocks + 100 * delays, 50))


@pytest.mark.parametrize("on", EXECUTORS, ids=repr)
@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        (AsyncBCU(lambda *_: np.nan), ValueError, "at a delay of .* is NaN"),
        (AsyncBCU(lambda *_: -1), ValueError, "at least 0"),
        (AsyncBCU(lambda *_: "1"), TypeError, "real numbers"),
        (AsyFLEXA(gamma=lambda *_: 1.5), ValueError, "from 0 to 1"),
        (Inertial(lambda *_: np.inf), ValueError, "finite"),
        (Inertial(lambda *_: 1 / 0), ZeroDivisionError, "division"),
        (Custom(lambda *_: 1 / 0), ZeroDivisionError, "division"),
        (Custom(lambda *_: np.zeros(3)), ValueError, r"must return shape \(2,\)"),
        (Custom(lambda *_: None), TypeError, "real numbers"),
        (AsyncBCU(order=[1, 2]), ValueError, "2 probabilities for 6 blocks"),
    ],
)
def test_a_fault_in_a_run_is_named(method, error, message, on):
    with pytest.raises(error, match=message):
        solve(PROBLEM, method, on)


def test_a_rule_that_gives_nan_has_diverged():
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = solve(PROBLEM, Custom(lambda block, value, *_: value * np.nan))
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Custom(3), "must be callable"),
        (lambda: Custom(compiled_step), "must have the signature"),
        (lambda: AsyncBCU(compiled_update), "must have the signature"),
        (lambda: Inertial(step, schedule="geometric"), "takes no schedule"),
        (lambda: AsyncBCU(order=[0.5, 0]), "greater than 0"),
        (lambda: AsyFLEXA(order=[1, np.nan]), "NaN"),
        (lambda: SACD(order=[[1]]), "one dimension"),
    ],
)
def test_a_fault_in_a_method_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("on", EXECUTORS, ids=repr)
def test_blocks_are_drawn_with_their_probabilities(on):
    weights, options = np.array([1, 2, 4, 8, 1, 4]), SHORT | {"max_epochs": 2000}
    result = solve(PROBLEM, AsyFLEXA(gamma=0.3, order=weights), on, **options)
    assert_allclose(np.bincount(result.trace["block"]) / 12_000, weights / 20, atol=0.015)
    assert result.gap < 1e-8
    unmet = solve(PROBLEM, AsyncBCU(order=weights), on, max_epochs=1).guarantee.unmet
    assert "blocks drawn uniformly" in unmet
