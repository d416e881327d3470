"""Fits as users call them: rows in order, an intercept, and default settings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from sklearn import datasets, decomposition, linear_model, preprocessing, svm

import pyasync
from benchmarks.problems import correlated, definitions, glosses, images

MOST_FACTORED = 2000  # coefficients, beyond which newton-cholesky is never the fastest


@dataclass(eq=False)
class Call:
    model: str
    X: Any
    y: Any
    params: dict[str, Any] = field(default_factory=dict)

    def ours(self, **params: Any) -> Any:
        return getattr(pyasync, self.model)(**self.params, **params)

    def outputs(self) -> int:
        if self.model in ("LogisticRegression", "LinearSVC"):
            classes = len(np.unique(self.y))
            return 1 if classes == 2 else classes
        return self.params.get("n_components") or np.size(self.y) // len(self.y)

    def peers(self) -> dict[str, Any]:
        """scikit-learn's estimator, with each solver that could be its fastest."""
        module = {"LinearSVC": svm, "NMF": decomposition}.get(self.model, linear_model)
        make = partial(getattr(module, self.model), **self.params)
        if self.model == "LassoCV":
            return {"default": make(), "all cores": make(n_jobs=-1)}
        if self.model != "LogisticRegression":
            return {"default": make()}
        classes = len(np.unique(self.y))
        if self.params.get("l1_ratio"):
            solvers = ["saga"] + ["liblinear"] * (classes == 2)
        else:
            is_small = classes * self.X.shape[1] <= MOST_FACTORED
            solvers = ["newton-cg", "lbfgs"] + ["newton-cholesky"] * is_small
        return {solver: make(solver=solver, max_iter=1000) for solver in solvers}

    def objective(self, fitted: Any) -> float:
        """What the fit minimises. For cross-validation, that is the least error of the grid."""
        if self.model == "NMF":
            return float(fitted.reconstruction_err_) ** 2
        if self.model == "LassoCV":
            return fitted.mse_path_.mean(axis=1).min()
        W = np.atleast_2d(fitted.coef_).astype(float)
        scores = self.X @ W.T + fitted.intercept_
        if self.model == "Lasso":
            return ((scores - self.y) ** 2).mean(0).sum() / 2 + fitted.alpha * abs(W).sum()
        codes = np.searchsorted(fitted.classes_, self.y)
        if self.model == "LinearSVC":
            signs = np.where(codes[:, None] == np.arange(len(W)) + (len(W) == 1), 1, -1)
            squares = (W**2).sum() + (fitted.intercept_**2).sum()
            return squares / 2 + fitted.C * ((1 - signs * scores).clip(0) ** 2).sum()
        scores = np.pad(scores, [(0, 0), (int(len(W) == 1), 0)])
        losses = -special.log_softmax(scores, axis=1)[np.arange(len(codes)), codes]
        if self.params.get("class_weight"):
            losses *= (len(codes) / len(fitted.classes_) / np.bincount(codes))[codes]
        l1 = self.params.get("l1_ratio", 0)
        return fitted.C * losses.sum() + l1 * abs(W).sum() + (1 - l1) * (W**2).sum() / 2


def clothes(rows: int = 60_000) -> tuple[np.ndarray, np.ndarray]:
    X, labels = images("train")
    return X[:rows].copy(), labels[:rows]


def tops(rows: int = 60_000) -> tuple[np.ndarray, np.ndarray]:
    X, labels = clothes(rows)
    return X, labels < 5


def topics(count: int, step: int) -> tuple[Any, np.ndarray]:
    """Every `step`th definition of the `count` largest topics, and only the words in those."""
    X, labels = definitions()
    largest = np.bincount(labels).argsort()[-count:]
    rows = np.isin(labels, largest).nonzero()[0][::step]
    return X[rows][:, X[rows].getnnz(axis=0) > 0], labels[rows]


def embeddings(rows: int, columns: int, classes: int, skew: float = 0) -> tuple[Any, np.ndarray]:
    """Unit vectors with 60 strong directions. The first class has e^skew times the last's odds."""
    rng = np.random.default_rng(classes)
    strong = rng.normal(size=(rows, 60)) @ rng.normal(0, 1 / 8, (60, columns))
    X = rng.normal(strong)
    X /= np.sqrt((X**2).sum(axis=1))[:, None]
    odds = X @ rng.normal(0, 3, (columns, classes)) - np.linspace(0, skew, classes)
    return X.astype(np.float32), rng.gumbel(odds).argmax(axis=1)


