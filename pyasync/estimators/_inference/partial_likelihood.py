"""Cox's partial likelihood, whose sums over the risk sets are the engine's."""

import numpy as np

from pyasync import _core
from pyasync._inputs.arrays import Vector
from pyasync.estimators._fitting.objective import Objective
from pyasync.estimators._inference.design import Design, central_row
from pyasync.estimators._inference.likelihood import Derivatives, Likelihood
from pyasync.estimators._inference.sampling import Sampling
from pyasync.losses import Cox

_ROUNDING = 1e-13
"""Of the engine's Gram matrices, as a share of their diagonals."""


class PartialLikelihood(Likelihood):
    ratio = "hazard ratio"

    def derivatives(
        self, data: Objective, estimates: Vector, sampling: Sampling, threads: int
    ) -> Derivatives:
        loss, width = data.response.loss(data.X), len(estimates)
        assert isinstance(loss, Cox)
        summed = loss._spec()
        summed["factor"] = 1.0
        gradient, information, sizes, residuals = _core.cox_information(
            summed, estimates, central_row(data.X), sampling.is_sandwich, threads
        )

        def meat(_: Vector) -> Vector:
            # A last step is too short to be worth new residuals.
            rows = residuals.reshape((-1, width), order="F" if "entries" in summed else "C")
            return Design.of(rows, False, threads).meat(np.ones(len(rows)), sampling)

        events = float(sampling.weights @ summed["events"])
        information = information.reshape(width, width)
        return Derivatives(gradient, information, sizes, _ROUNDING, meat, events)
