import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, as_vector
from pyasync.losses._linear import LinearLoss, check_signs


class Logistic(LinearLoss):
    """Σ log(1 + exp(−yᵢ aᵢ·x)) over the rows of `A`, for labels `y` of −1 and +1.

    Labels of 0 and 1, or False and True, stand for those. An `offset`, one number a row, is added
    to aᵢ·x.
    """

    _kind = "logistic"
    _has_bounded_gradient = True

    def __init__(self, A: Matrix, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        labels = as_vector(y, "y")
        super().__init__(A, 2 * labels - 1 if np.isin(labels, (0, 1)).all() else labels, offset)
        check_signs(self._targets)
