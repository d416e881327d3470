"""Single subgradients and updates, by the engine's kernels."""

import numpy as np
from numpy.typing import NDArray

from pyasync import _core
from pyasync._inputs.arrays import Vector
from pyasync._problem import Problem


class Oracle:
    """A problem as the method sees it. Once it is made, no call reads more than its minibatch."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.spec = problem, problem._spec()
        samples = problem.loss._samples()
        self.sum = samples.spec if samples else None
        self.samples = samples.size if samples else 1
        self.rows = samples.rows if samples else None

    def subgradient(self, x: Vector, samples: NDArray[np.int64]) -> Vector:
        """Unbiased for the whole loss if `samples` are drawn uniformly below `self.samples`."""
        if self.sum is None:
            return _core.gradient(self.spec, x, 1)
        return _core.subgradient(self.sum, x, samples)[1]

    def update(
        self, x: Vector, previous: Vector, gradient: Vector, alpha: float, beta: float
    ) -> Vector:
        """The next iterate, by (1.2)."""
        return _core.inertial_update(self.spec, x, previous, gradient, alpha, beta)

    def projected(self, x: Vector) -> Vector:
        return self.update(x, x, np.zeros_like(x), 0.0, 0.0)
