"""The loss of multinomial logistic regression, which only `Auto` solves."""

import numpy as np
from numpy.typing import NDArray

from pyasync._inputs.arrays import Matrix, Vector, matrix_spec
from pyasync._spec import MultinomialSpec
from pyasync.losses._base import Loss


class Multinomial(Loss):
    """Σ weightᵢ · cross-entropy, in `x = coef.ravel()` for `coef` of shape (classes, features)."""

    def __init__(
        self,
        A: Matrix,
        labels: NDArray[np.int64],
        n_classes: int,
        weights: float | Vector,
        intercept: bool,
    ) -> None:
        self._matrix, self._dim = A, n_classes * A.shape[1]
        self._labels, self._weights = np.ascontiguousarray(labels, np.int64), weights
        self._classes, self._intercept = n_classes, intercept

    def _spec(self) -> MultinomialSpec:
        return {
            "kind": "multinomial",
            "matrix": matrix_spec(self._matrix),
            "labels": self._labels,
            "weights": self._weights,
            "classes": self._classes,
            "intercept": self._intercept,
        }
