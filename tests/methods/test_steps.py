"""Steps from the theory, divergence, guarantees and refusals."""

import threading

import numpy as np
import pytest

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD
from tests.methods import plain

A, b = plain.regression(120, 100)
LASSO = Problem(losses.LeastSquares(A, b), penalties.L1(5))
INDEPENDENCE = "delays identically distributed and independent of the block"


def test_the_full_step_diverges_where_the_theorys_converges():
    Q = 0.7 * np.eye(200) + 0.3
    answer = np.random.default_rng(0).standard_normal(200)
    problem, on = Problem(losses.Quadratic(Q, -Q @ answer)), Simulated(theory.Poisson(39))
    for epochs in (4, 1000):
        with pytest.warns(RuntimeWarning, match="diverged"):
            full = solve(problem, AsyncBCU(1.0), on, max_epochs=epochs)
        assert full.status == "diverged" and full.epochs < 20
        assert (
            full.objective
            == full.history["objective"].min()
            == pytest.approx(problem.objective(full.x))
        )
    safe = solve(problem, AsyncBCU(), on, max_epochs=5000)
    assert safe.status == "converged" and np.abs(safe.x - answer).max() < 1e-3
    assert (safe.guarantee.theorem, safe.guarantee.unmet) == ("bcu-smooth", ())


def test_overflow_returns_the_best_finite_iterate():
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = solve(LASSO, SACD(1e200), Threads(2))
    assert result.status == "diverged" and not result.x.any() and not result.guarantee.certified


@pytest.mark.parametrize(
    ("method", "on", "key", "law"),
    [
        (AsyncBCU(), Simulated(theory.Poisson(5)), "bcu-nonsmooth", theory.Poisson(5)),
        (AsyncBCU(), Threads(1), "bcu-nonsmooth", theory.Constant(0)),
        (AsyncBCU("max-delay"), Simulated(theory.Uniform(7)), "max-delay", theory.Constant(7)),
        (
            AsyncBCU("bcu-nonsmooth-convex"),
            Simulated([1]),
            "bcu-nonsmooth-convex",
            theory.Constant(1),
        ),
        (AsySPCD("asyspcd", "uniform"), Threads(3, max_delay=2), "asyspcd", theory.Constant(2)),
        (SACD("sacd"), Threads(3, max_delay=0), "sacd", theory.Constant(0)),
        (AsyFLEXA(gamma="asyflexa"), Synchronous(3), "asyflexa", theory.Constant(2)),
    ],
)
def test_a_named_step_is_the_theorems(method, on, key, law):
    result = solve(LASSO, method, on, max_epochs=3)
    assert result.step == pytest.approx(theory.step_sizes(law, LASSO.constants())[key].step)
    assert (result.guarantee.theorem, result.guarantee.unmet) == (key, ())


def test_expected_delay_moves_from_the_model_to_the_measured_law():
    def step(law):
        return pytest.approx(theory.step_sizes(law, LASSO.constants())["bcu-nonsmooth"].step)

    assert solve(LASSO, AsyncBCU(), Threads(16), max_epochs=1).step == step(theory.Poisson(15))
    later = solve(LASSO, AsyncBCU(), Threads(16), tol=0, max_epochs=5)
    assert later.step != step(theory.Poisson(15))
    assert "one constant step" in later.guarantee.unmet
    assert (INDEPENDENCE in later.guarantee.unmet) == (later.delays.tau > 0)


def test_max_delay_follows_the_largest_delay_of_an_unbounded_law():
    on = Simulated(theory.Poisson(5))
    largest = solve(LASSO, AsyncBCU(0.001), on, tol=0, max_epochs=9).delays.tau
    result = solve(LASSO, AsyncBCU("max-delay"), on, tol=0, max_epochs=10)
    assert (
        result.step
        == theory.step_sizes(theory.Constant(largest), LASSO.constants())["max-delay"].step
    )
    assert "delays bounded in advance" in result.guarantee.unmet


