"""The fast path of `losses.Factorization`: over-relaxed alternating least squares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyasync import _core
from pyasync._arrays import Spec, Vector
from pyasync._problem import Problem
from pyasync._result import Result
from pyasync._run import Run
from pyasync.executors._base import Executor
from pyasync.executors._threads import OnThreads
from pyasync.losses._factorization import Factorization
from pyasync.methods import _auto
from pyasync.methods._base import Method
from pyasync.methods._safeguarded import Safeguarded


class Terms(NamedTuple):
    """l1·x + ½·l2·x² for each entry x ≥ floor of a factor. `floor` is 0, or -inf with no `l1`."""

    l1: float
    l2: float
    floor: float = 0.0


@dataclass(frozen=True)
class Alternating(Method):
    loss: Factorization
    terms: tuple[Terms, Terms]
    signed: bool = True
    """Whether the data may have negative entries."""
    room: bool = True
    """Whether memory allows a copy of dense data in float32."""

    def _solve(self, problem: Problem, on: Executor, run: Run) -> Result:
        if not isinstance(on, OnThreads):
            reason = "it picks its own delays; name a method such as AsyncBCU"
            raise _auto.Auto()._refusal(on, reason)
        start = default = self.loss._start(run.seed)
        if run.x0 is not None:
            pairs = zip(self.loss._views(run.x0), self.terms, strict=True)
            start = self.loss._joined(*(np.maximum(factor, terms.floor) for factor, terms in pairs))
        return self.factorize(start, on, run, default)[0]

    def factorize(
        self, start: Vector, on: OnThreads, run: Run, reference: Vector | None = None
    ) -> tuple[Result, float]:
        """The result and its loss. Stationarity is relative to `reference`, or else to ‖Z‖."""
        outcome, loss = _core.factorize(self._request(start, on, reference), run.spec())
        return Result._from_outcome(outcome), loss

    def left_factor(self, H: Vector, on: OnThreads, run: Run) -> tuple[Vector, int]:
        """The best W for `H`, and how many rows fell short. The loss must be shared out by row."""
        request = self._request(self.loss._joined(0.0, H), on, None)
        x, unsettled = _core.solve_long_factor(request, run.spec())
        return self.loss._views(x)[0], unsettled

    def _request(self, start: Vector, on: OnThreads, reference: Vector | None) -> Spec:
        exact = _auto._EXACT_THREADS
        threads = {"threads": on._count() if exact else on._budget(), "exact_threads": exact}
        problem = vars(self) | {"loss": self.loss._spec()}
        return problem | threads | {"start": start, "reference": reference}


def method_for(problem: Problem) -> Method:
    """`Alternating`, if the penalty is the same `Terms` for all the entries of a factor."""
    loss, penalty = problem.loss, problem.penalty._spec()
    assert isinstance(loss, Factorization)
    if penalty["kind"] == "separable":
        names = ("l1", "l2", "lower", "upper")
        views = [loss._views(np.broadcast_to(penalty[name], loss._dim)) for name in names]
        left, right = (_terms(*factor) for factor in zip(*views, strict=True))
        if left and right:
            return Alternating(loss, (left, right))
    return Safeguarded()


def _terms(*entries: Vector) -> Terms | None:
    if any(values.min() != values.max() for values in entries):
        return None
    l1, l2, lower, upper = (float(values[0, 0]) for values in entries)
    known = upper == np.inf and (lower == 0 or (lower == -np.inf and l1 == 0))
    return Terms(l1, l2, lower) if known else None
