"""The loss of multinomial logistic regression, which only `Auto` solves."""

import numpy as np
from numpy.typing import NDArray

from pyasync._inputs.arrays import Matrix, Spec, Vector, matrix_spec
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
        self._rows = {"labels": np.ascontiguousarray(labels, np.int64), "weights": weights}
        self._outputs = {"classes": n_classes, "intercept": intercept}

    def _spec(self) -> Spec:
        matrix = matrix_spec(self._matrix)
        return {"kind": "multinomial", "matrix": matrix, **self._rows, **self._outputs}
