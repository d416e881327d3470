"""When the ranks stop, by the rules of the engine's `Progress`, and the record of their run."""

import math
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pyasync import _core
from pyasync._blocks import Blocks
from pyasync._inputs.arrays import Spec, Vector
from pyasync._mpi.group import Group, Task, mpi
from pyasync._run.options import Run

_ENDINGS = (None, "max_epochs", "stopped", "converged", "diverged")
_ROUNDING = 32 * float(np.finfo(float).eps)
_FLOOR, _LEAST_HEIGHT, _LEAST_HEIGHT_WITHOUT_GAP = 32 * _ROUNDING, (_ROUNDING / 32) ** 2, 1e-8
_BLOW_UP, _LONGEST_HISTORY = 1e6, 100_000


@dataclass(frozen=True)
class Checked:
    """A whole point with its certificate."""

    x: Vector
    objective: float
    gap: float | None
    stationarity: float
    intercept: tuple[float, ...] = ()

    @property
    def measure(self) -> float:
        return self.stationarity if self.gap is None else self.gap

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


class Progress:
    """`reference` is of the default start. `size` is a scale of the objective, if one is known."""

    def __init__(
        self, group: Group, run: Run, reference: Checked, first: Checked, size: float = 0.0
    ) -> None:
        if not (first.is_finite and reference.is_finite):
            raise ValueError("the objective or its gradient is not finite at the starting point")
        self._group, self._run, self._began = group, run, time.monotonic()
        # Where the default start is already optimal, a given start has to set the scale.
        reference = reference if self._scale(reference) else first
        self._unit = reference.stationarity or 1.0
        height = abs(reference.objective)
        floor = _ROUNDING * (math.sqrt(height) if reference.gap is None else height)
        self._reference, self._floor = reference, floor * (reference.measure <= floor)
        sizes = (abs(at.objective) + at.stationarity * at.stationarity for at in (first, reference))
        self._ceiling = _BLOW_UP * (size + sum(sizes))
        self._best = self.last = first
        self._history: list[tuple[float, ...]] = []
        self.delays: Counter[int] = Counter()
        """This rank's own, as is `dropped`."""
        self.dropped = 0

    def record(self, epochs: int, found: Checked, stalled: bool = False) -> Task[str | None]:
        """Notes the state after `epochs`, and says how all ranks end if they end here."""
        run, stationarity = self._run, found.stationarity / self._unit
        if len(self._history) >= _LONGEST_HISTORY:
            del self._history[1::2]
        seconds, gap = time.monotonic() - self._began, math.nan if found.gap is None else found.gap
        self._history.append((epochs, seconds, found.objective, gap, stationarity))
        self.last, ending = found, "max_epochs" if epochs >= run.epochs_left else None
        if not found.is_finite or found.objective > self._ceiling:
            ending = "diverged"
        else:
            self._best = min(found, self._best, key=lambda at: at.objective)
            target = self._target(found)
            goal = run.tol if found.gap is None else target
            state = (epochs, found.objective, found.gap, stationarity, goal)
            if (run.callbacks and run._observe(found.x.copy(), *state)) or stalled:
                ending = "stopped"
            floor = min(run.tol, _FLOOR) * self._scale(self._reference) if stalled else 0.0
            if run.tol > 0 and found.measure <= max(target, floor) < math.inf:
                ending = "converged"
        agreed = yield from self._group.reduced(_ENDINGS.index(ending), mpi.MAX)
        return _ENDINGS[int(agreed[0])]

    def outcome(self, status: str) -> Spec:
        """As `Result._from_outcome` reads it, with the delays of all the ranks."""
        found, delays = self._best if status == "diverged" else self.last, Counter[int]()
        for theirs in self._group.share(list(self.delays.items())):
            delays.update(dict(theirs))
        return {
            "x": found.x,
            "objective": found.objective,
            "gap": found.gap,
            "stationarity": found.stationarity / self._unit,
            "status": status,
            "epochs": int(self._history[-1][0]),
            "delays": dict(+delays),
            "history": np.ravel(self._history),
            "dropped": int(self._group.sum(self.dropped)[0]),
            "_intercept": found.intercept,
        }

    def _height(self, at: Checked) -> float:
        """A dual's objective is never positive, and the primal's is its gap less it."""
        is_dual = at.gap is not None and self._run.relative_to_objective and at.objective <= 0
        return at.measure - at.objective if is_dual else abs(at.objective)

    def _target(self, found: Checked) -> float:
        share, top = 1.0, self._height(self._reference)
        if self._run.relative_to_objective and top > 0:
            share = min(max(self._height(found) / top, _LEAST_HEIGHT), 1.0)
            if found.gap is None:
                share = math.sqrt(max(share, _LEAST_HEIGHT_WITHOUT_GAP))
        return max(self._floor, self._run.tol * share * self._scale(self._reference))

    def _scale(self, reference: Checked) -> float:
        by_objective = reference.gap is not None and self._run.relative_to_objective
        return self._height(reference) if by_objective else reference.measure
