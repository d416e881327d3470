"""Theorems 3.8 and 4.5 and Corollary 5.5 of Xu et al. against simulated runs.

Each run returns an iterate drawn by (3.14). The constants are exact or upper bounds, and the
gradients that the results bound are computed here, apart from the engine.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated
from pyasync.methods import Inertial
from theory.cases import coupled_cases, soft_threshold, steady_laws
from theory.evidence import holds, seeded
from theory.runs import as_problem

# Copies of a few rows make the same loss with longer epochs, which cost less to simulate.
COPIES, RUNS = 256, 6
ANGLES = np.linspace(0, np.pi, 16, endpoint=False)
ROWS = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
SAMPLES, SPREAD = COPIES * len(ROWS), np.linalg.norm(ROWS, 2) ** 2 / len(ROWS)


def phase_retrieval_in_a_ball():
    b, radius, rho = np.abs(ROWS @ [1.0, 0.0]), 1.2, 2 * SPREAD
    loss = losses.PhaseRetrieval(np.tile(ROWS, (COPIES, 1)), np.tile(b, COPIES))
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 61)] * 2), axis=-1).reshape(-1, 2)

    def gradient(x):
        """Of the envelope with ρ̄ = 2ρ, by ever finer grids on its strongly convex problem."""
        centre = x
        for width in 2 * radius / 3.0 ** np.arange(10):
            y = centre + width * grid
            value = np.abs((y @ ROWS.T) ** 2 - b**2).mean(1) + rho * ((y - x) ** 2).sum(1)
            centre = y[np.where(np.linalg.norm(y, axis=1) <= radius, value, np.inf).argmin()]
        return 2 * rho * (x - centre)

    problem, start = Problem(loss, penalties.Ball(radius)), np.array([0.7, 0.7])
    constants = {"rho": rho, "M": 2 * radius * np.sqrt(SPREAD), "C_F": (radius**2 + 1) * SPREAD}
    constants["gap"] = problem.objective(start)
    return SimpleNamespace(problem=problem, start=start, constants=constants, gradient=gradient)


def logistic(l1):
    y = np.where(np.arange(len(ROWS)) % 5 == 0, -1, 1) * np.sign(ROWS @ [1, 0.3])
    loss = losses.Logistic(np.tile(ROWS, (COPIES, 1)), np.tile(y, COPIES))
    rho = SAMPLES * SPREAD / 4

    def smooth(x):
        return -COPIES * (y * expit(-y * (ROWS @ x))) @ ROWS

    def envelope(x):
        point = x
        for _ in range(60):
            moved = point - (smooth(point) + 2 * rho * (point - x)) / (3 * rho)
            point = soft_threshold(moved, l1 / (3 * rho))
        return 2 * rho * (x - point)

    problem, start = Problem(loss, penalties.L1(l1) if l1 else None), np.array([-3.0, 1.0])
    # Rows have unit norm and slopes are at most 1; the objective is not negative.
    constants = {"rho": rho, "sigma": SAMPLES, "gap": problem.objective(start)}
    gradient = envelope if l1 else smooth
    return SimpleNamespace(problem=problem, start=start, constants=constants, gradient=gradient)


CASES = {
    "weakly-convex-fixed": (phase_retrieval_in_a_ball(), 0.08, 0.5, 128),
    "composite-fixed": (logistic(100), 6e-4, 0.3, 96),
    "smooth-fixed": (logistic(0), 2e-4, 0.01, 64),
}


def trial(key, law, spoil=lambda method: method):
    """The squared gradients at the drawn iterates, their bound, and the one at the start."""
    case, alpha, beta, epochs = CASES[key]
    bound = theory.inertial_bounds(
        alpha=alpha, beta=beta, updates=epochs * SAMPLES, tau=law.tau, **case.constants
    )[key]
    assert bound.value is not None, bound.reason
    method = spoil(Inertial(alpha, beta, 1, key, iterate="random"))
    options = {"x0": case.start, "tol": 0, "max_epochs": epochs}
    ends = [solve(case.problem, method, Simulated(law), seed=s, **options).x for s in range(RUNS)]
    *squares, first = (np.sum(case.gradient(x) ** 2) for x in [*ends, case.start])
    return np.array(squares), bound.value, first


@pytest.mark.parametrize("key", CASES)
@pytest.mark.parametrize("law", [theory.Constant(0), theory.Uniform(4)], ids=str)
def test_the_bound_holds_and_promises_progress(key, law):
    squares, bound, first = trial(key, law)
    assert holds(squares, bound)
    assert bound < first / 2


@pytest.mark.parametrize("key", CASES)
def test_the_same_check_rejects_a_run_that_hardly_moves(key):
    def spoil(method):
        return replace(method, alpha=method.alpha * 1e-4)

    squares, bound, _ = trial(key, theory.Uniform(4), spoil)
    assert not holds(squares, bound)


@pytest.mark.needs_delays
@pytest.mark.filterwarnings("ignore:the run diverged")
@pytest.mark.parametrize("key", ["composite-fixed", "smooth-fixed"])
@seeded(4)
@given(coupled_cases((3, 8)), steady_laws(15, 30), st.floats(0.7, 0.9))
def test_where_the_delay_sets_the_limit(key, case, law, share):
    """With exact gradients, the limit falls in proportion to the delay, as the stable step does."""
    rho, K, beta = case.constants.L_f, 6000, 0.01
    constants = {"beta": beta, "updates": K, "tau": law.tau, "rho": rho, "sigma": 0}
    constants["gap"] = case.objective(case.start)
    alpha = share * theory.inertial_bounds(alpha=1, **constants)[key].alpha_limit
    bound = theory.inertial_bounds(alpha=alpha, **constants)[key].value
    checks, method = [], Inertial(alpha, beta, schedule=key)
    options = {"x0": case.start, "tol": 0, "max_epochs": K, "callback": checks.append}
    solve(as_problem(case), method, Simulated(law), **options)
    # An envelope's gradient is shorter than F's, and (3.14) draws the iterates alike.
    squares = [np.sum((case.Q @ check.x) ** 2) for check in checks[:K]]
    assert np.mean(squares) <= bound < 0.8 * squares[0]


@pytest.mark.needs_delays
def test_theorem_3_8_allows_for_a_delay_that_keeps_a_run_swinging():
    """Its limit ignores the delay, so only its value can tell, and that then promises nothing."""
    squares, bound, _ = trial("weakly-convex-fixed", theory.Constant(30_000))
    assert squares.mean() <= bound
