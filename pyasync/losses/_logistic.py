import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, as_vector
from pyasync.losses._linear import LinearLoss, check_signs


class Logistic(LinearLoss):
    """The logistic loss, Σ log(1 + exp(−yᵢ aᵢ·x)) over the rows of `A`.

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, variables)
        Borrowed where it is contiguous, CSC or CSR, of float64 or float32.
    y : array of shape (rows,)
        Labels of −1 and +1. Labels of 0 and 1, or False and True, stand for those.
    offset : array of shape (rows,), optional
        Added to each row's product with x.

    Examples
    --------
    >>> from pyasync import Problem, losses, solve
    >>> loss = losses.Logistic([[1], [1], [1]], [1, 1, -1])
    >>> print(solve(Problem(loss)).x.round(2))  # log 2
    [0.69]
    """

    _kind = "logistic"
    _has_bounded_gradient = True

    def __init__(self, A: Matrix, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        labels = as_vector(y, "y")
        super().__init__(A, 2 * labels - 1 if np.isin(labels, (0, 1)).all() else labels, offset)
        check_signs(self._targets)
