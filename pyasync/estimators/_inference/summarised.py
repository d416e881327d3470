"""The one body of `summary`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils.validation import check_is_fitted

from pyasync._blas import blas_threads
from pyasync._inputs.arrays import Matrix, Vector, as_matrix
from pyasync._inputs.checks import real
from pyasync.estimators._base.linear import LinearModel
from pyasync.estimators._fitting.inputs import flag, listed, name_of_column, without_flags
from pyasync.estimators._fitting.objective import Objective
from pyasync.estimators._fitting.regulariser import L1L2
from pyasync.estimators._fitting.response import Rows
from pyasync.estimators._fitting.separation import separating_columns
from pyasync.estimators._fitting.solver import MAX_ITER, Solver
from pyasync.estimators._inference.covariance import Estimates, estimate, require_enough_rows
from pyasync.estimators._inference.likelihood import Likelihood
from pyasync.estimators._inference.sampling import Sampling
from pyasync.estimators._inference.table import Summary
from pyasync.executors import Threads

_MOST_SERIAL = 1000
"""Up to so many estimates, BLAS gains less from threads than their spinning costs the engine's."""
_REFIT_TOL = 1e-8
"""It leaves no further Newton step to take, and costs about one more than the default."""
_FEW_CLUSTERS = 30
"""With fewer, a sandwich's intervals are known to be too narrow."""
_PENALISED = (
    "There are no standard errors or intervals, because the model is penalised: the penalty "
    "biases the coefficients towards zero, and may have used these rows to choose the features. "
    "Give refit=True with rows that the fit did not see, or fit without a penalty."
)
_BOUNDED = (
    "There are no standard errors or intervals, because a bound holds {}, and such an estimate "
    "is not normally distributed. Give refit=True with rows that the fit did not see, or fit "
    "without bounds."
)
_REFITTED = (
    "The features were chosen by the model, and fitted again without a penalty or bounds. The "
    "intervals and p-values hold only if these rows took no part in that choice."
)


