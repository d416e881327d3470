"""The error of a product of two thin factors."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync import _core
from pyasync._blocks import Blocks
from pyasync._inputs.arrays import (
    Matrix,
    Vector,
    as_matrix,
    as_vector,
    matrix_spec,
    transposed_spec,
)
from pyasync._inputs.checks import whole
from pyasync._inputs.limits import check_dimension
from pyasync._spec import FactorizationSpec
from pyasync.losses._base import Loss


class Factorization(Loss):
    """The error ½‖Z − WH‖² of a product of two factors.

    `x` is `concatenate([W.T.ravel(), H.ravel()])`, and `factors(x)` gives the two back. Each column
    of W and each row of H is a block. The default start is random and positive, from the seed.

    Parameters
    ----------
    Z : array or sparse matrix
        The data.
    rank : int
        The number of columns of W, and of rows of H.

    Examples
    --------
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.Factorization([[1, 2], [2, 4]], rank=1)
    >>> W, H = loss.factors(solve(Problem(loss, penalties.NonNegative())).x)
    >>> print((W @ H).round(2))
    [[1. 2.]
     [2. 4.]]
    """

    _convex = False

    def __init__(self, Z: Any, rank: int) -> None:
        self._hold(as_matrix(Z, "Z"), whole("rank", rank, least=1))

    @classmethod
    def _unchecked(cls, Z: Matrix, rank: int, *, by_row: bool = False) -> Self:
        """For a matrix whose entries are left to the solver's first pass."""
        loss = cls.__new__(cls)
        loss._hold(Z, rank, by_row)
        return loss

    def _hold(self, Z: Matrix, rank: int, by_row: bool = False) -> None:
        self._matrix, self._rank, self._dim = Z, rank, sum(Z.shape) * rank
        check_dimension("the number of entries in the two factors", self._dim)
        # Workers share out the rows of Z, unless it has far more columns.
        self._by_row = by_row or 2 * Z.shape[0] >= Z.shape[1]

    def factors(self, x: ArrayLike) -> tuple[Vector, Vector]:
        """Copies of the W and H that `x` holds.

        Parameters
        ----------
        x : array
            Such as `Result.x`.

        Returns
        -------
        W : ndarray of shape (rows, rank)
            The left factor.
        H : ndarray of shape (rank, columns)
            The right factor.
        """
        W, H = self._views(as_vector(x, "x", self._dim))
        return W.copy(), H.copy()

    def _views(self, x: Vector) -> tuple[Vector, Vector]:
        split = self._matrix.shape[0] * self._rank
        return x[:split].reshape(self._rank, -1).T, x[split:].reshape(self._rank, -1)

    def _joined(self, W: ArrayLike, H: ArrayLike) -> Vector:
        x = np.empty(self._dim)
        for view, factor in zip(self._views(x), (W, H), strict=True):
            view[:] = factor
        return x

    def _spec(self) -> FactorizationSpec:
        matrix = (transposed_spec if self._by_row else matrix_spec)(self._matrix)
        return {
            "kind": "factorization",
            "matrix": matrix,
            "transposed": self._by_row,
            "rank": self._rank,
        }

    def _natural_blocks(self) -> Blocks:
        lengths = np.repeat(self._matrix.shape, self._rank)
        starts = np.cumsum([0, *lengths], dtype=np.int64)
        return Blocks(self._dim, None, np.arange(self._dim, dtype=np.int64), starts)

    def _start(self, seed: int) -> Vector:
        typical = checked_norm(self._matrix, signed=True) / math.sqrt(math.prod(self._matrix.shape))
        size = math.sqrt((typical or 1) / self._rank)
        return size * np.abs(np.random.default_rng(seed).standard_normal(self._dim))


def checked_norm(matrix: Matrix, *, signed: bool, threads: int = 1) -> float:
    """The Frobenius norm, after the checks of indices and entries that a solve would make."""
    spec = matrix_spec(matrix)
    return _core.checked_norm(transposed_spec(matrix) if spec["by_row"] else spec, signed, threads)
