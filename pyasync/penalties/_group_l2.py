from numpy.typing import ArrayLike

from pyasync._spec import GroupL2Spec
from pyasync.penalties._base import Penalty, weighted


class GroupL2(Penalty):
    """alpha · Σ weight_b ‖x_b‖ over the problem's blocks.

    A weight of 0 leaves its block unpenalised, and one of infinity holds it at zero.
    `positive` adds the constraint x ≥ 0.
    """

    _by_coordinate = False

    def __init__(
        self, alpha: float = 1.0, *, weights: ArrayLike | None = None, positive: bool = False
    ) -> None:
        self._alpha, self._positive = weighted(alpha, weights), bool(positive)
        self._shown = (alpha,)

    def _spec(self) -> GroupL2Spec:
        return {"kind": "group-l2", "alpha": self._alpha, "positive": self._positive}