class Summarised(LinearModel):
    """A subclass names its `_likelihood`. If it is `Penalised`, that supplies `_as_fitted`."""

    def _likelihood(self) -> Likelihood:
        raise NotImplementedError

    def _as_fitted(self, X: Matrix, y: Any, **fit_params: Any) -> tuple[Objective, float]:
        """The objective of the fit on this data, and its alpha."""
        raise NotImplementedError

    def summary(
        self,
        X: Any,
        y: ArrayLike,
        *,
        cov: str = "model",
        cluster: ArrayLike | None = None,
        level: float = 0.95,
        refit: bool = False,
        **fit_params: Any,
    ) -> Summary:
        """The coefficients, with standard errors, intervals and p-values if there is no penalty.

        The data must be that of the fit, unless `refit` is set. The model is not changed.

        Parameters
        ----------
        y : array
            As in `fit`.
        cov : {"model", "robust"}
            The errors come from the model's information, or from the sandwich, which holds even if
            the model has the variances wrong.
        cluster : array of shape (n_samples,)
            Labels. Rows with the same label may depend on each other. This implies the sandwich.
        level : float
            The share of the intervals that are to hold the true coefficient.
        refit : bool
            Fit the features that the model uses to these rows, without a penalty or bounds. The
            intervals hold only for rows that took no part in choosing those features.
        **fit_params : dict
            Those of `fit`, such as `sample_weight` or `offset`.

        Returns
        -------
        Summary
            It prints as a table. It has the arrays `names`, `coef`, `std_error`, `lower`, `upper`
            and `p_value`, with any intercept first, and `dispersion`, `notes` and `to_frame()`.
        """
        return self._summary(
            X, y, cov=cov, cluster=cluster, level=level, refit=refit, fit_params=fit_params
        )

    def _summary(
        self,
        X: Any,
        y: ArrayLike,
        *,
        cov: str,
        cluster: ArrayLike | None,
        level: float,
        refit: bool,
        fit_params: Mapping[str, Any],
        names: Sequence[str] | None = None,
        columns: ArrayLike | None = None,
        base_levels: Mapping[str, int] | None = None,
    ) -> Summary:
        """A table's model gives the `names` of the columns, those `columns` that a refit is to
        take, and its `base_levels`, each with the column before which it is printed."""
        check_is_fitted(self)
        if not 0 < real("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, got {level}")
        title, likelihood, coefs = type(self).__name__, self._likelihood(), self._dense_coef()
        data, alpha = self._as_fitted(self._new_data(X, coefs.shape[-1]), y, **fit_params)
        if coefs.size != coefs.shape[-1] or data.response.outputs != 1:
            raise ValueError(
                f"summary takes one target, or two classes, but this {title} or its y has more"
            )
        if data.response.y.shape[1:] == (1,):
            data = data.with_response(y=data.response.y[:, 0])
        if hasattr(self, "classes_"):
            title += f" for the odds of {np.asarray(self.classes_).tolist()[1]!r}"
        coef, intercept = coefs.ravel(), data.response.intercept
        has_class_weights = getattr(self, "class_weight", None) is not None
        sampling = Sampling.read(data.response, cov, cluster, not has_class_weights)
        names = getattr(self, "feature_names_in_", None) if names is None else names
        layout = _Layout(names, np.arange(len(coef)), intercept, base_levels or {})

        weights, lower, upper = data.regulariser.by_feature(len(coef))
        is_dropped = (lower == 0) & (upper == 0)
        is_penalised = (alpha * weights > 0) & ~is_dropped
        is_held = ((coef <= lower) | (coef >= upper)) & ~is_dropped
        values = np.append(np.ravel(self.intercept_)[: int(intercept)], coef)
        if not flag("refit", refit) and (is_penalised | is_held).any():
            held = listed(name_of_column(names, j) for j in np.flatnonzero(is_held).tolist())
            note = _PENALISED if is_penalised.any() else _BOUNDED.format(held)
            return layout.summary(title, likelihood, values, level, [note])

        is_used = (coef != 0) | ~(is_penalised | is_held | is_dropped)
        used = np.flatnonzero(is_used) if columns is None else np.unique(columns).astype(np.intp)
        layout = replace(layout, columns=used)
        if not (labels := layout.labels()):
            raise ValueError(f"this {title} uses no feature, so there is nothing to estimate")
        require_enough_rows(likelihood, sampling, len(labels))
        data, solver = _unpenalised(data, used), self._refitting_solver()
        values = np.append(values[: int(intercept)], coef[used])
        if refit:
            values = _refitted(data, solver)
        # A fit has looked for separation itself, but a saved model does not keep what it found.
        if refit or self._is_separated or not hasattr(self, "result_"):
            _refuse_separation(data, values, labels)
        threads = solver.on._budget()
        with blas_threads(threads if len(values) > _MOST_SERIAL else 1):
            found = estimate(likelihood, data, values, sampling, labels, threads)
        notes = [_REFITTED] if refit and (is_penalised | is_held).any() else []
        notes += _doubts(likelihood, sampling, found)
        plain = layout.summary(title, likelihood, found.values, level, notes)
        return _with_intervals(plain, likelihood, sampling, found)

    def _refitting_solver(self) -> Solver:
        """It stays in this process, wherever the model was fitted."""
        solver = Solver.checked(_REFIT_TOL, MAX_ITER, self.n_jobs, 0, 0)
        return replace(solver, on=self.on) if isinstance(self.on, Threads) else solver


@dataclass(frozen=True)
class _Layout:
    """The entries of a summary: any intercept, and then some `columns` of X."""

    names: Any
    columns: Rows
    intercept: bool
    base_levels: Mapping[str, int]

    def labels(self) -> list[str]:
        """What a message calls each entry."""
        features = [name_of_column(self.names, column) for column in self.columns.tolist()]
        return ["the intercept"] * self.intercept + features

    def summary(
        self, title: str, likelihood: Likelihood, values: Vector, level: float, notes: list[str]
    ) -> Summary:
        features = [f"x{j}" if self.names is None else str(self.names[j]) for j in self.columns]
        places = {
            name: self.intercept + int(np.searchsorted(self.columns, column))
            for name, column in self.base_levels.items()
        }
        return Summary(
            names=np.array(["intercept"] * self.intercept + features, object),
            coef=values,
            level=level,
            dispersion=likelihood.given_dispersion,
            notes=tuple(notes),
            _title=title,
            _ratio=likelihood.ratio,
            _base_levels=places,
        )


