"""The benchmark problems, and their objectives in plain NumPy.

The real data are Fashion-MNIST (Zalando Research, MIT licence) and WordNet (Princeton University,
WordNet licence), from Debian's packages `dataset-fashion-mnist` and `wordnet-base`.
"""

import gzip
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from joblib import Memory
from scipy.signal import lfilter
from sklearn.decomposition._nmf import _initialize_nmf
from sklearn.feature_extraction.text import TfidfVectorizer

GROUP = 10
NOUN_TOPICS = np.arange(3, 29)
remembered = Memory(Path(__file__).parent.parent / "target" / "benchmarks", verbose=0).cache


@dataclass(eq=False)
class Task:
    model: str
    X: Any
    y: Any
    """For NMF, the starting factors."""
    strength: Any
    """alpha; a grid of them for a path; C for the SVM; the rank for NMF."""
    intercept: bool = False

    def objective(self, answer: Any) -> np.ndarray:
        """At `(coefficients, intercept)` or `(W, H)`, as a share of the objective at zero."""
        X = self.X.astype(np.float64, copy=False)
        if self.model == "nmf":
            return np.atleast_1d(np.linalg.norm(X - answer[0] @ answer[1]) / np.linalg.norm(X)) ** 2
        coef = np.asarray(answer[0], np.float64).reshape(X.shape[1], -1)
        return self._value(X @ coef + answer[1], coef) / self._value(0.0, 0 * coef)

    def _value(self, fitted: Any, coef: np.ndarray) -> np.ndarray:
        y = self.y[:, None]
        if self.model == "svm":
            return (coef**2).sum(0) / 2 + self.strength * np.clip(1 - y * fitted, 0, None).sum(0)
        losses = np.logaddexp(0, -y * fitted) if self.model == "logistic" else (y - fitted) ** 2 / 2
        return losses.mean(0) + self.strength * sizes(self.model, coef).sum(0)


def sizes(model: str, values: np.ndarray) -> np.ndarray:
    """The norm of each penalised unit, down the first axis."""
    units = values.reshape(-1, GROUP if model == "group" else 1, *values.shape[1:])
    return np.linalg.norm(units, axis=1)


def penalised(model: str, X: Any, y: np.ndarray, share: float) -> Task:
    """With `share` of the least alpha that zeroes the model."""
    top = sizes(model, X.T @ y).max() / len(y) * (0.5 if model == "logistic" else 1)
    X = X.tocsc() if sp.issparse(X) else np.asfortranarray(X)
    return Task(model, X, y, top * (np.geomspace(1, share, 50) if model == "path" else share))


def correlated(rows: int, columns: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours correlate at 0.6, 2% of the columns carry signal, and noise is a third of it."""
    rng = np.random.default_rng(seed)
    white = rng.standard_normal((rows, columns))
    white[:, 0] /= 0.8
    X = lfilter([0.8], [1, -0.6], white, axis=1)
    signal = X @ (rng.standard_normal(columns) * (rng.random(columns) < 0.02))
    return X, signal + signal.std() / 3 * rng.standard_normal(rows)


def gaussian(model: str, rows: int, columns: int, seed: int, share: float) -> Task:
    return penalised(model, *correlated(rows, columns, seed), share)


def images(part: str) -> tuple[np.ndarray, np.ndarray]:
    def read(name: str, header: int) -> np.ndarray:
        with gzip.open(f"/usr/share/datasets/fashion-mnist/{part}-{name}-ubyte.gz") as file:
            return np.frombuffer(file.read()[header:], np.uint8)

    return read("images-idx3", 16).reshape(-1, 28 * 28) / 255, read("labels-idx1", 8)


@remembered
def definitions() -> tuple[Any, np.ndarray]:
    """Words and word pairs of WordNet's definitions, and the number of each one's topic."""
    entries = []
    for part in ("noun", "verb", "adj", "adv"):
        with open(f"/usr/share/wordnet/data.{part}") as file:
            entries += [line.rstrip("\n").split("|", 1) for line in file if line[0] != " "]
    counter = TfidfVectorizer(min_df=2, ngram_range=(1, 2))
    topics = np.array([int(head.split()[1]) for head, _ in entries])
    return counter.fit_transform(text for _, text in entries), topics


def glosses() -> tuple[Any, np.ndarray]:
    """With +1 for the definitions of nouns, and -1 for the rest."""
    X, topics = definitions()
    return X, np.where(np.isin(topics, NOUN_TOPICS), 1.0, -1.0)


def tall_images() -> Task:
    X, labels = images("train")
    y = np.where(labels < 5, 1.0, -1.0)
    return penalised("lasso", X - X.mean(0), y - y.mean(), 1e-3)


def wide_images() -> Task:
    """One test picture as a sparse sum of the training pictures."""
    X = images("train")[0]
    return penalised("lasso", X.T / np.linalg.norm(X, axis=1), images("t10k")[0][0], 1e-3)


def shirts() -> Task:
    X, labels = images("train")
    chosen = np.isin(labels, (0, 6))
    X, y = X[chosen], np.where(labels[chosen] == 0, 1.0, -1.0)
    return penalised("logistic", X - X.mean(0), y, 1e-2)


def image_factors() -> Task:
    X = images("t10k")[0]
    return Task("nmf", X, _initialize_nmf(X, 32, "nndsvda", random_state=0), 32)


TASKS: dict[str, Callable[[], Task]] = {
    "lasso-gauss": lambda: gaussian("lasso", 2000, 10000, 0, 1e-2),
    "lasso-images-tall": tall_images,
    "lasso-images-wide": wide_images,
    "lasso-text": lambda: penalised("lasso", *glosses(), 1e-3),
    "path-gauss": lambda: gaussian("path", 1000, 10000, 1, 1e-2),
    "group-gauss": lambda: gaussian("group", 2000, 10000, 2, 5e-2),
    "logistic-images": shirts,
    "logistic-text": lambda: penalised("logistic", *glosses(), 1e-3),
    "svm-text": lambda: Task("svm", *glosses(), 1.0),
    "nmf-images": image_factors,
}
