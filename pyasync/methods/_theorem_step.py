"""A step taken from a theorem, for the delays that are known, modelled or measured."""

import math

from pyasync._problem import Problem
from pyasync.executors import Simulated, Synchronous
from pyasync.executors._threads import OnThreads
from pyasync.theory import Constant, Constants, Empirical, Poisson, Uniform, step_sizes
from pyasync.theory._bound import Bound
from pyasync.theory._law import Law
from pyasync.theory._steps import KEYS_NEEDING_TAU

# Fewer measured delays than this say less than the model does.
_ENOUGH_DELAYS = 100


class TheoremStep:
    """The step of one bound in `theory.step_sizes`, or of "expected-delay".

    For a loss without constants it is a multiple of each block's own 1/L, found as if κ were 1:
    the choice of Peng et al., section 6.3. `convexity` is that of AsyFLEXA's surrogate.
    """

    def __init__(
        self,
        name: str,
        problem: Problem,
        on: OnThreads | Simulated,
        workers: int,
        convexity: float | None = None,
    ) -> None:
        if name == "expected-delay":
            name = "bcu-smooth" if problem.penalty._is_zero() else "bcu-nonsmooth"
        self.key, self.on, self.workers, self._convexity = name, on, workers, convexity
        self.needs_largest_delay = name in KEYS_NEEDING_TAU
        loss, count = problem.loss, len(problem._blocks)
        self.has_constants = loss._curvature() is not None or loss._lipschitz is not None
        self.constants = problem.constants() if self.has_constants else Constants(count, 1, 1, 1)
        self._model, self.follows_measurements = self._first_law()
        bound = self.bound(self._model)
        if bound.step is None:
            raise ValueError(f"the step {name!r} does not apply on {on!r}: {bound.reason}")
        self.current: float = bound.step
        self.changed = False

    def bound(self, law: Law) -> Bound:
        return step_sizes(law, self.constants, surrogate_convexity=self._convexity)[self.key]

    def retune(self, counts: dict[int, int]) -> float:
        """The step for the delays so far. Where the theorem no longer applies, the last stays."""
        if self.needs_largest_delay:
            law: Law = Constant(max([self._model.tau, *counts]))
        else:
            law = Empirical(counts) if sum(counts.values()) >= _ENOUGH_DELAYS else self._model
        step = self.bound(law).step or self.current
        self.changed |= step != self.current
        self.current = step
        return step

    def _first_law(self) -> tuple[Law, bool]:
        """The law to start from, and whether it is only a model."""
        on, others = self.on, self.workers - 1
        if isinstance(on, Simulated):
            if self.key == "max-delay" and on.law.tau is None:
                return Constant(math.ceil(on.law.T)), True
            return on.law, False
        cap = getattr(on, "max_delay", None)
        if others == 0 or cap == 0:
            return Constant(0), False
        if isinstance(on, Synchronous):
            return Uniform(others), False
        if not self.needs_largest_delay:
            return Poisson(others), True
        return (Constant(others), True) if cap is None else (Constant(cap), False)
