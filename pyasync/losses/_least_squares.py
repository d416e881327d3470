from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync.losses._linear import LinearLoss


class LeastSquares(LinearLoss):
    """½‖Ax − b‖², for dense or sparse `A`."""

    _kind = "least-squares"
    _max_curvature = 1.0
    _constant_curvature = True

    def __init__(self, A: Matrix, b: ArrayLike) -> None:
        self._hold(A, b, "b")
