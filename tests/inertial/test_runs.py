"""Threads, defaults, endings and refusals."""

import numpy as np
import pytest

from pyasync import Problem, Result, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import AsyncBCU, Inertial
from tests.process import ended_by_ctrl_c, linux

random = np.random.default_rng(0)
A = random.standard_normal((800, 20))
b = A @ random.standard_normal(20) + random.standard_normal(800)
SQUARES = Problem(losses.LeastSquares(A, b))
PHASE = Problem(losses.PhaseRetrieval(A, np.abs(b)))
EXECUTORS = [Threads(1), Threads(4), Synchronous(2), Simulated(theory.Poisson(3))]


@pytest.mark.parametrize("threads", [2, 8])
@pytest.mark.parametrize("max_delay", [None, 0])
def test_threads_apply_each_step_exactly_once(threads, max_delay):
    # With one repeated row and a margin that stays tiny, every subgradient is the same.
    rows, updates, x, previous = 500, 10_000, 0.0, 0.0
    problem = Problem(losses.Logistic(np.full((rows, 64), 1e-20), np.ones(rows)))
    method = Inertial(batch_size=1, schedule=lambda k, e: (k % 7, 0.5))
    result = solve(problem, method, Threads(threads, max_delay), tol=0, max_epochs=updates // rows)
    for k in range(1, updates + 1):
        x, previous = x + k % 7 * rows * 0.5e-20 + 0.5 * (x - previous), x
    np.testing.assert_allclose(result.x, x, rtol=1e-12)
    assert result.delays._counts.sum() == updates
    assert result.dropped == 0 if max_delay is None else result.delays.tau == 0


@pytest.mark.parametrize(
    "loss",
    [SQUARES.loss, losses.Logistic(A, np.sign(b)), losses.SquaredHinge(A, np.sign(b))],
    ids=str,
)
@pytest.mark.parametrize("on", [Threads(2), Simulated(theory.Poisson(3))], ids=str)
def test_defaults_approach_the_certified_optimum(loss, on):
    problem = Problem(loss, penalties.L1(5))
    result, best = solve(problem, Inertial(), on, max_epochs=300), solve(problem)
    assert 0 <= result.objective - best.objective < 0.01 * best.objective
    assert result.objective - best.objective <= result.gap


def test_exact_gradients_converge_with_a_certificate():
    result = solve(Problem(SQUARES.loss, penalties.L1(5)), Inertial(batch_size=800), Threads(1))
    assert result.guarantee.certified


def test_a_loss_that_is_no_finite_sum_uses_its_whole_gradient():
    result = solve(Problem(losses.Quadratic(A.T @ A, -A.T @ b)), Inertial(), Threads(1))
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-4)


@pytest.mark.parametrize("on", [Threads(1), Simulated(theory.Poisson(5))], ids=str)
def test_the_seed_fixes_the_bits(on):
    first, again, other = (solve(PHASE, Inertial(), on, max_epochs=5, seed=s).x for s in (1, 1, 2))
    assert first.tobytes() == again.tobytes() != other.tobytes()


@pytest.mark.parametrize("on", EXECUTORS, ids=str)
@pytest.mark.parametrize("problem", [SQUARES, PHASE], ids=["squares", "phase"])
@pytest.mark.parametrize("alpha", [3, 1e200])
def test_a_blow_up_returns_the_best_iterate(on, problem, alpha):
    good = 1e-5 if problem is SQUARES else 1e-3
    method = Inertial(schedule=lambda k, epoch: (good if epoch < 3 else alpha, 0.9))
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = solve(problem, method, on, x0=np.ones(20), max_epochs=50)
    assert result.status == "diverged"
    assert result.objective == np.nanmin(result.history["objective"])
    assert result.objective < result.history["objective"][0]
    assert result.objective == pytest.approx(problem.objective(result.x))


