"""AsyFLEXA's Lyapunov function (8) falls at every update by (25), whatever the schedule."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyasync.theory import Constant, step_sizes
from theory.cases import Case, cases, coupled, soft_threshold
from theory.evidence import seeded


def run_asyflexa(case, tau, gamma, worst_delays, updates=300):
    """Prox-linear AsyFLEXA: F at each iterate, and each update's squared distance to its target.

    Each block of a view has an age of its own, and the updated block is never stale (C3).
    """
    random, m = np.random.default_rng(0), case.constants.n_blocks
    iterates, distances2, c = [case.start], [], case.constants.L_c
    for _ in range(updates):
        block = random.integers(m)
        ages = np.full(m, tau) if worst_delays else random.integers(tau + 1, size=m)
        ages[block] = 0
        recent = np.array(iterates[: -tau - 2 : -1])
        view = recent[np.minimum(ages, len(recent) - 1).repeat(case.size), np.arange(len(case.c))]
        own, x = slice(block * case.size, (block + 1) * case.size), iterates[-1].copy()
        target = soft_threshold(x[own] - (case.Q[own] @ view + case.c[own]) / c, case.l1 / c)
        distances2.append(((target - x[own]) ** 2).sum())
        x[own] += gamma * (target - x[own])
        iterates.append(x)
    return case.objective(np.array(iterates)), np.array(distances2)


def lyapunov(objective, moves2, tau, L):
    """(8): the newest move weighs τ, and the oldest that a view can miss weighs 1."""
    weighted = np.convolve(moves2, np.arange(tau, -1, -1))[: len(moves2)]
    return objective + tau * L / 2 * np.append(0, weighted)


def falls(case, tau, gamma, worst_delays):
    objective, distances2 = run_asyflexa(case, tau, gamma, worst_delays)
    values = lyapunov(objective, gamma**2 * distances2, tau, case.constants.L_r)
    return -np.diff(values), distances2, 1e-13 * np.abs(values).max()


@seeded(60)
@given(
    cases(blocks=(2, 30), rows_per_column=(0.5, 5), l1=(0, 0.3)),
    st.sampled_from([0, 0.3]),
    st.integers(0, 6),
    st.floats(0.1, 0.8),
    st.booleans(),
)
def test_25(case, concavity, tau, share, worst_delays):
    shift = concavity * case.Q.diagonal().mean() * np.eye(len(case.c))
    case = Case(case.Q - shift, case.c, case.start, case.l1, case.size)
    bound = step_sizes(Constant(tau), case.constants)["asyflexa"]
    bound = bound.at(share * bound.limit)
    fall, distances2, rounding = falls(case, tau, bound.step, worst_delays)
    promised = bound._progress() * distances2
    assert np.all(fall >= promised - rounding)
    assert promised.sum() > 0.02 * fall.sum()


def test_the_step_that_forgets_the_delay_fails():
    case, tau = coupled(n=30), 6
    right, wrong = (step_sizes(Constant(t), case.constants)["asyflexa"].step for t in (tau, 0))
    assert falls(case, tau, right, worst_delays=True)[0].min() >= 0
    assert falls(case, tau, wrong, worst_delays=True)[0].min() < 0
