"""Losses that are a sum over the rows of `A x`."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync import _core
from pyasync._inputs.arrays import Matrix, Vector, as_matrix, as_vector, end_to_end, matrix_spec
from pyasync._spec import LinearSpec, MatrixSpec, RowTerms
from pyasync.losses._base import Curvature, Loss, Samples
from pyasync.losses._rows import Rows, squared_errors


class Shape(NamedTuple):
    """What the engine's `RowLoss` says of itself."""

    max_curvature: float
    is_quadratic: bool
    unit: float


class LinearLoss(Loss):
    """Σ weightᵢ · loss(aᵢ·x + offsetᵢ, yᵢ), for the row loss that `_kind` names in the engine."""

    _kind: ClassVar[str]

    # These defaults also serve pickles from before an attribute existed.
    _parameters: Mapping[str, float] = MappingProxyType({})
    _weights: float | Vector = 1.0
    _offset: Vector | None = None
    _intercept = False
    _constant: float | None = None

    def __init__(self, A: Matrix, y: ArrayLike, offset: ArrayLike | None, name: str = "y") -> None:
        """`name` is what the caller knows the targets by."""
        self._matrix = as_matrix(A, "A")
        rows, self._dim = self._matrix.shape
        self._targets = as_vector(y, name, rows)
        self._offset = None if offset is None else as_vector(offset, "offset", rows)

    @classmethod
    def _for_fit(
        cls,
        A: Matrix,
        y: Vector,
        weights: float | Vector,
        intercept: bool,
        constant: float | None = None,
        offset: Vector | None = None,
        **parameters: float,
    ) -> Self:
        """With weighted rows and an unpenalised intercept, which only `Auto` solves for.

        `A` comes from `as_matrix(check=False)`, and the rest is trusted. `constant` is the value
        of one more column, which only `Auto` on threads sees.
        """
        loss = cls.__new__(cls)
        loss._matrix, loss._targets, loss._dim = A, y, A.shape[1] + (constant is not None)
        loss._weights, loss._intercept, loss._constant = weights, intercept, constant
        loss._offset, loss._parameters = offset, parameters
        return loss

    def _join_rows(self, shards: Sequence[Self]) -> None:
        """Take the targets of these shards of rows, one after another."""
        counts = [len(shard._targets) for shard in shards]
        self._weights = end_to_end([shard._weights for shard in shards], counts, 1.0)
        self._offset = end_to_end([shard._offset for shard in shards], counts, 0.0)
        self._targets = np.concatenate([shard._targets for shard in shards])

    def _terms(self) -> RowTerms:
        return {
            "kind": self._kind,
            "parameters": dict(self._parameters),
            "targets": self._targets,
            "weights": self._weights,
            "offset": self._offset,
        }

    def _spec(self) -> LinearSpec:
        matrix = matrix_spec(self._matrix) | {"constant_column": self._constant}
        return {**self._terms(), "matrix": matrix, "intercept": self._intercept, "linear": None}

    def _samples(self) -> Samples:
        rows, terms = Rows(self._matrix), self._terms()
        terms["weights"] = len(rows) * self._weights
        return Samples(rows.mean(terms), len(rows), rows)

    def _shape(self) -> Shape:
        return Shape(*_core.row_loss_shape(self._terms()))

    def _curvature(self) -> Curvature | None:
        bound, is_quadratic, _ = self._shape()
        if bound == math.inf:
            return None
        plain = np.ndim(self._weights) == 0 and not self._intercept
        return Curvature(self._matrix, bound * float(np.max(self._weights)), is_quadratic and plain)


def is_steep(loss: Loss) -> bool:
    """Whether `loss` is a row loss whose curvature has no bound."""
    return isinstance(loss, LinearLoss) and loss._curvature() is None


def dual_spec(matrix: MatrixSpec, linear: Vector) -> LinearSpec:
    """½‖matrix · x‖² + linear·x."""
    return {**squared_errors(), "matrix": matrix, "intercept": False, "linear": linear}


def check_signs(y: Vector) -> None:
    others = y[np.abs(y) != 1]
    if others.size:
        raise ValueError(f"y must hold only -1 and +1, but holds {others[0]:g}")
