from numpy.typing import ArrayLike

from pyasync._spec import GroupL2Spec
from pyasync.penalties._base import Penalty, weighted


class GroupL2(Penalty):
    """The group norm, alpha · Σ weight_b ‖x_b‖ over the problem's blocks.

    Parameters
    ----------
    alpha : float, default 1.0
        The strength.
    weights : array, optional
        Multiplies alpha for each block: 0 leaves it free, and infinity holds it at zero.
    positive : bool, default False
        Add the constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(4), [3, 4, 0.3, 0.4])
    >>> print(solve(Problem(loss, penalties.GroupL2(1.0), block_size=2)).x.round(2))
    [2.4 3.2 0.  0. ]
    """

    _by_coordinate = False

    def __init__(
        self, alpha: float = 1.0, *, weights: ArrayLike | None = None, positive: bool = False
    ) -> None:
        self._alpha, self._positive = weighted(alpha, weights), bool(positive)
        self._shown = (alpha,)

    def _spec(self) -> GroupL2Spec:
        return {"kind": "group-l2", "alpha": self._alpha, "positive": self._positive}
