"""The choice of a theorem's free parameter ρ."""

import math
from collections.abc import Callable

import numpy as np

from pyasync.theory._law import Floats

_SMALLEST_EXCESS = 4e-16
# With no delay the bounds keep growing with ρ; here they are within a millionth of their supremum.
_LARGEST_EXCESS = 1e6
_GRID = np.linspace(0, 1, 33)
_ROUNDS = 6


def best_excess(score: Callable[[Floats], Floats], floor: float = 0.0) -> float:
    """The ρ − 1 above `floor` with the highest `score`, which rises and then falls.

    Each round scores a whole grid in one NumPy call and narrows to the neighbours of its best
    point. Unlike a line search, this is not misled where the statistics overflow and the score is
    flat at 0.
    """
    low, high = math.log(_SMALLEST_EXCESS * (1 + floor)), math.log(_LARGEST_EXCESS)
    for _ in range(_ROUNDS):
        logs = low + (high - low) * _GRID
        # Rounded so that ρ = 1 + excess is exactly a float.
        excess = (1 + floor + np.exp(logs)) - 1
        scores = np.fmax(score(excess), 0)
        # Of equal scores the last has the highest limit; of no score, the first is nearest to one.
        best = _GRID.size - 1 - int(np.argmax(scores[::-1])) if scores.any() else 0
        low, high = logs[max(best - 1, 0)], logs[min(best + 1, _GRID.size - 1)]
    return float(excess[best])


def slack(excess: Floats, n_blocks: int) -> Floats:
    """(1 − 1/ρ)√m − 4, which the proximal theorems need to be positive."""
    return excess / (1 + excess) * math.sqrt(n_blocks) - 4


def proximal_excess(
    score: Callable[[Floats], Floats], n_blocks: int, rho: float | None
) -> float | str:
    """ρ − 1 for a theorem that needs a positive `slack`, or the reason why there is none."""
    root = math.sqrt(n_blocks)
    if root <= 4:
        return f"it needs (1 - 1/rho) sqrt(m) > 4, so more than 16 blocks, not {n_blocks}"
    floor = 4 / (root - 4)
    if rho is None:
        return best_excess(score, floor)
    if slack(np.array(rho - 1), n_blocks) <= 0:
        return f"it needs (1 - 1/rho) sqrt(m) > 4, so rho above {1 + floor:.6g}"
    return rho - 1
