"""A point with its certificate, as every rank has it."""

import math
from dataclasses import dataclass

from pyasync import _core
from pyasync._blocks import Blocks
from pyasync._inputs.arrays import Spec, Vector


@dataclass(frozen=True)
class Checked:
    """A whole point with its certificate."""

    x: Vector
    objective: float
    gap: float | None
    stationarity: float
    intercept: tuple[float, ...] = ()

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective) and math.isfinite(self.stationarity)


def at_predictions(loss: Spec, predictions: Vector) -> Spec:
    """A linear loss whose one column is `predictions`."""
    matrix = {"values": predictions, "indices": None, "shape": (len(predictions), 1)}
    return loss | {"matrix": matrix | {"by_row": False}}


def certify_rows(
    loss: Spec,
    penalty: Spec,
    at: tuple[Vector, Vector],
    curvatures: float | Vector,
    blocks: Blocks | None = None,
    orthogonal: Spec | None = None,
) -> tuple[float, float | None, float]:
    """The certificate of a point and its gradient, for a loss from `at_predictions`."""
    x, gradient = at
    problem = {"loss": loss, "penalty": penalty, "blocks": (blocks or Blocks(len(x), 1)).spec()}
    point = {"x": x, "gradient": gradient, "curvatures": curvatures, "orthogonal": orthogonal}
    return _core.certify_rows(problem, point)
