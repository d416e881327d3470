"""The sizes of a problem that default steps come from. All are estimates."""

import math
from typing import NamedTuple

import numpy as np

from pyasync._inputs.arrays import Vector
from pyasync.losses import BilinearLogistic, PhaseRetrieval, Torch
from pyasync.losses._linear import LinearLoss
from pyasync.losses._rows import length
from pyasync.methods._inertial._oracle import Oracle

_PROBES = 6


class Scales(NamedTuple):
    rho: float
    """The loss's smoothness, or its weak convexity."""
    noise: float
    """What sampling adds to the curvature that one update sees."""

    def step(self, delay: float) -> float:
        """A stable α / (1 − β). A delay j shrinks the stable step by about 2j + 1."""
        return 1 / (self.rho * (1 + 2 * delay) + self.noise)


def estimate_scales(oracle: Oracle, x: Vector, batch_size: int) -> Scales:
    loss, rows = oracle.problem.loss, oracle.rows
    share = 0.0 if batch_size >= oracle.samples else 1 / batch_size
    if isinstance(loss, PhaseRetrieval) and rows is not None:
        # A step near 0.15 / curvature suits a start that is off by half the signal's length.
        scales = Scales(2 * rows.spread, 6 * (rows.spread + share * rows.squares.mean()))
    elif isinstance(loss, BilinearLogistic) and rows is not None:
        # The biases curve by at most ½. The factors' squared norms end near 1 / ‖X‖, times a few.
        scales = Scales(0.5 + rows.spread / loss._norm(), 4 * share * loss._norm())
    elif isinstance(loss, LinearLoss) and rows is not None:
        # Without a bound the step is the caller's, and this only sets the unit of stationarity.
        bound, heaviest = loss._curvature(), rows.squares.max()
        factor = (bound.factor or 0.0) if bound else 1.0
        whole = max(len(rows) * rows.spread, heaviest)
        scales = Scales(factor * whole, factor * share * len(rows) * heaviest)
    elif isinstance(loss, Torch):
        # A network is nearly flat where it starts, and curves more as it learns.
        scales = Scales(max(5.0, _secant_curvature(oracle, x, batch_size, 1e-2)), 5.0)
    elif loss._lipschitz and not share:
        scales = Scales(loss._lipschitz, 0.0)
    else:
        curvature = _secant_curvature(oracle, x, batch_size, 1.0)
        scales = Scales(loss._lipschitz or curvature, curvature if share else 0.0)
    if not math.isfinite(sum(scales)):
        raise ValueError("the loss's curvature overflows at the starting point: scale the data")
    return scales if scales.rho > 1e-300 else Scales(1.0, scales.noise)


def _secant_curvature(oracle: Oracle, x: Vector, batch_size: int, reach: float) -> float:
    """The power method on differences of minibatch gradients, over `reach` times the size of x."""
    random, radius = np.random.default_rng(0), reach * max(length(x), 1.0)
    direction, largest = random.standard_normal(len(x)), 0.0
    for _ in range(_PROBES):
        samples = np.arange(batch_size)
        if batch_size < oracle.samples:
            samples = random.integers(oracle.samples, size=batch_size)
        there = oracle.projected(x + radius / length(direction) * direction)
        change = oracle.subgradient(there, samples) - oracle.subgradient(x, samples)
        if 0 < (size := length(change)) < math.inf and (there != x).any():
            direction, largest = change, max(largest, size / length(there - x))
        else:
            direction = random.standard_normal(len(x))
    return largest
