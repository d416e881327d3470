from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync.losses._linear import LinearLoss, check_signs


class SquaredHinge(LinearLoss):
    """Σ max(0, 1 − yᵢ aᵢ·x)² over the rows of `A`, for labels `y` of −1 and +1.

    An `offset`, one number a row, is added to aᵢ·x.
    """

    _kind = "squared-hinge"

    def __init__(self, A: Matrix, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, y, offset)
        check_signs(self._targets)
