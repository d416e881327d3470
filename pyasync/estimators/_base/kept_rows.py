"""Lets each rank keep its targets too, in a fit that needs only sums over the rows.

A model's objective depends on the other ranks' rows only by their classes and their total weights.
So each rank states it for its own rows, followed by a few *stand-ins*: a row for each class, or one
in all, that has the weight of all such rows elsewhere. The engine never sees the stand-ins.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.base import is_classifier

from pyasync._cluster.shards import Shards
from pyasync._inputs.arrays import Vector
from pyasync.estimators._fitting.inputs import read_offset, read_sample_weight
from pyasync.estimators._fitting.objective import Objective
from pyasync.estimators._fitting.response import Gaussian


class _Summary(NamedTuple):
    """Of one rank's rows."""

    targets: NDArray[Any]
    """The classes, or else the largest target."""
    weights: Vector
    """The total that goes with each."""
    offset: float
    """The largest size of one."""


def with_stand_ins(
    model: Any, shards: Shards, given: Mapping[str, Any], has_zero_alpha: bool | None
) -> dict[str, Any] | None:
    """This rank's arguments for `model`, or None on all ranks if the first needs all the targets.

    `has_zero_alpha` is of a path, and None for a fit.
    """
    count, rows = shards.own_shape[0], {k: v for k, v in given.items() if k != "check_input"}
    own = None
    # Whatever is wrong with the arguments is named once they have been gathered.
    try:
        y, weights, offset = _read(count, **rows)
        if not model._placement.get("checkpoint"):
            own = _summary(y, weights, offset, is_classifier(model))
    except (TypeError, ValueError):
        pass
    everyone: list[Any] = shards.ranks.everyones(own)
    if any(it is None for it in everyone):
        return None
    others = [everyone[peer] for peer in shards.ranks.peers]
    targets, places = np.unique(np.concatenate([it.targets for it in others]), return_inverse=True)
    totals = np.bincount(places, np.concatenate([it.weights for it in others]))
    whole = {"y": np.concatenate([y, targets]), "sample_weight": np.append(weights, totals)}
    if largest := max(it.offset for it in everyone):
        own_offset = np.zeros(count) if offset is None else offset
        whole["offset"] = np.append(own_offset, np.full(len(targets), largest))

    objective = model._objective(shards.spread(count + len(targets)), **whole)
    if has_zero_alpha is None:
        has_zero_alpha = model._alpha(objective) == 0
    if not _needs_only_sums(shards, objective, has_zero_alpha):
        return None
    shards.keep(objective.response.loss(objective.X)._spec())
    return whole


def _read(
    count: int, y: Any, sample_weight: Any = None, offset: Any = None
) -> tuple[NDArray[Any], Vector, Vector | None]:
    y = np.asarray(y)
    if y.shape != (count,):
        raise ValueError("y is not one target for each row")
    is_weightless = sample_weight is not None and not np.any(sample_weight)
    weights = 0.0 if is_weightless else read_sample_weight(sample_weight, count)
    return y, np.broadcast_to(weights, count), read_offset(offset, count)


def _summary(
    y: NDArray[Any], weights: Vector, offset: Vector | None, has_classes: bool
) -> _Summary | None:
    largest = 0.0 if offset is None else float(np.abs(offset).max())
    if y.dtype.kind in "biuf" and not np.isfinite(y).all():
        return None
    if not has_classes:
        is_numeric = y.dtype.kind in "biuf"
        return (
            _Summary(y.max(keepdims=True), weights.sum(keepdims=True), largest)
            if is_numeric
            else None
        )
    classes = np.unique(y)
    totals = np.bincount(np.searchsorted(classes, y), weights).astype(np.float64)
    return _Summary(classes, totals, largest)


def _needs_only_sums(shards: Shards, objective: Objective, has_zero_alpha: bool) -> bool:
    """A model with an unpenalised column is checked for separation, which looks at single rows."""
    if not objective.has_one_loss():
        return False
    regulariser, loss = objective.regulariser, objective.response.loss(objective.X)
    has_optimum = loss._convex and not has_zero_alpha and np.all(regulariser.weights)
    if not (has_optimum or isinstance(objective.response, Gaussian)):
        return False
    return shards.can_keep_rows(loss._spec(), regulariser.at(1.0)._spec())
