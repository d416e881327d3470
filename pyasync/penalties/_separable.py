"""Convex penalties of the form l1·|x| + ½·l2·x² on an interval, for each variable."""

import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Vector, as_numbers
from pyasync._inputs.checks import fraction
from pyasync._spec import SeparableSpec
from pyasync.penalties._base import Penalty, weighted


class Separable(Penalty):
    def __init__(
        self,
        l1: float | Vector = 0.0,
        l2: float | Vector = 0.0,
        lower: float | Vector = -np.inf,
        upper: float | Vector = np.inf,
    ) -> None:
        self._terms = {"l1": l1, "l2": l2, "lower": lower, "upper": upper}

    def _spec(self) -> SeparableSpec:
        l1, l2, lower, upper = self._terms.values()
        return {"kind": "separable", "l1": l1, "l2": l2, "lower": lower, "upper": upper}

    def _is_zero(self) -> bool:
        l1, l2, lower, upper = self._terms.values()
        return not any(np.any(term) for term in (l1, l2, np.isfinite(lower), np.isfinite(upper)))

    def _strong_convexity(self) -> float:
        return float(np.min(self._terms["l2"]))


class Zero(Separable):
    """No penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [3, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.Zero())).x.round(2))
    [ 3.  -0.5 -2. ]
    """

    def __init__(self) -> None:
        super().__init__()


class ElasticNet(Separable):
    """The elastic net, alpha · Σ weightⱼ (l1_ratio·|xⱼ| + ½(1 − l1_ratio)·xⱼ²).

    Parameters
    ----------
    alpha : float, default 1.0
        The strength.
    l1_ratio : float, default 0.5
        From 0, which is an L2 penalty, to 1, which is L1.
    weights : array, optional
        Multiplies alpha for each variable: 0 leaves it free, and infinity holds it at zero.
    positive : bool, default False
        Add the constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [3, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.ElasticNet(2.0, 0.5))).x.round(2))
    [ 1.   0.  -0.5]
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
        each = weighted(alpha, weights)
        lower: float | Vector = 0.0 if positive else -np.inf
        upper: float | Vector = np.inf
        if np.any(dropped := np.isinf(each)):
            each, lower, upper = (_zero_at(dropped, value) for value in (each, lower, upper))
        super().__init__(each * ratio, each * (1 - ratio), lower, upper)
        self._shown = (alpha, l1_ratio)


class L1(ElasticNet):
    """The L1 norm, alpha · Σ weightⱼ |xⱼ|.

    Parameters
    ----------
    alpha : float, default 1.0
        The strength.
    weights : array, optional
        Multiplies alpha for each variable: 0 leaves it free, and infinity holds it at zero.
    positive : bool, default False
        Add the constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [3, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.L1(1.0))).x.round(2))
    [ 2.  0. -1.]
    """

    def __init__(
        self, alpha: float = 1.0, *, weights: ArrayLike | None = None, positive: bool = False
    ) -> None:
        super().__init__(alpha, 1.0, weights=weights, positive=positive)
        self._shown = (alpha,)


class Box(Separable):
    """The constraint lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array, optional
        None or infinity is no bound.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [3, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.Box(-1, 1))).x.round(2))
    [ 1.  -0.5 -1. ]
    """

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        low = as_numbers(lower, "lower", infinite=True, negative=True)
        high = as_numbers(upper, "upper", infinite=True, negative=True)
        if np.ndim(low) and np.ndim(high) and np.size(low) != np.size(high):
            raise ValueError(f"lower has {np.size(low)} entries, but upper has {np.size(high)}")
        if np.any((low > high) | (low == np.inf) | (high == -np.inf)):
            raise ValueError("the box is empty: lower exceeds upper, or both are infinite")
        super().__init__(lower=low, upper=high)
        self._shown = (low, high)


class NonNegative(Separable):
    """The constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [3, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.NonNegative())).x.round(2))
    [3. 0. 0.]
    """

    def __init__(self) -> None:
        super().__init__(lower=0.0)


def _zero_at(dropped: ArrayLike, value: float | Vector) -> float | Vector:
    return np.where(dropped, 0.0, value) if np.ndim(dropped) else 0.0
