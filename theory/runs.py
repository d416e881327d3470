"""Runs of the package's own methods, as arrays that a claim can be held against."""

import warnings

import numpy as np

from pyasync import Problem, losses, penalties, solve
from theory.evidence import holds


def as_problem(case):
    penalty = penalties.L1(case.l1) if case.l1 else None
    penalty = penalty if np.isinf(case.box) else penalties.Box(-case.box, case.box)
    return Problem(losses.Quadratic(case.Q, case.c), penalty, block_size=case.size)


def iterates(problem, start, method, on, epochs, runs=24):
    """The epochs at which runs were checked, and x at each: by check, run and coordinate."""
    seen = [[] for _ in range(runs)]
    for seed, checks in enumerate(seen):
        options = {"x0": start, "tol": 0, "max_epochs": epochs, "seed": seed}
        solve(problem, method, on, callback=checks.append, **options)
    checked = np.array([check.epochs for check in seen[0]])
    assert checked[-1] == epochs
    return checked, np.array([[check.x for check in checks] for checks in seen]).swapaxes(0, 1)


def promise(bound, updates, beginning):
    """The bound's error after each count of updates, as a column."""
    return np.array([[bound.error(k, **beginning)] for k in updates])


def assert_proximal_rates(case, bound, method, on):
    """(65), and with strong convexity (66), in runs long enough for them to promise progress."""
    m, beginning = case.constants.n_blocks, case.beginning
    epochs = -(-bound.updates(beginning["gap"] / 2, **beginning) // m)
    assert epochs < 2000
    checked, x = iterates(as_problem(case), case.start, method, on, epochs, runs=12)
    excess, promised = case.excess(x), promise(bound, checked * m, beginning)
    assert holds(excess, promised)
    assert promised[-1] <= excess[0].mean() / 2
    if bound.rate is not None:
        Phi = potential(case, x, bound.step)
        assert holds(Phi, Phi[0] * bound.rate ** (checked[:, None] * m))


def potential(case, x, step):
    """Φ of Theorem 6, for a problem with one solution."""
    return ((x - case.solution) ** 2).sum(axis=-1) + 2 * step * case.excess(x)


def outcome(case, method, on, epochs):
    """The result of one run, which may diverge."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the run diverged")
        return solve(as_problem(case), method, on, x0=case.start, max_epochs=epochs)
