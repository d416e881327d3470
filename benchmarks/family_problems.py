"""A tall table and a wide matrix for each family, in row order, and their objectives in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from sklearn.metrics import mean_tweedie_deviance

import pyasync
from benchmarks.problems import GROUP, correlated, images

POWERS = {"poisson": 1.0, "ridge": 1.0, "gamma": 2.0, "tweedie": 1.5}
TASKS, DELTA, L1_SHARE, FOLDS, EPS = 10, 1.35, 0.5, 5, 1e-2
MODELS = {
    "poisson": partial(pyasync.PoissonRegressor, l1_ratio=1.0),
    "ridge": pyasync.PoissonRegressor,
    "gamma": partial(pyasync.GammaRegressor, l1_ratio=1.0),
    "tweedie": partial(pyasync.TweedieRegressor, power=POWERS["tweedie"], l1_ratio=1.0),
    "huber": partial(pyasync.HuberRegression, delta=DELTA),
    "cox": pyasync.CoxRegression,
    "tasks": pyasync.MultiTaskLasso,
    "groups": partial(pyasync.GroupLasso, GROUP, l1_ratio=L1_SHARE),
}


@dataclass(eq=False)
class Fit:
    kind: str
    X: np.ndarray
    y: np.ndarray
    alpha: float
    """For cross-validation, the first of the grid."""

    def model(self, **params: Any) -> Any:
        if self.kind == "cv":
            return pyasync.PathCV(
                pyasync.LogisticRegression(l1_ratio=1.0, **params), FOLDS, eps=EPS
            )
        return MODELS[self.kind](**{"alpha": self.alpha} | params)

    def sample(self) -> "Fit":
        return replace(self, X=self.X[:200, : 2 * GROUP].copy(), y=self.y[:200])

    def objective(self, coef: Any, intercept: Any) -> float:
        scores, y, sizes = self.X @ coef.T + intercept, self.y, np.abs(coef)
        if self.kind in POWERS:
            loss = (
                mean_tweedie_deviance(y, np.exp(scores.clip(-99, 99)), power=POWERS[self.kind]) / 2
            )
        elif self.kind == "huber":
            loss = special.huber(DELTA, y - scores).mean()
        elif self.kind == "cox":  # No two times are equal.
            order = np.argsort(-y[:, 0])
            loss = y[order, 1] @ (np.logaddexp.accumulate(scores[order]) - scores[order]) / len(y)
        else:
            loss = ((y - scores) ** 2).sum() / len(y) / 2
        if self.kind == "groups":
            norms = np.linalg.norm(coef.reshape(-1, GROUP), axis=1)
            sizes = L1_SHARE * sizes.sum() + (1 - L1_SHARE) * norms.sum()
        sizes = {"tasks": np.linalg.norm(coef, axis=0), "ridge": coef**2 / 2}.get(self.kind, sizes)
        return float(loss + self.alpha * np.sum(sizes))


def drawn(kind: str, rows: int, columns: int, share: float) -> Fit:
    """Thirty columns carry a signal of variance 1. Alpha is a share of a path's first."""
    X, rng = correlated(rows, columns, columns)[0], np.random.default_rng(rows)
    signals = X[:, rng.choice(columns, 30, replace=False)] @ rng.normal(size=(30, TASKS))
    signals /= signals.std(axis=0)
    mean = np.exp(signal := signals[:, 0])
    lives, ends = rng.exponential(1 / mean), rng.exponential(3, rows)
    y = {
        "gamma": rng.gamma(2, mean / 2),
        "tweedie": rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean)),
        "huber": 3 * signal + rng.standard_t(2, rows),
        "cox": np.column_stack([np.minimum(lives, ends), lives < ends]),
        "tasks": rng.normal(signals, 0.5),
        "groups": rng.normal(signal, 0.5),
    }.get(kind, rng.poisson(mean) + 0.0)
    first = pyasync.path(MODELS["poisson" if kind == "ridge" else kind](), X, y, 1).alphas[0]
    return Fit(kind, X, y, share * first)


def shirts() -> Fit:
    X, labels = images("t10k")
    chosen = np.isin(labels, (0, 6))
    X, y = X[chosen], labels[chosen] / 6
    return Fit("cv", X, y, np.abs(X.T @ (y - y.mean())).max() / len(y))


FITS: dict[str, Callable[[], Fit]] = {
    f"{kind}-{shape}": partial(drawn, kind, *sizes)
    for kind in MODELS
    for shape, sizes in {"tall": (100_000, 100, 0.005), "wide": (1000, 10_000, 0.1)}.items()
    if (kind, shape) != ("ridge", "wide")
} | {"logistic-cv": shirts}
