"""An elastic net whose penalty is chosen by cross-validation."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync._inputs.checks import whole as whole_number
from pyasync.estimators._family import Family
from pyasync.estimators._folds import Search
from pyasync.estimators._inputs import checked, flag, read_sample_weight, read_target
from pyasync.estimators._ranks import on_ranks
from pyasync.estimators._regressor import Regressor
from pyasync.estimators._responses import Squares
from pyasync.estimators._shrinkage import Elastic, Shrinkage
from pyasync.estimators._splitting import Splitting
from pyasync.estimators._steering import check_steering, of_elastic_net

DEFAULT_COUNT = 100
# What scikit-learn's `get_params` gives, by version, for a grid that was left to its default.
_UNSET = ("warn", "deprecated")


class CrossValidated(Regressor, Splitting):
    eps: float
    alphas: int | ArrayLike | None
    n_alphas: int | None
    standardize: bool
    positive: bool
    penalty_weights: ArrayLike | None
    precompute: bool | str | ArrayLike
    copy_X: bool
    selection: str

    def _l1_ratios(self) -> list[float]:
        return [1.0]

    @on_ranks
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

        `sample_weight` weighs both the fits and the errors.

        Parameters
        ----------
        **params : dict
            Go to the splitter that requests them, under metadata routing.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_steering(self.precompute, self.copy_X, self.selection)
        solver, ratios, alphas = self._solver(), self._l1_ratios(), self._alphas()
        metadata = self._for_splitter(sample_weight, groups, params)
        with self._fitting(X) as X:
            X, name = checked(X) if sp.issparse(X) else X, type(self).__name__
            rows = read_target(y, X.shape[0], name), read_sample_weight(sample_weight, X.shape[0])
            response = Squares(*rows, flag("fit_intercept", self.fit_intercept))
            nets: list[Shrinkage] = [Elastic.of(self, ratio, X.shape[1]) for ratio in ratios]
            whole = Family(X, response, nets[0], flag("standardize", self.standardize))
            grids = [
                replace(whole, shrinkage=net).grid(of_elastic_net(alphas, ratio), self.eps, solver)[
                    0
                ]
                for net, ratio in zip(nets, ratios, strict=True)
            ]
            search = Search(whole, nets, grids)
            trials = search.run(self._splits(whole, metadata), solver)
            mse = np.moveaxis(np.array([trial.errors for trial in trials]), 0, -1)
            row, column = np.unravel_index(mse.mean(axis=-1).argmin(), mse.shape[:2])
            alpha = float(grids[row][column])
            final = search.refit(alpha, nets[row], solver)
        self._keep([final])
        self.alpha_, self.mse_path_ = np.float64(alpha), np.squeeze(mse)
        one_grid = len(ratios) == 1 or not isinstance(alphas, Integral)
        self.alphas_ = grids[0] if one_grid else np.array(grids)
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[row]
        missed = [result for trial in trials for result in trial.missed]
        solver.warn_of_misses(name, [*missed, final], mse.size + 1)
        return self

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
