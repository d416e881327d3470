"""`losses.Huber`, against SciPy's minimum of the same objective written in NumPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, minimize
from scipy.special import huber

from pyasync import Problem, losses, methods, penalties, solve
from pyasync.executors import Simulated, Threads
from pyasync.theory import Poisson

random = np.random.default_rng(0)
A = random.standard_normal((120, 8)) * (random.random((120, 8)) < 0.7)
OFFSET, WEIGHTS = random.standard_normal(120), random.integers(4, size=120) / 2
B = A @ np.r_[3, -2, 1, np.zeros(5)] + OFFSET + random.standard_normal(120)
B[::10] += 300 * random.standard_normal(12)
TIGHT = {"tol": 1e-12, "max_epochs": 5000}


def least(l1, delta=1.35, b=B, weights=1.0, intercept=False):
    """The least objective and its x, with x split into two nonnegative parts."""

    def objective(parts):
        residuals = A @ (parts[:8] - parts[8:16]) + intercept * parts[16] + OFFSET - b
        slopes = weights * np.clip(residuals, -delta, delta)
        value = np.sum(weights * huber(delta, residuals)) + np.sum(l1 * (parts[:8] + parts[8:16]))
        return value, np.r_[l1 + slopes @ A, l1 - slopes @ A, intercept * slopes.sum()]

    bounds, options = [(0, None)] * 16 + [(None, None)], {"ftol": 0, "gtol": 1e-12}
    found = minimize(objective, np.zeros(17), jac=True, bounds=bounds, options=options)
    return found.fun, found.x[:8] - found.x[8:16], found.x[16]


def problem_of(l1=5.0, b=B, **options):
    return Problem(losses.Huber(A, b, **{"offset": OFFSET} | options), penalties.L1(l1))


def assert_certified(result, best):
    """At the optimum, and at no check on the way with a gap below the excess."""
    assert result.guarantee.certified, result
    assert result.objective == pytest.approx(best, rel=1e-10)
    excess = result.history["objective"] - best
    assert (result.history["gap"] >= excess - 1e-13 * best).all()


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("method", "on"),
    [
        (methods.Auto(), Threads(2)),
        (methods.AsyncBCU(), Simulated(Poisson(2))),
        (methods.AsySPCD(), Threads(1)),
        (methods.SACD(), Threads(1)),
        (methods.AsyFLEXA(), Threads(1)),
        (methods.AsyFLEXA("partial-convexity"), Threads(1)),
        (methods.Inertial(batch_size=120), Threads(1)),
    ],
)
def test_every_method_reaches_the_optimum(method, on, form):
    problem = Problem(losses.Huber(form(A), B, offset=OFFSET), penalties.L1(5.0))
    assert_certified(solve(problem, method, on, **TIGHT), least(5.0)[0])


def test_minibatches_come_near_the_optimum():
    result = solve(problem_of(), methods.Inertial(batch_size=20), Threads(1), tol=0, max_epochs=300)
    np.testing.assert_allclose(result.x, least(5.0)[1], atol=0.1)


@pytest.mark.parametrize("form", [np.asfortranarray, sp.csc_array])
@pytest.mark.parametrize("l1", [np.full(8, 5.0), np.r_[0, 0, np.full(6, 5.0)], np.full(8, 0.01)])
@pytest.mark.parametrize(("unit", "level"), [(1.0, 0.0), (1e-12, 50.0), (1e12, 50.0)])
def test_weights_and_an_intercept_in_any_unit(form, l1, unit, level):
    best, x, intercept = least(l1, weights=WEIGHTS, intercept=True)
    options = {"offset": unit * OFFSET, "delta": unit * 1.35}
    loss = losses.Huber._for_fit(form(A), unit * (B + level), WEIGHTS, True, **options)
    result = solve(Problem(loss, penalties.L1(unit, weights=l1)), **TIGHT)
    assert_certified(result, best * unit**2)
    found = np.r_[result.x, result._intercept] / unit
    np.testing.assert_allclose(found, np.r_[x, intercept + level], atol=1e-4)


def test_an_outlier_pulls_no_harder_for_being_gross():
    gross = np.where(np.abs(B) > 30, 1e9 * B, B)
    result = solve(problem_of(b=gross), tol=1e-18, max_epochs=200)
    np.testing.assert_allclose(result.x, least(5.0)[1], atol=1e-3)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_tiny_delta_gives_least_absolute_deviations(intercept):
    delta, ones = 1e-7, np.full((120, 1), float(intercept))
    columns, costs = np.c_[A, ones, np.eye(120)], np.r_[np.full(8, 2.0), 0, np.ones(120)]
    best = linprog(np.r_[costs, costs], A_eq=np.c_[columns, -columns], b_eq=B)
    loss = losses.Huber._for_fit(A, B, 1.0, intercept, delta=delta)
    result = solve(Problem(loss, penalties.L1(2 * delta)), tol=1e-8, max_epochs=5000)
    assert result.guarantee.certified
    assert result.objective / delta == pytest.approx(best.fun, rel=2e-8)


@pytest.mark.parametrize("delta", [1e4, 1e300])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_huge_delta_gives_least_squares(delta, intercept):
    columns = np.c_[A, np.full(120, float(intercept))]
    residuals = columns @ np.linalg.lstsq(columns, B, rcond=None)[0] - B
    loss = losses.Huber._for_fit(A, B + 1e5 * intercept, 1.0, intercept, delta=delta)
    result = solve(Problem(loss, penalties.Box(-100, 100)), **TIGHT)
    assert_certified(result, residuals @ residuals / 2)


@pytest.mark.parametrize("delta", [0, -1.0, np.nan, np.inf, "1", None])
def test_a_bad_delta_is_refused(delta):
    with pytest.raises((ValueError, TypeError), match="delta must be"):
        losses.Huber(A, B, delta=delta)


def test_a_pickle_keeps_delta_and_the_offset():
    problem, x = pickle.loads(pickle.dumps(problem_of(0.0, delta=0.4))), np.arange(8.0)
    assert problem.objective(x) == pytest.approx(huber(0.4, A @ x + OFFSET - B).sum())


def test_a_checkpoint_resumes_only_its_own_problem(tmp_path):
    options = {"checkpoint": tmp_path / "run", "on": Threads(1)}
    first = solve(problem_of(), methods.SACD(), tol=0, max_epochs=3, **options)
    for other, part in [({"delta": 1.0}, "loss"), ({"offset": None}, "target")]:
        with pytest.raises(ValueError, match=f"another problem, with a different {part};"):
            solve(problem_of(**other), **options)
    resumed = solve(problem_of(), **options, **TIGHT)
    assert resumed.history["objective"][0] == pytest.approx(first.objective)
    assert_certified(resumed, least(5.0)[0])