def test_a_start_at_the_solution_is_not_taken_for_a_blow_up():
    problem = Problem(losses.PhaseRetrieval(A, np.abs(A.sum(1))))
    result = solve(problem, Inertial(1e-3), Threads(1), x0=np.ones(20), tol=0, max_epochs=3)
    assert result.status == "max_epochs"


def test_the_guarantee_names_the_theorem_and_what_is_unmet(tmp_path):
    problem = Problem(PHASE.loss, penalties.Ball(10))
    method = Inertial(schedule="weakly-convex-fixed", iterate="random")
    met = solve(problem, method, Simulated(theory.Uniform(3)), tol=0, max_epochs=5)
    assert (met.guarantee.theorem, met.guarantee.unmet) == ("weakly-convex-fixed", ())

    method = Inertial(0.2, 0.9, schedule="smooth-fixed")
    missed = solve(problem, method, Simulated(theory.Poisson(3)), tol=0, max_epochs=5)
    for word in ("limits", "drawn", "bounded delays", "smooth", "no penalty"):
        assert any(word in assumption for assumption in missed.guarantee.unmet)
    missed.save(tmp_path / "result.npz")
    assert Result.load(tmp_path / "result.npz").guarantee == missed.guarantee


@pytest.mark.parametrize("key", theory.inertial_bounds(alpha=1, beta=0, updates=1, tau=0, rho=1))
def test_a_theorems_default_parameters_are_within_its_limits(key):
    result = solve(SQUARES, Inertial(schedule=key), Simulated(theory.Uniform(3)), max_epochs=5)
    assert not any("limits" in assumption for assumption in result.guarantee.unmet)
    assert result.objective < result.history["objective"][0]


@linux
@pytest.mark.parametrize("on", EXECUTORS, ids=str)
def test_ctrl_c_ends_a_run(on):
    with ended_by_ctrl_c(after=0.1):
        solve(SQUARES, Inertial(), on, tol=0, max_epochs=10**12)


def test_the_callers_arrays_keep_their_bytes():
    arrays = [A.copy(), np.abs(b), np.ones(20)]
    for array in arrays:
        array.flags.writeable = False
    solve(Problem(losses.PhaseRetrieval(*arrays[:2])), x0=arrays[2], max_epochs=2)
    for array, original in zip(arrays, [A, np.abs(b), 1], strict=True):
        np.testing.assert_array_equal(array, original)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"beta": 1}, "beta"),
        ({"beta": -0.1}, "beta"),
        ({"batch_size": 0}, "batch_size"),
        ({"schedule": "cosine"}, "schedule"),
        ({"schedule": max, "alpha": 1}, "leave them out"),
        ({"schedule": "constant", "decay": 0.5}, "geometric"),
        ({"decay": 2}, "decay"),
        ({"iterate": "best"}, "iterate"),
        ({"max_delay": -1}, "max_delay"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Inertial(**options)


@pytest.mark.parametrize(
    ("schedule", "kind"),
    [
        (lambda k, e: 0.1, TypeError),
        (lambda k, e: (np.nan, 0), ValueError),
        (lambda k, e: (1e-6 / (20 - k) ** 2, 0), ZeroDivisionError),
    ],
)
def test_a_bad_schedule_raises(schedule, kind):
    with pytest.raises(kind):
        solve(SQUARES, Inertial(schedule=schedule))


def test_senseless_pairings_are_refused_by_name():
    with pytest.raises(ValueError, match="Inertial cannot be used with MCP"):
        solve(Problem(SQUARES.loss, penalties.MCP(1)), Inertial())
    with pytest.raises(ValueError, match="Inertial cannot be used with Simulated"):
        solve(SQUARES, Inertial(), Simulated(theory.Poisson(3), reads="inconsistent"))
    with pytest.raises(ValueError, match="AsyncBCU cannot be used with PhaseRetrieval"):
        solve(PHASE, AsyncBCU())
    with pytest.raises(ValueError, match="would drop"):
        solve(SQUARES, Inertial(max_delay=2), Simulated(theory.Constant(3)))
