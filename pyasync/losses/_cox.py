from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self

from pyasync._inputs.arrays import Matrix, Vector, as_matrix, as_vector, matrix_spec
from pyasync._inputs.checks import option
from pyasync._inputs.labels import as_labels
from pyasync._spec import CoxSpec, Indices, Numbers
from pyasync.losses._base import Loss

_TIED = float(np.sqrt(np.finfo(np.float64).eps))
"""Times that differ by less than this share are tied. It is the tolerance of R's `coxph`."""
_FROM_THE_START = -1.0
"""The entry of a row that is at risk at every time up to its own, since no time is negative."""


class Lives(NamedTuple):
    times: Vector
    events: Vector
    """1 for an event, and 0 for a censored row."""
    strata: Indices | None
    order: Indices
    """By stratum, and then from the last time back."""
    entries: Vector | None = None
    """A row is at risk after its entry. None if every row has entered before the first event."""

    @classmethod
    def of(cls, y: Vector, strata: Indices | None, entries: Vector | None = None) -> Self:
        """`y` is from `read_outcomes`."""
        times, events = np.ascontiguousarray(y.T)
        order = np.argsort(-times)
        if entries is None:
            times = _with_ties_restored(times, order[::-1])
        else:
            times, entries = _with_entries_tied(times, entries)
            if not (entries >= times[events > 0].min(initial=np.inf)).any():
                entries = None
        order = order if strata is None else order[np.argsort(strata[order], kind="stable")]
        return cls(times, events, strata, order.astype(np.int64, copy=False), entries)


def _with_entries_tied(times: Vector, entries: Vector) -> tuple[Vector, Vector]:
    """As `_with_ties_restored`, for both together: one row's entry is often another's time."""
    # Earlier entries change no risk set, and must not widen the range that the tolerance goes with.
    is_late = entries >= (1 - _TIED) * times.min()
    both = np.concatenate([times, entries[is_late]])
    both = _with_ties_restored(both, np.argsort(both))
    restored = np.full(len(times), _FROM_THE_START)
    restored[is_late] = both[len(times) :]
    if (is_empty := restored >= both[: len(times)]).any():
        row = int(is_empty.argmax())
        raise ValueError(
            f"row {row:,} has the entry {entries[row]:g}, which is not before its time "
            f"{times[row]:g}. A row is at risk after its entry and up to its time, so drop such "
            f"rows, of which there are {is_empty.sum():,}, or correct them"
        )
    return both[: len(times)], restored


def _with_ties_restored(times: Vector, ascending: NDArray[np.intp]) -> Vector:
    """Times that differ only by rounding, as differences of ages do, all become the least of them.

    The tolerance is a share of the time itself, so that neither its unit nor one far time matters.
    For timestamps, which are all far from zero, it is a share of their range.
    """
    ordered = times[ascending]
    steps = ordered[1:] - ordered[:-1]
    is_tied = steps <= _TIED * np.minimum(ordered[1:], ordered[-1] - ordered[0])
    if not steps[is_tied].any():
        return times
    starts = np.append(True, ~is_tied)
    restored = np.empty_like(times)
    restored[ascending] = ordered[starts][np.cumsum(starts) - 1]
    return restored


