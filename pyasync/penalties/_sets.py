"""Convex sets that hold each block of the problem."""

from pyasync._inputs.checks import real
from pyasync._spec import BallSpec, SimplexSpec
from pyasync.penalties._base import Penalty


class Ball(Penalty):
    """The constraint ‖x_b‖ ≤ radius on each block.

    Parameters
    ----------
    radius : float, default 1.0
        The same for every block.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(2), [3, 4])
    >>> print(solve(Problem(loss, penalties.Ball(1.0))).x.round(2))
    [0.6 0.8]
    """

    _by_coordinate = False

    def __init__(self, radius: float = 1.0) -> None:
        self._radius = real("radius", radius, above=0)
        self._shown = (radius,)

    def _spec(self) -> BallSpec:
        return {"kind": "ball", "radius": self._radius}


class Simplex(Penalty):
    """The constraint that each block is nonnegative and sums to `total`.

    Parameters
    ----------
    total : float, default 1.0
        The same for every block.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [1, 0.5, -2])
    >>> print(solve(Problem(loss, penalties.Simplex())).x.round(2))
    [0.75 0.25 0.  ]
    """

    _by_coordinate = False

    def __init__(self, total: float = 1.0) -> None:
        self._total = real("total", total, above=0)
        self._shown = (total,)

    def _spec(self) -> SimplexSpec:
        return {"kind": "simplex", "total": self._total}
