"""Delays from a law or a trace, on one real thread."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import as_vector
from pyasync._inputs.checks import option
from pyasync._inputs.limits import MAX_SIMULATED_DELAY
from pyasync._spec import LawSpec
from pyasync.executors._base import Executor
from pyasync.theory._empirical import Empirical
from pyasync.theory._law import Integers, Law, require_numeric


class Simulated(Executor):
    """Any number of virtual workers on one thread, with the same bits for the same seed.

    Parameters
    ----------
    law : a law from `pyasync.theory`, or a sequence of delays
        Each update draws its delay from the law; `theory.Poisson(p)` models p + 1 workers. A
        sequence is replayed in order, and from its start again when it runs out.
    reads : {"consistent", "inconsistent"}
        A consistent view with delay j is the iterate of j updates ago. An inconsistent one misses
        the update of j updates ago too, but holds some later ones: it is no past iterate.
    """

    def __init__(
        self, law: Law | ArrayLike, reads: Literal["consistent", "inconsistent"] = "consistent"
    ) -> None:
        option("reads", reads, "consistent", "inconsistent")
        self._trace: Integers | None = None
        if isinstance(law, list | tuple | range) or hasattr(law, "__array__"):
            self._trace = _as_trace(law)
            law = Empirical(np.bincount(self._trace))
        require_numeric(law)
        assert isinstance(law, Law)
        _check_limit(law._span()[1])
        self.law: Law = law
        self.reads = reads

    def __repr__(self) -> str:
        shown = repr(self.law) if self._trace is None else f"<trace of {len(self._trace):,} delays>"
        return f"Simulated({shown}, reads={self.reads!r})"

    def _spec(self) -> LawSpec:
        delays, probabilities = self.law._table() if self._trace is None else (self._trace, None)
        consistent = self.reads == "consistent"
        return {"delays": delays, "probabilities": probabilities, "consistent": consistent}


def _as_trace(delays: ArrayLike) -> Integers:
    trace = as_vector(delays, "the trace of delays")
    if not trace.size or (trace < 0).any() or (trace % 1).any():
        raise ValueError(
            "the trace of delays must hold at least one delay, each a whole number ≥ 0"
        )
    _check_limit(int(trace.max()))
    return trace.astype(np.int64)


def _check_limit(largest: int) -> None:
    if largest > MAX_SIMULATED_DELAY:
        raise ValueError(
            f"the delays reach {largest:,}, above the simulator's limit of {MAX_SIMULATED_DELAY:,}"
        )
