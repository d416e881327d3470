from numpy.typing import ArrayLike

from pyasync._inputs.arrays import as_numbers
from pyasync._inputs.checks import real
from pyasync._spec import OutsideBallSpec
from pyasync.constraints._base import Constraint


class OutsideBall(Constraint):
    """The constraint ‖x_b − center_b‖ ≥ radius on each block.

    Parameters
    ----------
    radius : float, default 1.0
        The same for every block.
    center : float or array, default 0.0
        A number, or one for each variable.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, constraints, losses, methods, solve
    >>> outside = constraints.OutsideBall(1.0)
    >>> problem = Problem(losses.LeastSquares(np.eye(2), [0.3, 0.4]), constraints=outside)
    >>> print(solve(problem, methods.AsyFLEXA(), x0=[2, 2]).x.round(2))
    [0.6 0.8]
    """

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self._radius = real("radius", radius, above=0)
        self._center = as_numbers(center, "center", negative=True)

    def _spec(self) -> OutsideBallSpec:
        return {"kind": "outside-ball", "radius": self._radius, "center": self._center}

    def __repr__(self) -> str:
        return f"OutsideBall({self._radius!r})"
