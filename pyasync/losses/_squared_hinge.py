from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync.losses._linear import LinearLoss, check_signs


class SquaredHinge(LinearLoss):
    """The squared hinge, Σ max(0, 1 − yᵢ aᵢ·x)² over the rows of `A`.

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
    >>> loss = losses.SquaredHinge([[1], [1], [1]], [1, 1, -1])
    >>> print(solve(Problem(loss)).x.round(2))
    [0.33]
    """

    _kind = "squared-hinge"

    def __init__(self, A: Matrix, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, y, offset)
        check_signs(self._targets)