class Cox(Loss):
    """Minus the log partial likelihood of Cox's model, whose log risks are `A x`.

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, variables)
        Borrowed where it is contiguous, CSC or CSR, of float64 or float32.
    y : array of shape (rows, 2), or scikit-survival's record array
        The time, and then 1 for an event or 0 for a censored row.
    ties : {"efron", "breslow"}, default "efron"
        How events at the same time share their risk set.
    strata : array of shape (rows,), optional
        Any labels. Rows are compared only within their stratum.

    Examples
    --------
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.Cox([[1], [0], [1], [0]], [[1, 1], [2, 1], [3, 1], [4, 0]])
    >>> print(solve(Problem(loss, penalties.L1(0.1))).x.round(1))
    [0.8]
    """

    _weights: Numbers = 1.0
    _offset: Vector | None = None
    _factor = 1.0
    _names: NDArray[Any] | None = None
    """Of the strata."""

    def __init__(
        self, A: Matrix, y: ArrayLike, *, ties: str = "efron", strata: ArrayLike | None = None
    ) -> None:
        self._matrix, self._ties = as_matrix(A, "A"), option("ties", ties, "efron", "breslow")
        rows, self._dim = self._matrix.shape
        self._names, codes = (None, None) if strata is None else as_labels(strata, "strata", rows)
        self._lives = Lives.of(read_outcomes(y, rows), codes)

    @classmethod
    def _for_fit(
        cls,
        A: Matrix,
        lives: Lives,
        weights: Numbers,
        offset: Vector | None,
        ties: str,
        factor: float,
    ) -> Self:
        """With weighted rows, and times `factor`. As in `LinearLoss._for_fit`, all is trusted."""
        loss = cls.__new__(cls)
        loss._matrix, loss._dim, loss._lives, loss._ties = A, A.shape[1], lives, ties
        loss._weights, loss._offset, loss._factor = weights, offset, factor
        return loss

    def _join_rows(self, shards: Sequence[Self]) -> None:
        """Take the outcomes of these shards of rows, one after another."""
        y, codes = np.concatenate([np.column_stack(it._lives[:2]) for it in shards]), None
        if labels := [it._names[it._lives.strata] for it in shards if it._names is not None]:
            self._names, codes = as_labels(np.concatenate(labels), "strata", len(y))
        self._lives = Lives.of(y, codes)

    def _spec(self) -> CoxSpec:
        times, events, strata, order, entries = self._lives
        spec: CoxSpec = {
            "kind": "cox",
            "matrix": matrix_spec(self._matrix),
            "times": times,
            "events": events,
            "strata": 0.0 if strata is None else strata.astype(np.float64),
            "weights": self._weights,
            "order": order,
            "efron": self._ties == "efron",
            "factor": self._factor,
        }
        # A checkpoint's fingerprint hashes the keys, so these are there only where they apply.
        if entries is not None:
            spec["entries"] = entries
        if self._offset is not None:
            spec["offset"] = self._offset
        return spec

    def _spec_with_entries(self) -> CoxSpec:
        """For the baseline hazard, which the engine sums only that way."""
        spec = self._spec()
        spec.setdefault("entries", np.full(len(spec["times"]), _FROM_THE_START))
        return spec


def read_outcomes(y: Any, rows: int, weights: Numbers = 1.0) -> Vector:
    """The columns time and event."""
    columns = {str(name).lower(): name for name in getattr(y, "columns", ())}
    if columns.keys() == {"time", "event"}:
        times, events = y[columns["time"]], y[columns["event"]]
    elif len(fields := (y := np.asanyarray(y)).dtype.names or ()) == 2:
        # scikit-survival puts the event first, and makes it a boolean.
        ranks = [(y.dtype[name].kind == "b", "time" not in name.lower()) for name in fields]
        times, events = (y[name] for name in fields[:: 1 if ranks[0] < ranks[1] else -1])
    elif y.ndim == 2 and y.shape[1] == 2:
        times, events = y.T
    else:
        raise ValueError(
            "y must have the two columns time and event, or be a record array of an event and a "
            f"time, but its shape is {y.shape}"
        )
    times, events = (
        as_vector(times, "the time in y", rows),
        as_vector(events, "the event in y", rows),
    )
    if times.min() < 0:
        raise ValueError(f"y holds the negative time {times.min():g}")
    if (others := events[(events != 0) & (events != 1)]).size:
        raise ValueError(
            f"y's second column, the event, must be 1 or True, or 0 or False where the time is "
            f"censored, but holds {others[0]:g}"
        )
    if not np.any(events * weights):
        raise ValueError("y holds no event: every row is censored, or has no weight")
    return np.column_stack([times, events])
