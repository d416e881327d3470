from numpy.typing import ArrayLike

from pyasync._inputs.arrays import as_numbers
from pyasync._inputs.checks import real
from pyasync._spec import OutsideBallSpec
from pyasync.constraints._base import Constraint


class OutsideBall(Constraint):
    """‖x_b − center_b‖ ≥ radius on each block. `center` is a number, or one for each variable."""

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self._radius = real("radius", radius, above=0)
        self._center = as_numbers(center, "center", negative=True)

    def _spec(self) -> OutsideBallSpec:
        return {"kind": "outside-ball", "radius": self._radius, "center": self._center}

    def __repr__(self) -> str:
        return f"OutsideBall({self._radius!r})"
