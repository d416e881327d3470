"""The covariance of unpenalised estimates, or the reason why they have none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pyasync._inputs.arrays import Vector
from pyasync.estimators._fitting.inputs import listed
from pyasync.estimators._fitting.objective import Objective
from pyasync.estimators._inference.likelihood import Derivatives, Likelihood
from pyasync.estimators._inference.sampling import Sampling

# These two bound how far a Newton step moves the rows' scores, as a share of the noise in a row.
_SETTLED = 1e-5
"""A step so short changes a standard error by less than that share, so none is taken afresh."""
_NEAR = 1e-2
"""A fit that has met an ordinary `tol` is nearer than this to its optimum."""
_MOST_STEPS = 20
"""They end sooner, unless rounding keeps the steps from shrinking."""
_COLLINEAR = 10.0
"""What the earlier columns leave of a column must be so many times its rounding."""
_NAMED_SHARE = 1e-3
"""An error names the columns that make up this share of the length of a collinear one."""
_NO_VARIANCE = 1e-12
"""A sandwich's variance that is this share of the model's is only rounding."""


class Estimates(NamedTuple):
    values: Vector
    variances: Vector
    pearson_ratio: float
    """Pearson's χ² over its degrees of freedom; 0 if there are none."""


def require_enough_rows(likelihood: Likelihood, sampling: Sampling, n_estimates: int) -> None:
    n_rows = len(sampling.weights)
    needs_residuals = likelihood.estimates_dispersion or sampling.is_sandwich
    if n_rows < n_estimates or (needs_residuals and sampling.observations <= n_estimates):
        raise ValueError(
            f"standard errors need more rows than features, but there are {n_rows:,} rows for "
            f"{n_estimates:,} coefficients. Choose fewer features with a penalty, and give "
            "refit=True on other rows"
        )


def estimate(
    likelihood: Likelihood,
    data: Objective,
    start: Vector,
    sampling: Sampling,
    labels: Sequence[str],
    threads: int,
) -> Estimates:
    """Newton's method takes `start` the last bit of the way. Errors call the entries `labels`."""
    values = start
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            found = likelihood.derivatives(data, values, sampling, threads)
        inverse = _inverse(found, labels)
        step = inverse @ found.gradient
        noise = found.pearson
        if not likelihood.estimates_dispersion:
            noise = max(noise, sampling.weights.sum())
        decrement = abs(float(step @ found.gradient))
        distance = np.sqrt(decrement / noise)
        if not distance <= _NEAR:
            raise ValueError(
                "the coefficients are not the optimum for this data. Give summary the X, y, "
                "weights, offset, strata and entry that fit had, or give refit=True to fit these "
                "rows. If they are the same, the fit stopped early: lower tol, or raise max_iter"
            )
        values = values - _from_origin(step, found.origin)
        # Least squares has the same information at every point.
        if distance <= _SETTLED or likelihood.is_least_squares:
            break
    freedom = sampling.observations - len(values)
    ratio = (found.pearson - decrement) / freedom if freedom > 0 else 0.0
    # Each row of `influence` turns a change of the gradient into one of an estimate.
    influence = _from_origin(inverse, found.origin)
    variances = _from_origin(influence.T, found.origin).diagonal()
    if likelihood.estimates_dispersion:
        variances = variances * ratio
    if not sampling.is_sandwich:
        return Estimates(values, variances, ratio)
    with np.errstate(all="ignore"):
        meat = found.meat(values)
    _require_finite(meat)
    robust = np.einsum("ij,ij->i", influence @ meat, influence)
    if (is_lost := robust <= _NO_VARIANCE * variances).any():
        unit = "row" if sampling.clusters is None else "cluster"
        raise ValueError(
            f"the sandwich finds no variance for {listed(np.array(labels)[is_lost])}: the model "
            f"fits each {unit} that bears on it exactly. Drop such columns, or use the model's "
            "own errors"
        )
    if sampling.clusters is not None:
        robust *= likelihood.cluster_correction(sampling, len(values))
    return Estimates(values, robust, ratio)


def _from_origin(values: Vector, origin: Vector | None) -> Vector:
    """Along the first axis, from the intercept of the shifted columns to that of the given ones."""
    if origin is None:
        return values
    return np.concatenate([[values[0] - origin @ values[1:]], values[1:]])


def _require_finite(*sums: Vector | float) -> None:
    if not all(np.isfinite(it).all() for it in sums):
        raise ValueError("the products of the data overflow: scale the columns and any offset")


def _inverse(found: Derivatives, labels: Sequence[str]) -> Vector:
    """Of the information. A column that the earlier ones leave nothing of is refused."""
    _require_finite(found.gradient, found.information, found.sizes, found.pearson)
    units = 1 / np.sqrt(np.where(found.sizes > 0, found.sizes, np.inf))
    scaled = found.information * units * units[:, None]
    factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
    # LAPACK counts from 1 the column at which it gave up.
    pivots = factor.diagonal()[: failed - 1 if failed else None] ** 2
    is_lost = np.append(pivots <= _COLLINEAR * found.rounding, failed > 0)
    if is_lost.any():
        raise _collinearity(found, factor, int(is_lost.argmax()), labels)
    return np.asarray(linalg.cho_solve((factor, True), np.diag(units)) * units[:, None])


def _collinearity(
    found: Derivatives, factor: Vector, lost: int, labels: Sequence[str]
) -> ValueError:
    """`factor` is Cholesky's, for columns of the length 1, and is sound before the one `lost`."""
    norms, parts = np.sqrt(found.sizes[: lost + 1]), np.zeros(lost)
    if lost and norms[lost]:
        products = found.information[:lost, lost] / norms[:lost] / norms[lost]
        mix = np.append(linalg.cho_solve((factor[:lost, :lost], True), products), -1) / norms
        origin = None if found.origin is None else found.origin[:lost]
        parts = np.abs(_from_origin(mix, origin) * norms)[:lost]
    if not (is_named := parts > _NAMED_SHARE).any():
        return ValueError(
            f"{labels[lost]} is constant among the rows that the model compares, and so collinear "
            "with the intercept or the baseline: drop it. If it is only tiny, scale it up"
        )
    return ValueError(
        f"{labels[lost]} is collinear with {listed(np.array(labels[:lost])[is_named])}, so their "
        "coefficients cannot be told apart: drop one of them. The columns of a category must "
        "leave out one level"
    )
