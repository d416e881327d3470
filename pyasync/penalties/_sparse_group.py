"""Penalties of the form norm·‖x‖ + l1·‖x‖₁ + ½·l2·‖x‖², for each block."""

import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.checks import fraction
from pyasync._spec import Numbers, SparseGroupSpec
from pyasync.penalties._base import Penalty, weighted


class GroupNet(Penalty):
    _by_coordinate = False

    def __init__(
        self, each: Numbers, shares: tuple[Numbers, Numbers, Numbers], positive: bool
    ) -> None:
        """The terms are `each` times their `shares`. An infinite one holds its block at zero."""
        dropped, self._positive = np.isinf(each), positive
        norm, l1, l2 = (np.where(dropped, 0.0, each) * share for share in shares)
        terms = np.where(dropped, np.inf, norm), l1, l2
        self._terms = [term if np.ndim(term) else float(term) for term in terms]

    def _spec(self) -> SparseGroupSpec:
        (norm, l1, l2), positive = self._terms, self._positive
        return {"kind": "sparse-group", "alpha": norm, "l1": l1, "l2": l2, "positive": positive}


class SparseGroup(GroupNet):
    """The sum of alpha·weight_b·(l1_ratio·‖x_b‖₁ + (1 − l1_ratio)·‖x_b‖) over the blocks.

    Parameters
    ----------
    alpha : float, default 1.0
        The strength.
    l1_ratio : float, default 0.5
        From 0, which is `GroupL2`, to 1, which is `L1`.
    weights : array, optional
        Multiplies alpha for each block: 0 leaves it free, and infinity holds it at zero.
    positive : bool, default False
        Add the constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(4), [3, 0.4, 0.3, 0.4])
    >>> print(solve(Problem(loss, penalties.SparseGroup(1.0), block_size=2)).x.round(2))
    [2. 0. 0. 0.]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        l1_ratio: float = 0.5,
        *,
        weights: ArrayLike | None = None,
        positive: bool = False,
    ) -> None:
        ratio = fraction("l1_ratio", l1_ratio)
        super().__init__(weighted(alpha, weights), (1 - ratio, ratio, 0.0), bool(positive))
        self._shown = (alpha, l1_ratio)
