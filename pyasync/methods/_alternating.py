"""The fast path of `losses.Factorization`: over-relaxed alternating least squares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyasync import _core
from pyasync._inputs.arrays import Vector
from pyasync._result import Result
from pyasync._run.options import Run
from pyasync._spec import FactorRequest, TeamSize
from pyasync.losses._factorization import Factorization
from pyasync.penalties._base import Penalty
from pyasync.penalties._separable import Separable


class Terms(NamedTuple):
    """l1·x + ½·l2·x² for each entry x ≥ floor of a factor. `floor` is 0, or -inf with no `l1`."""

    l1: float
    l2: float
    floor: float = 0.0


@dataclass(frozen=True)
class Alternating:
    loss: Factorization
    terms: tuple[Terms, Terms]
    team: TeamSize
    """The threads to use."""
    signed: bool = True
    """Whether the data may have negative entries."""
    room: bool = True
    """Whether memory allows a copy of dense data in float32."""

    def solve(self, run: Run) -> Result:
        start = default = self.loss._start(run.seed)
        if run.x0 is not None:
            pairs = zip(self.loss._views(run.x0), self.terms, strict=True)
            start = self.loss._joined(*(np.maximum(factor, terms.floor) for factor, terms in pairs))
        return self.factorize(start, run, default)[0]

    def factorize(
        self, start: Vector, run: Run, reference: Vector | None = None
    ) -> tuple[Result, float]:
        """The result and its loss. Stationarity is relative to `reference`, or else to ‖Z‖."""
        outcome, loss = _core.factorize(self._request(start, reference), run.spec())
        return Result._from_outcome(outcome), loss

    def left_factor(self, H: Vector, run: Run) -> tuple[Vector, int]:
        """The best W for `H`, and how many rows fell short. The loss must be shared out by row."""
        request = self._request(self.loss._joined(0.0, H), None)
        x, unsettled = _core.solve_long_factor(request, run.spec())
        return self.loss._views(x)[0], unsettled

    def _request(self, start: Vector, reference: Vector | None) -> FactorRequest:
        return {
            **self.team,
            "loss": self.loss._spec(),
            "terms": self.terms,
            "signed": self.signed,
            "room": self.room,
            "start": start,
            "reference": reference,
        }


def factor_terms(loss: Factorization, penalty: Penalty) -> tuple[Terms, Terms] | None:
    """The penalty, if it is the same `Terms` for all the entries of a factor."""
    if not isinstance(penalty, Separable):
        return None
    views = [loss._views(np.broadcast_to(term, loss._dim)) for term in penalty._terms.values()]
    left, right = (_terms(*factor) for factor in zip(*views, strict=True))
    return (left, right) if left and right else None


def _terms(*entries: Vector) -> Terms | None:
    if any(values.min() != values.max() for values in entries):
        return None
    l1, l2, lower, upper = (float(values[0, 0]) for values in entries)
    known = upper == np.inf and (lower == 0 or (lower == -np.inf and l1 == 0))
    return Terms(l1, l2, lower) if known else None
