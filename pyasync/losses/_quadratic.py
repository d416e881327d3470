import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, as_matrix, as_vector, matrix_spec, transposed_spec
from pyasync._spec import QuadraticSpec
from pyasync.losses._base import Curvature, Loss


class Quadratic(Loss):
    """The quadratic ½ xᵀQx + cᵀx.

    `Q` need not be positive semidefinite, so there is no duality gap: runs stop on stationarity.

    Parameters
    ----------
    Q : array or sparse matrix of shape (variables, variables)
        Symmetric.
    c : array of shape (variables,), optional
        Default: zero.

    Examples
    --------
    >>> from pyasync import Problem, losses, solve
    >>> loss = losses.Quadratic([[2, 1], [1, 2]], [-3, -3])
    >>> print(solve(Problem(loss)).x.round(2))
    [1. 1.]
    """

    _convex = None

    def __init__(self, Q: Matrix, c: ArrayLike | None = None) -> None:
        self._matrix = as_matrix(Q, "Q")
        self._dim = self._matrix.shape[0]
        if self._matrix.shape != (self._dim, self._dim):
            raise ValueError(f"Q must be square, but its shape is {self._matrix.shape}")
        self._linear = np.zeros(self._dim) if c is None else as_vector(c, "c", self._dim)
        _check_symmetry(self._matrix)

    def _spec(self) -> QuadraticSpec:
        # By symmetry, a matrix stored by row can be read by column.
        matrix = matrix_spec(self._matrix)
        matrix = transposed_spec(self._matrix) if matrix["by_row"] else matrix
        return {"kind": "quadratic", "matrix": matrix, "linear": self._linear}

    def _curvature(self) -> Curvature:
        return Curvature(self._matrix, None, constant=True)


def _check_symmetry(Q: Matrix) -> None:
    if sp.issparse(Q):
        skew = np.abs((Q - Q.T).data).max(initial=0)
        size = np.abs(Q.data).max(initial=0)
    else:
        bands = (slice(start, start + 256) for start in range(0, len(Q), 256))
        skew = max(np.abs(Q[band] - Q[:, band].T).max() for band in bands)
        size = max(Q.max(), -Q.min())
    if skew > 1000 * np.finfo(Q.dtype).eps * size:
        raise ValueError(f"Q must be symmetric, but differs from its transpose by {skew:.3g}")
