from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync.losses._linear import LinearLoss


class LeastSquares(LinearLoss):
    """½‖Ax − b‖², for dense or sparse `A`. An `offset`, one number a row, is added to `Ax`."""

    _kind = "least-squares"

    def __init__(self, A: Matrix, b: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, b, offset, "b")
