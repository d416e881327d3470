"""An elastic net whose penalty is chosen by cross-validation."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import column_or_1d
from typing_extensions import Self

from pyasync._inputs.arrays import Vector, as_matrix
from pyasync._inputs.checks import whole as whole_number
from pyasync._result import Result
from pyasync.estimators._family import Family
from pyasync.estimators._inputs import (
    checked,
    flag,
    read_penalty_weights,
    read_sample_weight,
    read_targets,
)
from pyasync.estimators._linear import times
from pyasync.estimators._regressor import Regressor
from pyasync.estimators._side_by_side import side_by_side, size_in_bytes
from pyasync.estimators._solver import Solver
from pyasync.estimators._steering import check_steering

DEFAULT_COUNT = 100
# What scikit-learn's `get_params` gives, by version, for a grid that was left to its default.
_UNSET = ("warn", "deprecated")


class CrossValidated(Regressor):
    eps: float
    alphas: int | ArrayLike | None
    n_alphas: int | None
    cv: Any
    positive: bool
    penalty_weights: ArrayLike | None
    precompute: bool | str | ArrayLike
    copy_X: bool
    selection: str
    # It is the splitter that asks for the groups.
    __metadata_request__fit: ClassVar = {"groups": UNUSED}

    def _l1_ratios(self) -> list[float]:
        return [1.0]

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty with the least mean squared error, then fit all the rows with it.

        `y` is one target. `sample_weight` weighs both the fits and the errors. `groups` goes to
        the splitter in `cv`. So do the `params` that it requests, under metadata routing.
        """
        check_steering(self.precompute, self.copy_X, self.selection)
        solver, ratios, alphas = self._solver(), self._l1_ratios(), self._alphas()
        metadata = self._for_splitter(sample_weight, groups, params)
        with self._fitting(X) as X:
            whole = self._family(checked(X), y, sample_weight)
            grids = [whole.grid(alphas, self.eps, ratio, solver)[0] for ratio in ratios]
            splits = check_cv(self.cv).split(whole.X, whole.y, **metadata)
            # A splitter may write the next fold's rows over these before they are used.
            folds = ((np.array(train), np.array(test)) for train, test in splits)
            # A fold's copy of X, and for each alpha its coefficients, twice, and its residuals.
            held = size_in_bytes(X) + 8 * len(grids[0]) * (2 * X.shape[1] + X.shape[0])
            by_fold = side_by_side(partial(_try_fold, whole, ratios, grids), folds, solver, X, held)
            if not by_fold:
                raise ValueError("cv gave no folds: a generator of splits can be used only once")
            mse = np.moveaxis(np.array([errors for errors, _ in by_fold]), 0, -1)
            row, column = np.unravel_index(mse.mean(axis=-1).argmin(), mse.shape[:2])
            alpha = float(grids[row][column])
            final = whole.solve(np.array([alpha]), ratios[row], solver)
        self._keep(final)
        self.alpha_, self.mse_path_ = np.float64(alpha), np.squeeze(mse)
        one_grid = len(ratios) == 1 or not isinstance(alphas, Integral)
        self.alphas_ = grids[0] if one_grid else np.array(grids)
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[row]
        evidence = [result for _, results in by_fold for result in results]
        solver.warn_of_misses(type(self).__name__, evidence + final)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """What `fit` and `score` take for themselves, and what `fit` passes to the splitter."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split"):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        return router

    def _for_splitter(
        self, sample_weight: ArrayLike | None, groups: ArrayLike | None, params: dict[str, Any]
    ) -> dict[str, Any]:
        metadata = params if groups is None else params | {"groups": groups}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **metadata)
            return routed["splitter"]["split"] if hasattr(self.cv, "split") else {}
        if params:
            raise TypeError(
                f"{type(self).__name__}.fit takes {', '.join(params)} only for a splitter that "
                "requests it, after sklearn.set_config(enable_metadata_routing=True)"
            )
        return metadata

    def _alphas(self) -> int | ArrayLike:
        """The values, or how many."""
        alphas, count = (
            None if isinstance(given, str) and given in _UNSET else given
            for given in (self.alphas, self.n_alphas)
        )
        if count is None:
            return DEFAULT_COUNT if alphas is None else alphas
        count = whole_number("n_alphas", count, least=1)
        if isinstance(alphas, Integral) and alphas not in (DEFAULT_COUNT, count):
            raise ValueError(f"alphas={alphas} and n_alphas={count} disagree: give only one")
        return count if alphas is None or isinstance(alphas, Integral) else alphas

    def _family(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None) -> Family:
        y = read_targets(y, X.shape[0])
        if y.size != len(y):
            raise ValueError(f"{type(self).__name__} takes one target, but y has {y.shape[1]}")
        return Family(
            X,
            y if y.ndim == 1 else column_or_1d(y, warn=True),
            read_sample_weight(sample_weight, X.shape[0]),
            flag("fit_intercept", self.fit_intercept),
            read_penalty_weights(self.penalty_weights, X.shape[1]),
            flag("positive", self.positive),
        )


def _try_fold(
    whole: Family,
    ratios: list[float],
    grids: list[Vector],
    rows: tuple[ArrayLike, ArrayLike],
    solver: Solver,
) -> tuple[list[Vector], list[Result]]:
    """The test errors along each ratio's grid, and all the results without their coefficients."""
    train, test = _part(whole, rows[0], "training"), _part(whole, rows[1], "test")
    errors, evidence = [], []
    for ratio, grid in zip(ratios, grids, strict=True):
        results = train.solve(grid, ratio, solver)
        errors.append(_squared_errors(test, results))
        evidence += [replace(result, x=np.empty(0)) for result in results]
    return errors, evidence


def _part(whole: Family, rows: ArrayLike, role: str) -> Family:
    rows, weights = np.arange(len(whole.y))[np.asarray(rows)], whole.sample_weight
    if isinstance(weights, np.ndarray):
        weights = weights[rows]
    if not (len(rows) and np.any(weights)):
        raise ValueError(f"a fold of cv has no {role} rows, or only rows whose weight is zero")
    X = whole.X
    # Plain indexing would turn columns into rows, which the engine would have to turn back.
    by_column = isinstance(X, np.ndarray) and X.flags.f_contiguous
    X = as_matrix(X.T.take(rows, axis=1).T if by_column else X[rows], "X", check=False)
    return replace(whole, X=X, y=whole.y[rows], sample_weight=weights)


def _squared_errors(test: Family, results: list[Result]) -> Vector:
    """The weighted mean squared error of each model of a path."""
    coefs = np.array([result.x for result in results])
    used = np.flatnonzero(coefs.any(axis=0))
    residuals = times(test.X[:, used], coefs[:, used].T) - test.y[:, None]
    if test.intercept:
        residuals += [result._intercept[0] for result in results]
    weights = test.sample_weight if np.ndim(test.sample_weight) else None
    return np.average(np.square(residuals, out=residuals), axis=0, weights=weights)