def events(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """A table whose neighbouring columns correlate, with an event in about a fifth of the rows."""
    rng = np.random.default_rng(columns)
    white = rng.normal(size=(rows, columns + 1))
    X = white[:, 1:] + white[:, :-1] / 2
    return X, rng.random(rows) < special.expit(X @ rng.normal(0, 0.2, columns) - 2)


def categories(rows: int, classes: int) -> tuple[Any, np.ndarray]:
    """Twenty columns of 5 to 3,000 levels, some of them rare, as `OneHotEncoder` leaves them."""
    rng = np.random.default_rng(classes)
    levels = np.geomspace(5, 3000, 20) ** rng.random((rows, 20))
    X = preprocessing.OneHotEncoder().fit_transform(levels.astype(int))
    return X, rng.gumbel(X @ rng.normal(0, 0.5, (X.shape[1], classes))).argmax(axis=1)


def raw(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With columns whose units span three orders, and which are not centred."""
    return (X + 3) * np.geomspace(0.03, 30, X.shape[1]), y


def several_targets() -> Call:
    """The middle row of each picture, from the rest."""
    X, middle = clothes(20_000)[0], np.arange(14 * 28 + 4, 15 * 28 - 4)
    return Call("Lasso", np.delete(X, middle, axis=1), X[:, middle], {"alpha": 1e-3})


def single(call: Call) -> Call:
    return replace(call, X=call.X.astype(np.float32))


def logistic(X: Any, y: np.ndarray, **params: Any) -> Call:
    return Call("LogisticRegression", X, y, params)


CALLS: dict[str, Callable[[], Call]] = {
    "binary-images": lambda: logistic(*tops()),
    "binary-text": lambda: logistic(*glosses(), C=10),
    "binary-table": lambda: logistic(*events(2_000_000, 50)),
    "classes-images": lambda: logistic(*clothes(10_000), C=0.1),
    "classes-embeddings": lambda: logistic(*embeddings(10_000, 768, 30), C=10),
    "classes-text": lambda: logistic(*topics(12, 4), C=10),
    "svm-images": lambda: Call("LinearSVC", *clothes(10_000), {"C": 0.1}),
    "svm-topics": lambda: Call("LinearSVC", *topics(20, 1)),
    "cv-tall": lambda: Call("LassoCV", *correlated(50_000, 300, 4)),
    "cv-wide": lambda: Call("LassoCV", *correlated(200, 5000, 4)),
    "cv-small": lambda: Call("LassoCV", *datasets.load_diabetes(return_X_y=True)),
    "nmf-text": lambda: Call(
        "NMF", topics(45, 3)[0], None, {"n_components": 20, "random_state": 0}
    ),
}
OTHER_CALLS: dict[str, Callable[[], Call]] = {
    "3 classes": lambda: logistic(*embeddings(30_000, 384, 3)),
    "100 classes": lambda: logistic(*embeddings(20_000, 256, 100), C=10),
    "rare classes": lambda: logistic(*embeddings(20_000, 384, 20, skew=12), C=10),
    "rare classes, balanced": lambda: logistic(
        *embeddings(20_000, 384, 20, skew=12), class_weight="balanced"
    ),
    "ten times the rows": lambda: logistic(*embeddings(100_000, 768, 30), C=10),
    "digits": lambda: logistic(*datasets.load_digits(return_X_y=True)),
    "images, float32": lambda: single(logistic(*clothes(10_000), C=0.1)),
    "images, L1": lambda: logistic(*clothes(3000), C=0.1, l1_ratio=1.0),
    "text, 40 topics": lambda: logistic(*topics(40, 5)),
    "text, L1": lambda: logistic(*glosses(), l1_ratio=1.0),
    "categories, 6 classes": lambda: logistic(*categories(600_000, 6)),
    "raw table": lambda: logistic(*raw(*events(300_000, 100))),
    "table, float32": lambda: single(logistic(*events(500_000, 200))),
    "SVM, table": lambda: Call("LinearSVC", *events(500_000, 50)),
    "SVM, embeddings": lambda: Call("LinearSVC", *embeddings(20_000, 384, 20)),
    "cross-validation, raw": lambda: Call("LassoCV", *raw(*correlated(500_000, 100, 5))),
    "20 targets": several_targets,
}
