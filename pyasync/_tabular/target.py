"""The target's values, and the model that suits them."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import skew

from pyasync._tabular.survey import MOSTLY, readable
from pyasync._tabular.totals import ends_in_total
from pyasync.io._cells import Cells
from pyasync.io._data import listing, quote
from pyasync.io._frame import classes_of

_MOST_CLASSES = 200
"""Each has a coefficient for every feature, at every alpha."""
_MOST_CODES = 10
"""Whole numbers from 0 or 1, without a gap, are taken for classes up to so many, as digits are."""
_SKEW_OF_COUNTS = 0.5
"""A Poisson variable's, at a mean of 4. With less, least squares does as well."""


@dataclass(frozen=True)
class Target:
    model: str
    reason: str
    # The rows that have a value, and those values.
    rows: np.ndarray
    y: np.ndarray


def target_of(cells: Cells, model: str | None) -> Target:
    """`model` is the user's choice, if any."""
    cells = without_total(cells)
    is_numeric = cells.share_of_numbers >= MOSTLY
    if not cells.varies:
        raise ValueError(f"the target {quote(cells.name)} has fewer than two distinct values")
    reason = "as asked"
    if model is None and is_numeric:
        model, reason = _for_numbers(cells.numbers[~np.isnan(cells.numbers)])
    elif model is None:
        model, reason = "logistic", "the target is text"
    rows, y = values_of(cells, model == "logistic")
    if model == "logistic":
        _check_classes(cells.name, y)
    return Target(model, reason, rows, y)


def values_of(cells: Cells, are_classes: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a target, and their targets."""
    y = classes_of(cells) if are_classes else readable(cells, cells.numbers, "finite numbers")
    rows = np.flatnonzero(cells.present if are_classes else ~np.isnan(y))
    return rows, y[rows]


def without_total(cells: Cells) -> Cells:
    if cells.share_of_numbers < MOSTLY or not ends_in_total(cells.numbers):
        return cells
    warnings.warn(f"ignored the last {quote(cells.name)}: it is the others' total", stacklevel=1)
    return replace(cells, array=cells.array[:-1])


def _for_numbers(y: np.ndarray) -> tuple[str, str]:
    values = np.unique(y)
    if len(values) == 2:
        return "logistic", "the target has two values"
    if len(values) > 2 and values[0] in (0, 1) and (values == np.round(values)).all():
        if skew(y) > _SKEW_OF_COUNTS:
            return "poisson", "the target looks like counts"
        if (
            len(values) <= min(_MOST_CODES, len(y) / 2)
            and values[-1] - values[0] == len(values) - 1
        ):
            return "logistic", "the target looks like numbered classes"
    return "lasso", "the target is a number"


def _check_classes(name: str, y: np.ndarray) -> None:
    classes, counts = np.unique(y, return_counts=True)
    shown = listing(list(map(str, classes[:8])))
    if len(classes) > min(_MOST_CLASSES, len(y) / 2):
        raise ValueError(
            f"the target {quote(name)} was taken for classes, but has {len(classes):,} in "
            f"{len(y):,} rows, such as {shown}; an amount must be written as plain numbers"
        )
    if np.count_nonzero(counts > 1) < 2:
        raise ValueError(f"the target {quote(name)} needs two classes with two rows each: {shown}")
