"""What Peng et al. claim of two consecutive updates: (26), (32), (37) and (53)."""

import numpy as np
import pytest
from hypothesis import given

from pyasync.theory import Constant, Poisson, step_sizes
from theory.cases import SHARES, cases, coupled, coupled_cases, either, laws, steady_laws
from theory.ensemble import run_ensemble
from theory.evidence import holds, margin, seeded


def changes_slowly(values, rho):
    """(26): neither of two neighbours exceeds ρ times the other."""
    return holds(values[:-1], rho * values[1:]) and holds(values[1:], rho * values[:-1])


def descends(runs, D):
    """(32)."""
    return holds(runs.objective[1:], runs.objective[:-1] - D * runs.gradient2[:-1])


def contracts(excess, decay):
    """(37)."""
    return holds(excess[1:], (1 - decay) * excess[:-1])


def is_resolved(promise, change):
    """Whether a promised change typically exceeds the margin, so that none at all would fail."""
    return np.median(promise.mean(axis=-1) / margin(change)) > 1


@pytest.mark.needs_delays
@seeded(40)
@given(
    either(
        (coupled_cases((20, 40)), steady_laws(3, 5)),
        (cases(blocks=(20, 40), rows_per_column=(15, 40)), laws(3)),
    ),
    SHARES,
)
def test_26_32_and_37(drawn, share):
    case, law = drawn
    bound = step_sizes(law, case.constants)["bcu-smooth-convex"]
    bound = bound.at(share * bound.step)
    runs = run_ensemble(case, law, bound.step, updates=30, runs=2000)
    excess, D = runs.objective - case.objective(case.solution), bound._progress()
    assert changes_slowly(runs.gradient2, bound.rho)
    assert descends(runs, D)
    assert contracts(excess, 1 - bound.rate)

    fall = -np.diff(runs.objective, axis=0)
    assert bound.rho < 4
    assert is_resolved(D * runs.gradient2[:-1], fall)
    # (37) is for the slowest direction, and a strongly coupled case starts along the fastest.
    assert is_resolved((1 - bound.rate) * excess[:-1], fall) or case.constants.kappa > 1.5


@pytest.mark.needs_delays
@seeded(30)
@given(
    either(
        (coupled_cases((100, 120), l1=(0, 0.1, 1)), steady_laws(3, 5)),
        (cases(blocks=(60, 120), l1=(0, 0.1, 1), sizes=(1,)), laws(2)),
    ),
    SHARES,
)
def test_53(drawn, share):
    case, law = drawn
    bound = step_sizes(law, case.constants)["bcu-nonsmooth-convex"]
    runs = run_ensemble(case, law, share * bound.step, updates=100)
    assert holds(runs.move2[:-1], bound.rho * runs.move2[1:])
    assert holds(runs.objective[1:], runs.objective[:-1])  # Lemma 11

    # The moves do shrink, and the margin is far inside what ρ allows.
    assert runs.move2[-1].mean() < 0.98 * runs.move2[0].mean()
    assert np.all(
        margin(np.diff(runs.move2, axis=0)) < (bound.rho - 1) / 10 * runs.move2[1:].mean(1)
    )


def test_a_larger_D_or_a_faster_rate_fails():
    case, law = coupled(n=400, coupling=0), Poisson(0.2)
    bound = step_sizes(law, case.constants)["bcu-smooth-convex"]
    runs = run_ensemble(case, law, bound.step, updates=5, runs=2000)
    D, decay = bound._progress(), 1 - bound.rate
    assert descends(runs, D) and not descends(runs, 2 * D)
    assert contracts(runs.objective, decay) and not contracts(runs.objective, 2 * decay)


@pytest.mark.parametrize(
    ("key", "values"), [("bcu-smooth-convex", "gradient2"), ("bcu-nonsmooth-convex", "move2")]
)
def test_the_step_that_forgets_25_or_52_fails(key, values):
    case, law = coupled(n=100, coupling=0.9), Constant(1)
    bound = step_sizes(law, case.constants, rho=1.8)[key]

    def shrinks_slowly(step):
        sizes = getattr(run_ensemble(case, law, step, updates=5), values)
        return holds(sizes[:-1], bound.rho * sizes[1:])

    assert shrinks_slowly(bound.limit) and not shrinks_slowly(1 / case.constants.L_c)