@pytest.mark.parametrize(
    ("problem", "method", "on", "unmet"),
    [
        (LASSO, AsyncBCU(), Simulated([4], "inconsistent"), "consistent reads"),
        (LASSO, AsyncBCU(), Simulated([0, 4]), INDEPENDENCE),
        (LASSO, AsyncBCU(), Synchronous(2), INDEPENDENCE),
        (LASSO, AsySPCD("asyspcd"), Threads(1), "blocks drawn uniformly"),
        (LASSO, AsyncBCU("bcu-smooth"), Threads(1), "no penalty"),
        (Problem(LASSO.loss, penalties.MCP()), AsyncBCU(), Threads(1), "a convex penalty"),
        (Problem(LASSO.loss, block_size=2), SACD("sacd"), Threads(1), "single coordinates"),
        (Problem(losses.Quadratic(-np.eye(2))), SACD("sacd"), Threads(1), "a convex loss"),
        (
            Problem(losses.Custom(np.sum, np.ones_like, 2)),
            AsyncBCU(),
            Threads(1),
            "known Lipschitz constants",
        ),
    ],
)
def test_the_guarantee_names_what_was_not_met(problem, method, on, unmet):
    assert solve(problem, method, on, max_epochs=2).guarantee.unmet == (unmet,)


def test_a_stale_update_is_recomputed_and_counted():
    others_done, calls = threading.Event(), iter(range(10**6))

    def block_gradient(x, indices):
        call = next(calls)
        if call == 0:
            assert others_done.wait(30)
        if call == 10:
            others_done.set()
        return -1.0

    loss = losses.Custom(lambda x: -x.sum(), lambda x: x * 0 - 1, 40, block_gradient=block_gradient)
    result = solve(Problem(loss), AsyncBCU(1.0), Threads(2, max_delay=3), tol=0, max_epochs=1)
    assert result.delays.tau <= 3 and result.dropped >= 1
    assert (
        result.x.sum() == sum(result.delays.counts.values()) == next(calls) - result.dropped == 40
    )


def test_a_warm_start_does_not_tighten_tol_and_is_left_unchanged():
    first = solve(LASSO, SACD(), Threads(1))
    start = first.x.copy()
    assert solve(LASSO, SACD(), Threads(1), x0=start).epochs == 0
    solve(LASSO, SACD(), Threads(2), x0=start, tol=0, max_epochs=2)
    assert (start == first.x).all()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: AsyncBCU("fast"), "step must be a number or one of 'expected-delay'"),
        (lambda: AsyncBCU("asyflexa"), "step must be"),
        (lambda: SACD(0), "step must be greater than 0"),
        (lambda: AsySPCD(order="sorted"), "order must be one of"),
        (lambda: AsyFLEXA("newton"), "surrogate must be one of"),
        (lambda: AsyFLEXA(gamma=1.5), "gamma must be at most 1"),
        (lambda: Simulated(theory.Poisson(1e8)), "simulator's limit"),
        (lambda: Simulated([1, 10**12]), "simulator's limit"),
        (lambda: Simulated([1, -1]), "whole number"),
        (lambda: Simulated([]), "at least one delay"),
        (lambda: Simulated([1], reads="torn"), "reads must be"),
        (
            lambda: solve(Problem(losses.PhaseRetrieval(A, abs(b))), SACD()),
            "SACD cannot be used with",
        ),
        (lambda: solve(LASSO, SACD("sacd"), Threads(2)), "below 10,404 coordinates"),
        (lambda: solve(LASSO, AsySPCD("asyspcd"), Simulated(theory.Poisson(2))), "largest delay"),
        (
            lambda: solve(
                Problem(losses.Quadratic(-np.eye(2))), AsyFLEXA("second-order", beta=0.1)
            ),
            "AsyFLEXA cannot be used with Quadratic.*beta > 0.5",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
