from typing import Any

from pyasync._functions import Function
from pyasync._spec import CustomPenaltySpec
from pyasync.penalties._base import Penalty


class Custom(Penalty):
    """The sum over the problem's blocks of your own function.

    Each callable is given the values of one block. It may be compiled, as for `losses.Custom`.

    Parameters
    ----------
    value : callable
        `value(x)`, a number; infinite outside the penalty's domain.
    prox : callable
        `prox(x, step)`, the minimiser of `step · value(u) + ½‖u − x‖²`. With a step of 0 it is
        asked for the nearest point of the domain.
    convex : bool, default True
        Whether `value` is.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> ridge = penalties.Custom(lambda x: x @ x / 2, lambda x, step: x / (1 + step))
    >>> print(solve(Problem(losses.LeastSquares(np.eye(2), [2, 4]), ridge)).x.round(2))
    [1. 2.]
    """

    _by_coordinate = False

    def __init__(self, value: Any, prox: Any, *, convex: bool = True) -> None:
        self._value, self._prox = Function(value, "value", "number"), Function(prox, "prox", "prox")
        self._convex = bool(convex)

    def _spec(self) -> CustomPenaltySpec:
        value, prox = self._value.spec(), self._prox.spec()
        return {"kind": "custom", "convex": self._convex, "value": value, "prox": prox}
