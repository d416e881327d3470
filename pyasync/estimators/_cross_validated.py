"""An elastic net whose penalty is chosen by cross-validation."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import column_or_1d
from typing_extensions import Self

from pyasync._inputs.checks import whole as whole_number
from pyasync.estimators._family import Family
from pyasync.estimators._folds import Search
from pyasync.estimators._inputs import (
    checked,
    flag,
    read_penalty_weights,
    read_sample_weight,
    read_targets,
)
from pyasync.estimators._regressor import Regressor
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
            whole = self._family(checked(X) if sp.issparse(X) else X, y, sample_weight)
            grids = [whole.grid(alphas, self.eps, ratio, solver)[0] for ratio in ratios]
            splits = check_cv(self.cv).split(whole.X, whole.y, **metadata)
            search = Search(whole, ratios, grids)
            trials = search.run(splits, solver)
            mse = np.moveaxis(np.array([trial.errors for trial in trials]), 0, -1)
            row, column = np.unravel_index(mse.mean(axis=-1).argmin(), mse.shape[:2])
            alpha = float(grids[row][column])
            final = search.refit(alpha, ratios[row], solver)
        self._keep([final])
        self.alpha_, self.mse_path_ = np.float64(alpha), np.squeeze(mse)
        one_grid = len(ratios) == 1 or not isinstance(alphas, Integral)
        self.alphas_ = grids[0] if one_grid else np.array(grids)
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[row]
        missed = [result for trial in trials for result in trial.missed]
        solver.warn_of_misses(type(self).__name__, [*missed, final], mse.size + 1)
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