def _unpenalised(data: Objective, columns: Rows) -> Objective:
    """On some columns, and on the rows that have any weight. `data.X` has been checked."""
    X, response = without_flags(data.X), data.response
    # The columns come first, since a few of them may be all that fits into memory.
    if len(columns) < X.shape[1]:
        X = X[:, columns] if len(columns) else np.empty((X.shape[0], 0))
    if not (counted := response.counted()).all():
        rows = np.flatnonzero(counted)
        X, response = X[rows], response.take(rows)
    return Objective(as_matrix(X, "X", check=False) if len(columns) else X, response, L1L2(0.0))


def _refitted(data: Objective, solver: Solver) -> Vector:
    """Any intercept, and then the coefficients."""
    (n_samples, width), intercept = data.X.shape, int(data.response.intercept)
    # The engine needs a column, even to fit only the intercept.
    data = data if width else replace(data, X=np.zeros((n_samples, 1)))
    coefs, intercepts = data.model([data.result(0.0, solver)])
    return np.append(intercepts[:intercept], coefs[0, :width])


def _refuse_separation(data: Objective, values: Vector, labels: Sequence[str]) -> None:
    intercept = int(data.response.intercept)
    model = values[intercept:], values[:1] * intercept
    if data.X.shape[1] and len(columns := separating_columns(data, 0.0, model)):
        raise ValueError(
            f"the outcomes are separated by {listed([labels[intercept + j] for j in columns])}, "
            "so the coefficients have no finite estimate, and no standard errors. Drop such "
            "columns, or merge rare levels"
        )


def _doubts(likelihood: Likelihood, sampling: Sampling, found: Estimates) -> list[str]:
    if (n_clusters := sampling.n_clusters) is not None and n_clusters < _FEW_CLUSTERS:
        return [f"With only {n_clusters} clusters, these intervals are likely to be too narrow."]
    if sampling.is_sandwich:
        return []
    notes = likelihood.notes(found.pearson_ratio)
    if not (sampling.are_copies or likelihood.estimates_dispersion):
        notes.append(
            "These errors take each weight for an amount of information. If the weights come from "
            "a sampling design, or balance the classes, use cov='robust'."
        )
    return notes


def _with_intervals(
    plain: Summary, likelihood: Likelihood, sampling: Sampling, found: Estimates
) -> Summary:
    errors, tail = np.sqrt(found.variances), (1 - plain.level) / 2
    statistics = -np.abs(found.values) / errors
    if likelihood.is_least_squares and not sampling.is_sandwich:
        freedom = sampling.observations - len(errors)
        quantile, tails = -special.stdtrit(freedom, tail), special.stdtr(freedom, statistics)
    else:
        quantile, tails = -special.ndtri(tail), special.ndtr(statistics)
    dispersion = found.pearson_ratio if likelihood.estimates_dispersion else plain.dispersion

    covariance, source = "model", "the model's errors"
    if sampling.clusters is not None:
        covariance, source = "cluster", f"errors from {sampling.n_clusters:,} clusters"
    elif sampling.is_sandwich:
        covariance, source = "robust", "sandwich errors"
    title = f"{plain._title}, {len(sampling.weights):,} rows"
    if sampling.observations != len(sampling.weights):
        title += f" that count as {sampling.observations:,.0f}"
    title += f", {source}" if dispersion is None else f", {source}, dispersion {dispersion:.4g}"
    return replace(
        plain,
        std_error=errors,
        lower=found.values - quantile * errors,
        upper=found.values + quantile * errors,
        p_value=2 * tails,
        covariance=covariance,
        dispersion=dispersion,
        _title=title,
    )
