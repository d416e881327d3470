"""Least squares for several tasks, which only `Auto` solves."""

import numpy as np

from pyasync._blocks import Blocks
from pyasync._inputs.arrays import Matrix, Vector
from pyasync._spec import MultitaskSpec, Numbers
from pyasync.losses._base import Loss
from pyasync.losses._least_squares import LeastSquares


class Multitask(Loss):
    """½ Σ weightᵢ · ‖coef aᵢ − yᵢ‖², in `x = coef.ravel()` for a row of `coef` for each task."""

    def __init__(self, A: Matrix, y: Vector, weights: Numbers, intercept: bool) -> None:
        self._each = LeastSquares._for_fit(A, np.zeros(len(y)), weights, intercept)
        self._targets, self._tasks, self._dim = y.ravel("F"), y.shape[1], y.shape[1] * A.shape[1]

    def _spec(self) -> MultitaskSpec:
        each, tasks = self._each._spec(), self._tasks
        return {"kind": "multitask", "each": each, "targets": self._targets, "tasks": tasks}


def feature_blocks(features: int, tasks: int) -> Blocks:
    """A block for each feature, with its coefficient in every task."""
    places = np.arange(tasks * features + 1, dtype=np.int64)
    return Blocks(
        tasks * features, None, places[:-1].reshape(tasks, -1).ravel("F"), places[::tasks].copy()
    )
