"""Seeded tables as people bring them, each with a convex estimator to fit."""

import numpy as np
import scipy.sparse as sp

import pyasync

MODELS = {
    "lasso": lambda alpha: pyasync.Lasso(alpha),
    "elastic-net": lambda alpha: pyasync.ElasticNet(alpha),
    "group": lambda alpha: pyasync.GroupLasso(3, alpha),
    "logistic-l2": lambda alpha: pyasync.LogisticRegression(0.1 / alpha),
    "logistic-l1": lambda alpha: pyasync.LogisticRegression(0.1 / alpha, 1.0),
    "multinomial-l2": lambda alpha: pyasync.LogisticRegression(0.1 / alpha),
    "multinomial-l1": lambda alpha: pyasync.LogisticRegression(0.1 / alpha, 1.0),
    "svc": lambda alpha: pyasync.LinearSVC(C=0.1 / alpha),
    "svc-l1": lambda alpha: pyasync.LinearSVC("l1", C=0.1 / alpha),
    "svc-dual": lambda alpha: pyasync.LinearSVC(dual=True, C=0.1 / alpha),
    "svc-hinge": lambda alpha: pyasync.LinearSVC(loss="hinge", C=0.1 / alpha),
}
SHAPES = [(40, 3), (200, 6), (300, 15), (20, 30)]


def draw(name, seed, shapes=SHAPES):
    """A model, X and y. Each kind of trouble is in about half the draws."""
    rng = np.random.default_rng([seed, *name.encode()])
    n, p = shapes[rng.integers(len(shapes))]
    rescaled, shifted, duplicated, rare, separable, weak = rng.random(6) < 0.5
    X = rng.normal(size=(n, p)) + rng.random() * rng.normal(size=(n, 1))
    outputs = 3 if "multinomial" in name else 1
    scores = X @ (rng.normal(size=(p, outputs)) * (rng.random((p, 1)) < 0.5)) + X[:, :outputs]
    scores += (1e-4 if separable else 1) * rng.normal(size=scores.shape)
    model = MODELS[name](0.1 * 10 ** -rng.uniform(0, 5 * weak))
    y = _classes(scores, rare) if hasattr(model, "C") else scores[:, 0] * 10 ** rng.uniform(-1, 4)
    if shifted:
        X += 10 ** rng.uniform(0, 5, p) * (rng.random(p) < 0.5)
    if rescaled:
        X *= 10 ** rng.uniform(-6, 6, p)
    if duplicated:
        X = np.column_stack([X, X[:, rng.integers(p, size=3)]])
    form = [np.ascontiguousarray, np.asfortranarray, sp.csr_array][rng.integers(3)]
    return model.set_params(fit_intercept=bool(rng.random() < 0.8)), form(X), y


def _classes(scores, rare):
    """Class 0 has the rows with the highest first score: two of them, or a third."""
    rest = np.ones(len(scores), int)
    if scores.shape[1] > 1:
        rest += scores[:, 1] - scores[:, 2] > np.median(scores[:, 1] - scores[:, 2])
    count = 2 if rare else len(scores) // 3
    return np.where(scores[:, 0] >= np.sort(scores[:, 0])[-count], 0, rest)
