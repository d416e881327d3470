"""AsyFLEXA's Lyapunov function (8) falls at every update of a run, by at least (25)."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyasync.executors import Simulated
from pyasync.methods import AsyFLEXA
from pyasync.theory import Constant, step_sizes
from theory.cases import bounded_laws, cases, coupled
from theory.evidence import seeded
from theory.runs import as_problem, iterates


def every_iterate(case, method, on, epochs):
    """x after each update. In cyclic order, that joins an epoch's last x to its first."""
    checked, x = iterates(as_problem(case), case.start, method, on, epochs, runs=1)
    assert checked.tolist() == list(range(epochs + 1))
    n = len(case.c)
    updated = np.arange(n) < np.arange(case.size, n + 1, case.size)[:, None]
    return np.vstack([case.start, np.where(updated, x[1:], x[:-1]).reshape(-1, n)])


def falls(case, on, gamma, surrogate="prox-linear"):
    """For each update, the fall of (8) and the squared distance to the update's target."""
    tau, constants = on.law.tau, case.constants
    method = AsyFLEXA(surrogate, gamma, order="cyclic", beta=constants.L_c / 2)
    x = every_iterate(case, method, on, epochs=4)
    moves2 = (np.diff(x, axis=0) ** 2).sum(axis=1)
    # The newest move weighs τ, and the oldest that a view can miss weighs 1.
    weighted = np.convolve(moves2, np.arange(tau, -1, -1))[: len(moves2)]
    lyapunov = case.objective(x) + tau * constants.L_r / 2 * np.append(0, weighted)
    return -np.diff(lyapunov) + 1e-13 * np.abs(lyapunov).max(), moves2 / gamma**2


# With more blocks than the largest delay, no view misses the last update of its own block (C3).
@pytest.mark.needs_delays
@seeded(80)
@given(
    cases(blocks=(7, 30), rows_per_column=(0.5, 5), l1=(0, 0.3)),
    st.sampled_from([("prox-linear", 0), ("prox-linear", 0.3), ("second-order", 0)]),
    bounded_laws(6),
    st.sampled_from(["inconsistent", "consistent"]),
    st.floats(0.1, 0.8),
)
def test_25(case, variant, law, reads, share):
    surrogate, concavity = variant
    case = replace(case, Q=case.Q - concavity * case.Q.diagonal().mean() * np.eye(len(case.c)))
    bound = step_sizes(law, case.constants)["asyflexa"]
    bound = bound.at(share * bound.limit)
    fall, distances2 = falls(case, Simulated(law, reads), bound.step, surrogate)
    promised = bound._progress() * distances2
    assert np.all(fall >= promised)
    assert promised.sum() > 0.05 * fall.sum()


def test_the_step_that_forgets_the_delay_fails():
    case, on = coupled(n=30), Simulated(Constant(6))
    right, wrong = (step_sizes(law, case.constants)["asyflexa"] for law in (on.law, Constant(0)))
    assert falls(case, on, right.step)[0].min() > 0
    assert falls(case, on, wrong.step)[0].min() < 0
