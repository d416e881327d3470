"""`Auto` over MPI: certificate, working set, asynchronous sweeps, a Newton step, and again.

The ranks meet between rounds. A move is kept only as far as it lowers the objective, so the run
cannot diverge, whatever the delays were.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pyasync._inputs.arrays import Vector
from pyasync._mpi.columns import Columns, Indices, Point
from pyasync._mpi.exchange import Exchange
from pyasync._mpi.method import RankMethod
from pyasync._result import Result
from pyasync._run.options import Run
from pyasync._spec import SweepRequest
from pyasync.methods._base import Method

_SWEEPS, _BATCHES, _WINDOW = 3, 3, 4
_FEWEST_ADMITTED = 16
_NEWTON_STEPS, _NEWTON_TOL = 50, 0.02
_HALVINGS, _SUFFICIENT_FALL = 30, 0.2
# For moves below this many of the loss's unit, the quadratic model is more exact than a difference.
_TINY_MOVE = 1e-4


def solve_auto(columns: Columns, method: Method, run: Run) -> Result:
    rounds = _Rounds(columns, run)
    outcome = rounds.solve()
    rounds.exchange.close()
    return Result._from_outcome(outcome)


class _Rounds(RankMethod):
    patience = 20

    def __init__(self, columns: Columns, run: Run) -> None:
        default, point = columns.begin(run.x0)
        super().__init__(columns.group, run, default.checked, point.checked)
        self.columns, self.point = columns, point
        self.l1, self.l2, self.lower, self.upper = columns.terms.values()
        self.x, self.predictions, self.rows = point.x, point.predictions, point.rows
        self.exchange = Exchange(self.group, columns.height, _WINDOW)
        self.random = np.random.default_rng([run.seed, self.group.rank])
        self.quadratic = columns.shape.is_quadratic
        self.caution, self.ridge = 1.0, 1e-3
        self.weights: float | Vector = columns.loss._weights
        self.squares = columns.squares
        self.centres = np.zeros(len(self.x)) if columns.centres is None else columns.centres

    def step(self, epochs: int) -> int:
        updates = self.group.sum(self._advance(self.point))[0]
        self.point = self.group.finish(self.columns.certify(self.x))
        self.last = self.point.checked
        return max(1, math.ceil(updates / self.columns.dim))

    def _advance(self, point: Point) -> int:
        """One round from `point`. Returns this rank's updates."""
        self.x, self.predictions, self.rows = point.x, point.predictions, point.rows
        if not self.quadratic:
            self.weights = self._row_curvatures()
            self.centres, squares = self.columns.survey(self.weights)
            self.squares = np.where(self.columns.squares > 0, squares, 0.0)
        answer, updates = self._sweeps(self._working_set(point.gradient))
        # A full move that overshoots shows that the delays were too long for the step.
        whole = self._move(answer, self.lower, self.upper)
        self.caution = max(1.0, self.caution / 1.3) if whole else min(2 * self.caution, 1e6)
        whole = self._newton()
        self.ridge = max(self.ridge / 5, 1e-12) if whole else min(10 * self.ridge, 1e3)
        return updates

    def _row_curvatures(self) -> Vector:
        """Kept away from zero, so that no step is endless."""
        rows, weights = self.rows, np.broadcast_to(self.columns.loss._weights, self.columns.height)
        if self.quadratic:
            return weights
        least = max(1e-6 * rows.curvatures.sum() / weights.sum(), 1e-30) * weights
        return np.maximum(rows.floored, least)

    def _unheld(self) -> NDArray[np.bool_]:
        """Which variables are at no kink and no bound."""
        inside = (self.lower < self.x) & (self.x < self.upper) & (self.squares > 0)
        return inside & ((self.x != 0) | (self.l1 == 0))

    def _working_set(self, gradient: Vector) -> Indices:
        """The variables in use, and as many again of those that pull hardest at their kinks."""
        x, pull, unheld = self.x, -gradient - self.l2 * self.x, self._unheld()
        up = np.where(x < self.upper, pull - np.where(x < 0, -self.l1, self.l1), 0.0)
        down = np.where(x > self.lower, np.where(x > 0, self.l1, -self.l1) - pull, 0.0)
        held = np.flatnonzero(~unheld & (self.squares > 0) & (np.maximum(up, down) > 0))
        scores = np.maximum(up, down)[held] / np.sqrt(self.squares[held])
        admitted = held[np.argsort(-scores)[: max(int(unheld.sum()), _FEWEST_ADMITTED)]]
        return np.concatenate([np.flatnonzero(unheld), admitted])

    def _sweeps(self, members: Indices) -> tuple[Vector, int]:
        """Coordinate descent on the round's quadratic model, in which no rank waits for another."""
        x, own, updates = self.x.copy(), np.zeros(self.columns.height), 0
        self.exchange.restart()
        for _ in range(_SWEEPS if members.size else 0):
            order = self.random.permutation(members)
            for batch in np.array_split(order, min(_BATCHES, len(order))):
                self.exchange.collect()
                slopes = self.rows.slopes + self.weights * (own + self.exchange.others)
                request: SweepRequest = {
                    "x": x,
                    "columns": batch,
                    "slopes": slopes,
                    "row_curvatures": self.weights,
                    "centres": self.centres,
                    "squares": self.squares,
                    "caution": self.caution,
                }
                x[batch], change, threads = self.columns.engine.sweep(request)
                own, updates = own + change, updates + len(batch)
                beside = len(batch) * (threads - 1) // threads // 2
                self.delays[self.exchange.collect() + beside] += len(batch)
                self.exchange.publish(own, updates)
        return x, updates

    def _newton(self) -> bool:
        """A damped Newton step on the variables in use, by conjugate gradients across the ranks."""
        columns, group, free = self.columns, self.group, np.flatnonzero(self._unheld())
        x, l2, weights = self.x[free], self.l2[free], self._row_curvatures()
        diagonal = self.squares[free] + l2
        residual = -columns.transposed(self.rows.slopes, free) - self.l1[free] * np.sign(x) - l2 * x
        step, direction = np.zeros(len(self.x)), np.zeros(len(self.x))
        size = first = math.inf
        for count in range(_NEWTON_STEPS):
            last, size = size, group.sum(residual @ (residual / diagonal))[0]
            first = first if count else size
            if not size > _NEWTON_TOL**2 * first:
                break
            own = direction[free] = residual / diagonal + size / last * direction[free]
            moved = columns.centred(group.sum(columns.times(direction)), weights)
            bent = columns.transposed(weights * moved, free) + (l2 + self.ridge * diagonal) * own
            if not (curvature := group.sum(own @ bent)[0]) > 0:
                break
            step += size / curvature * direction
            residual = residual - size / curvature * bent
        # No variable may cross its kink.
        kinked = self.l1 > 0
        lower = np.where(kinked & (self.x > 0), np.maximum(self.lower, 0.0), self.lower)
        upper = np.where(kinked & (self.x < 0), np.minimum(self.upper, 0.0), self.upper)
        return self._move(self.x + step, lower, upper)

    def _move(self, answer: Vector, lower: Vector, upper: Vector) -> bool:
        """Goes as far towards `answer` as lowers the objective. Returns whether that was all."""
        x, rows, columns = self.x, self.rows, self.columns
        for halvings in range(_HALVINGS):
            trial = np.clip(answer + (1 - 0.5**halvings) * (x - answer), lower, upper)
            penalty = (
                self.l1 @ (np.abs(trial) - np.abs(x)) + self.l2 @ ((trial - x) * (trial + x)) / 2
            )
            summed = self.group.sum(np.append(columns.times(trial - x), penalty))
            moved, slope = summed[:-1], rows.slopes @ summed[:-1] + summed[-1]
            reached = columns.expand(self.predictions + moved)
            change = reached.value - rows.value + summed[-1]
            if self.quadratic or np.abs(moved).max() < _TINY_MOVE * columns.shape.unit:
                change = slope + rows.curvatures @ columns.centred(moved, rows.curvatures) ** 2 / 2
            if not self.group.max(not change <= _SUFFICIENT_FALL * min(slope, 0.0)):
                self.x, self.predictions, self.rows = trial, self.predictions + moved, reached
                return halvings == 0
        return False
