from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync.losses._linear import LinearLoss


class LeastSquares(LinearLoss):
    """Half the sum of squared residuals, ½‖Ax − b‖².

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, variables)
        Borrowed where it is contiguous, CSC or CSR, of float64 or float32.
    b : array of shape (rows,)
        The targets.
    offset : array of shape (rows,), optional
        Added to each row's product with x.

    Examples
    --------
    >>> from pyasync import Problem, losses, solve
    >>> loss = losses.LeastSquares([[1, 0], [0, 2]], [3, 4])
    >>> print(solve(Problem(loss)).x.round(2))
    [3. 2.]
    """

    _kind = "least-squares"

    def __init__(self, A: Matrix, b: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, b, offset, "b")
