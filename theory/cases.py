"""The problems and laws that the properties draw, with their constants and solutions in NumPy."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from hypothesis import strategies as st

from pyasync import theory


def soft_threshold(x, level):
    return x - np.clip(x, -level, level)


@dataclass
class Case:
    """F(x) = ½xᵀQx + cᵀx + l1 ‖x‖₁ within ±`box`, in blocks of `size`, from the point `start`."""

    Q: np.ndarray = field(repr=False)
    c: np.ndarray = field(repr=False)
    start: np.ndarray = field(repr=False)
    l1: float = 0.0
    size: int = 1
    box: float = np.inf

    def prox(self, x, step):
        return soft_threshold(x, step * self.l1).clip(-self.box, self.box)

    @cached_property
    def constants(self):
        n, size = len(self.c), self.size
        columns = self.Q.reshape(n // size, size, n)
        diagonal = [self.Q[i : i + size, i : i + size] for i in range(0, n, size)]
        L_c, L_r = (np.linalg.norm(part, 2, axis=(1, 2)).max() for part in (diagonal, columns))
        least, *_, most = np.linalg.eigvalsh(self.Q)
        mu = least if least > 1e-9 * most else 0
        return theory.Constants(n // size, L_c, L_r, np.abs([least, most]).max(), mu)

    def objective(self, x, gradient=None):
        gradient = x @ self.Q + self.c if gradient is None else gradient
        return (x * (gradient + self.c)).sum(axis=-1) / 2 + self.l1 * np.abs(x).sum(axis=-1)

    @cached_property
    def solution(self):
        """By the proximal gradient method, run until it stands still."""
        x, step = np.zeros_like(self.start), 1 / self.constants.L_f
        for _ in range(50_000):
            x, before = self.prox(x - step * (self.Q @ x + self.c), step), x
            if np.abs(x - before).max() < 1e-13:
                return x
        raise AssertionError("the reference solver did not converge")

    def excess(self, x):
        return self.objective(x) - self.objective(self.solution)

    @property
    def beginning(self):
        """The gap and the distance that a bound's `error` takes."""
        distance = np.linalg.norm(self.start - self.solution)
        return {"gap": self.excess(self.start), "distance": distance}


def least_squares(seed, blocks, size, rows_per_column, l1, scale):
    """Gaussian least squares. With fewer rows than columns it is convex but not strongly so."""
    random, n = np.random.default_rng(seed), blocks * size
    rows = round(rows_per_column * n)
    A, b = random.standard_normal((rows, n)) / np.sqrt(rows), random.standard_normal(rows)
    return Case(scale * A.T @ A, -scale * A.T @ b, random.standard_normal(n), scale * l1, size)


def coupled(n=200, coupling=0.3):
    """Every pair of coordinates pulls the same way, so stale updates pile up and overshoot."""
    start = 1 + np.random.default_rng(0).standard_normal(n)
    return Case((1 - coupling) * np.eye(n) + coupling, np.zeros(n), start)


def overshooting(seed, blocks, coupling, rows_per_column, l1, scale):
    """Gaussian columns that share a strong direction, from far along it. The solution is 0."""
    case = least_squares(seed, blocks, 1, rows_per_column, l1, scale)
    Q = (1 - coupling) * case.Q + coupling * scale
    return replace(case, Q=Q, c=np.zeros(blocks), start=case.start + 2)


def coupled_cases(blocks, rows_per_column=(4, 12), l1=(0,)):
    """Where a step that forgets a delay of some updates overshoots."""
    return st.builds(
        overshooting,
        seed=st.integers(0, 2**31),
        blocks=st.integers(*blocks),
        coupling=st.floats(0.4, 0.7),
        rows_per_column=st.floats(*rows_per_column),
        l1=st.sampled_from(l1),
        scale=st.sampled_from([1.0, 1e-3, 50.0]),
    )


def cases(*, blocks, rows_per_column=(4, 12), l1=(0,), sizes=(1, 2)):
    return st.builds(
        least_squares,
        seed=st.integers(0, 2**31),
        blocks=st.integers(*blocks),
        size=st.sampled_from(sizes),
        rows_per_column=st.floats(*rows_per_column),
        l1=st.sampled_from(l1),
        scale=st.sampled_from([1.0, 1e-3, 50.0]),
    )


def bounded_laws(tau):
    return st.one_of(
        st.integers(1, tau).map(theory.Constant),
        st.integers(1, tau).map(theory.Uniform),
        st.lists(st.integers(1, 9), min_size=2, max_size=tau + 1).map(theory.Empirical),
    )


def laws(mean):
    return st.one_of(
        st.floats(0.2, mean).map(theory.Poisson),
        st.floats(0.1, mean / 3).map(theory.Geometric),
        bounded_laws(mean),
    )


def steady_laws(least, most):
    """Delays that are all long, and none much longer: the theorems with a rate bear no tail."""
    delays = st.integers(least, most)
    pairs = delays.map(lambda tau: theory.Empirical({tau - 1: 2, tau: 1}))
    return st.one_of(delays.map(theory.Constant), pairs)


def long_laws(least, most):
    means = st.integers(least, most)
    kinds = [theory.Poisson, theory.Geometric, lambda mean: theory.Uniform(2 * mean)]
    return st.one_of(steady_laws(least, most), *(means.map(kind) for kind in kinds))


def either(*pairs):
    """A case with a law from the same pair of strategies."""
    return st.one_of(*(st.tuples(*pair) for pair in pairs))


# A step as a share of the one recommended.
SHARES = st.one_of(st.just(1.0), st.floats(0.5, 1))
