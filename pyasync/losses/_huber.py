from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync._inputs.checks import real
from pyasync.losses._linear import LinearLoss


class Huber(LinearLoss):
    """The sum of h(aᵢ·x − bᵢ), with h(r) = r²/2 up to ±delta, and growing linearly beyond.

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, variables)
        Borrowed where it is contiguous, CSC or CSR, of float64 or float32.
    b : array of shape (rows,)
        The targets.
    delta : float, default 1.35
        In the units of `b`.
    offset : array of shape (rows,), optional
        Added to each row's product with x.

    Examples
    --------
    >>> from pyasync import Problem, losses, solve
    >>> loss = losses.Huber([[1], [1], [1]], [2, 2, 100], delta=1.0)
    >>> print(solve(Problem(loss)).x.round(2))
    [2.5]
    """

    _kind = "huber"
    _has_bounded_gradient = True

    def __init__(
        self, A: Matrix, b: ArrayLike, *, delta: float = 1.35, offset: ArrayLike | None = None
    ) -> None:
        self._parameters = {"delta": real("delta", delta, above=0)}
        super().__init__(A, b, offset, "b")
