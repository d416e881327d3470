import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, as_matrix, as_vector, matrix_spec
from pyasync._spec import LinearSpec
from pyasync.losses._base import Curvature, Loss
from pyasync.losses._linear import check_signs, dual_spec


class HingeDual(Loss):
    """The dual of the hinge loss, ½‖Σ xᵢ yᵢ aᵢ‖² − Σ xᵢ, with a variable for each row of `A`.

    With `penalties.Box(0, C)` this is minus the dual of the support vector machine
    ½‖w‖² + C Σ max(0, 1 − yᵢ aᵢ·w), whose weights are `w = A.T @ (y * x)`.

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, features)
        The samples.
    y : array of shape (rows,)
        Labels of −1 and +1.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> A, y = np.array([[2.0, 0], [0, 1]]), np.array([1, -1])
    >>> x = solve(Problem(losses.HingeDual(A, y), penalties.Box(0, 10))).x
    >>> print((A.T @ (y * x)).round(2))
    [ 0.5 -1. ]
    """

    def __init__(self, A: Matrix, y: ArrayLike) -> None:
        A = as_matrix(A, "A")
        signs = as_vector(y, "y", A.shape[0])
        check_signs(signs)
        narrow = signs.astype(A.dtype)
        if sp.issparse(A):
            signed = A.tocsr(copy=True)
            signed.data *= np.repeat(narrow, np.diff(signed.indptr))
        else:
            signed = np.multiply(A, narrow[:, None], order="C")
        self._matrix, self._dim = signed.T, len(signs)

    def _spec(self) -> LinearSpec:
        return dual_spec(matrix_spec(self._matrix), np.full(self._dim, -1.0))

    def _curvature(self) -> Curvature:
        return Curvature(self._matrix, 1.0, constant=True)
