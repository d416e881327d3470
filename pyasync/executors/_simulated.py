"""Delays from a law, a trace or workers' timing, on one real thread."""

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Vector, as_vector
from pyasync._inputs.checks import option
from pyasync._inputs.limits import MAX_DIMENSION, MAX_SIMULATED_DELAY, MAX_THREADS
from pyasync._spec import LawSpec
from pyasync.executors._base import Executor
from pyasync.executors._threads import OnThreads, Synchronous, Threads
from pyasync.theory._empirical import Empirical
from pyasync.theory._law import Integers, Law, require_numeric
from pyasync.theory._trace import COLUMNS, Source
from pyasync.theory._workers import Clock, Workers

_UNKNOWN = np.empty(0, np.int64)


class Simulated(Executor):
    """Any number of virtual workers on one thread, with the same bits for the same seed.

    Parameters
    ----------
    law : a law from `pyasync.theory`, a sequence of delays, or a `Result.trace`
        Each update draws its delay from the law; `theory.Poisson(p)` models p + 1 workers. Under
        `theory.Workers` it arises from their timing. A sequence is replayed in order, and from its
        start again when it runs out. A trace is replayed likewise, with its blocks.
    reads : {"consistent", "inconsistent"}, default "consistent"
        A consistent view with delay j is the iterate of j updates ago. An inconsistent one misses
        the update of j updates ago too, but holds some later ones: it is no past iterate.

    Examples
    --------
    >>> from pyasync import Problem, executors, losses, methods, penalties, solve, theory
    >>> problem = Problem(losses.LeastSquares([[2, 1], [1, 3]], [3, 4]), penalties.L1(0.5))
    >>> on = executors.Simulated(theory.Constant(3))
    >>> result = solve(problem, methods.AsyncBCU("proven"), on)
    >>> print(result.status, result.delays.tau)
    converged 3
    """

    # These defaults also serve pickles from before an attribute existed.
    _trace: Integers | None = None
    _blocks = _workers = _UNKNOWN
    _recorded_on: Source | None = None

    def __init__(
        self,
        law: Law | ArrayLike | Mapping[str, ArrayLike],
        reads: Literal["consistent", "inconsistent"] = "consistent",
    ) -> None:
        option("reads", reads, "consistent", "inconsistent")
        if isinstance(law, Mapping):
            self._trace, self._blocks, self._workers = _columns(law)
            self._recorded_on = getattr(law, "_source", None)
        elif isinstance(law, list | tuple | range) or hasattr(law, "__array__"):
            self._trace = _column(law, "delay")
        if self._trace is not None:
            _check_limit(int(self._trace.max()))
            law = Empirical(np.bincount(self._trace))
        require_numeric(law)
        assert isinstance(law, Law)
        _check_limit(law._span()[1])
        self.law: Law = law
        self.reads = reads

    def __repr__(self) -> str:
        shown = repr(self.law) if self._trace is None else f"<trace of {len(self._trace):,} delays>"
        return f"Simulated({shown}, reads={self.reads!r})"

    def _is_independent(self) -> bool:
        """Whether each delay is independent of the past, and of its block."""
        is_drawn = self._trace is None and not isinstance(self.law, Workers)
        return is_drawn or self.law._span()[0] == self.law.tau

    def _source(self) -> Source:
        return self._recorded_on or Source(self.law, self._trace is None)

    def _planned_as(self) -> "OnThreads | Simulated":
        """The executor to choose steps for: a replay takes those of the recorded run."""
        if self._recorded_on is None:
            return self
        law, is_drawn, threads, synchronous, max_delay = self._recorded_on
        if law is None:
            return Synchronous(threads) if synchronous else Threads(threads, max_delay)
        planned = Simulated(law, self.reads)
        planned._trace = None if is_drawn else self._trace
        return planned

    def _spec(self) -> LawSpec:
        """`Workers` stand as their sample, for a method without blocks."""
        trace = self.law._sample if isinstance(self.law, Workers) else self._trace
        if trace is not None:
            return self._trace_spec(trace, self._blocks, self._workers)
        delays, probabilities = self.law._table()
        return self._trace_spec(delays) | {"probabilities": probabilities}

    def _timed(self, costs: Vector, seed: int) -> tuple[LawSpec, Callable[[Integers], LawSpec]]:
        """For `Workers`: their largest delay, and the commits that some blocks lead to."""
        assert isinstance(self.law, Workers)
        clock = Clock(self.law, costs / costs.mean(), seed)
        largest = self._trace_spec(np.array([clock.reach()], np.int64))
        return largest, lambda blocks: self._trace_spec(*clock.commits(blocks))

    def _trace_spec(
        self, delays: Integers, blocks: Integers = _UNKNOWN, workers: Integers = _UNKNOWN
    ) -> LawSpec:
        return {
            "delays": delays,
            "probabilities": None,
            "blocks": blocks,
            "workers": workers,
            "consistent": self.reads == "consistent",
        }


def _columns(trace: Mapping[str, ArrayLike]) -> list[Integers]:
    if missing := [name for name in COLUMNS if name not in trace]:
        raise ValueError(
            f"a trace needs the arrays {COLUMNS}, but has no {missing[0]!r}; "
            "for counts by delay, use theory.Empirical"
        )
    columns = [_column(trace[name], name) for name in COLUMNS]
    if len(lengths := {len(column) for column in columns}) > 1:
        raise ValueError(f"the arrays of a trace must be equally long, got {sorted(lengths)}")
    for name, column, limit in zip(
        COLUMNS[1:], columns[1:], (MAX_DIMENSION, MAX_THREADS), strict=True
    ):
        if column.max() >= limit:
            raise ValueError(f"the trace names {name} {column.max():,}, but the limit is {limit:,}")
    return columns


def _column(values: ArrayLike, name: str) -> Integers:
    column = as_vector(values, f"the trace of {name}s")
    if not column.size or (column < 0).any() or (column % 1).any():
        raise ValueError(
            f"the trace of {name}s must hold at least one {name}, each a whole number ≥ 0"
        )
    return column.clip(max=2**62).astype(np.int64)


def _check_limit(largest: int) -> None:
    if largest > MAX_SIMULATED_DELAY:
        raise ValueError(
            f"the delays reach {largest:,}, above the simulator's limit of {MAX_SIMULATED_DELAY:,}"
        )
