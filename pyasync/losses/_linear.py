"""Losses that are a sum over the rows of `A x`."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync._inputs.arrays import Matrix, Spec, Vector, as_matrix, as_vector, matrix_spec
from pyasync.losses._base import Curvature, Loss, Samples
from pyasync.losses._rows import Rows


class LinearLoss(Loss):
    _kind: ClassVar[str]
    _max_curvature: ClassVar[float]
    _constant_curvature: ClassVar[bool] = False

    _weights: float | Vector = 1.0
    _intercept = False
    _constant: float | None = None

    def __init__(self, A: Matrix, y: ArrayLike) -> None:
        self._hold(A, y, "y")
        check_signs(self._targets)

    @classmethod
    def _for_fit(
        cls,
        A: Matrix,
        y: Vector,
        weights: float | Vector,
        intercept: bool,
        constant: float | None = None,
    ) -> Self:
        """With weighted rows and an unpenalised intercept, which only `Auto` solves for.

        `A` comes from `as_matrix(check=False)`, and the rest is trusted. `constant` is the value
        of one more column, which only `Auto` on threads sees.
        """
        loss = cls.__new__(cls)
        loss._matrix, loss._targets, loss._dim = A, y, A.shape[1] + (constant is not None)
        loss._weights, loss._intercept, loss._constant = weights, intercept, constant
        return loss

    def _hold(self, A: Matrix, targets: ArrayLike, name: str) -> None:
        self._matrix = as_matrix(A, "A")
        self._targets = as_vector(targets, name, self._matrix.shape[0])
        self._dim = self._matrix.shape[1]

    def _spec(self) -> Spec:
        matrix = matrix_spec(self._matrix) | {"constant_column": self._constant}
        return linear_spec(self._kind, matrix, self._targets, self._weights, self._intercept)

    def _samples(self) -> Samples:
        rows = Rows(self._matrix)
        return Samples(
            rows.sum(self._kind, self._targets, len(rows) * self._weights), len(rows), rows
        )

    def _curvature(self) -> Curvature:
        plain = np.ndim(self._weights) == 0 and not self._intercept
        factor = self._max_curvature * float(np.max(self._weights))
        return Curvature(self._matrix, factor, self._constant_curvature and plain)


def linear_spec(
    kind: str,
    matrix: Spec,
    targets: float | Vector,
    weights: float | Vector = 1.0,
    intercept: bool = False,
    linear: Vector | None = None,
) -> Spec:
    rows = {"targets": targets, "weights": weights}
    return rows | {"kind": kind, "matrix": matrix, "intercept": intercept, "linear": linear}


def check_signs(y: Vector) -> None:
    others = y[np.abs(y) != 1]
    if others.size:
        raise ValueError(f"y must hold only -1 and +1, but holds {others[0]:g}")
