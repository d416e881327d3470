"""Penalised least squares, for any penalty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.metadata_routing import UNUSED
from typing_extensions import Self

from pyasync._inputs.arrays import Matrix, Vector
from pyasync._inputs.checks import real
from pyasync._result import Result
from pyasync.estimators._family import Family
from pyasync.estimators._inputs import flag, read_sample_weight, read_target, read_targets
from pyasync.estimators._linear import LinearModel
from pyasync.estimators._penalised import Penalised
from pyasync.estimators._ranks import on_ranks
from pyasync.estimators._responses import Squares
from pyasync.estimators._shared_gram import SharedGram
from pyasync.estimators._shrinkage import Shrinkage
from pyasync.estimators._side_by_side import side_by_side
from pyasync.estimators._solver import Solver


class Regressor(RegressorMixin, LinearModel):
    fit_intercept: bool

    def predict(self, X: Any) -> Vector:
        """The predictions for the rows of `X`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            X·w + b.
        """
        return self._scores(X)

    def _keep(self, results: Sequence[Result]) -> None:
        """Take the fitted attributes from the result of each target."""
        self._keep_evidence(results)
        intercepts = [result._intercept[0] if self.fit_intercept else 0.0 for result in results]
        self.n_iter_: Any = [result.epochs for result in results]
        if len(results) == 1:
            self.coef_, self.intercept_ = results[0].x.copy(), np.float64(intercepts[0])
            self.n_iter_ = self.n_iter_[0]
        else:
            self.coef_ = np.array([result.x for result in results])
            self.intercept_ = np.array(intercepts) if self.fit_intercept else 0.0


class PenalisedRegressor(MultiOutputMixin, Regressor, Penalised):
    __metadata_request__fit: ClassVar = {"check_input": UNUSED}

    def _shrinkage(self, n_features: int) -> Shrinkage:
        raise NotImplementedError

    def _solve(self, family: Family, solver: Solver, x0: Vector | None) -> Result:
        return family.result(real("alpha", self.alpha), solver, x0)

    def _solve_each(
        self, first: Family, targets: Vector, starts: Vector | None, solver: Solver
    ) -> list[Result]:
        found: list[Result] = []
        shared = None

        def fit_target(k: int, solver: Solver) -> Result:
            family = replace(first, response=replace(first.response, y=targets[k]))
            if shared is None:
                return self._solve(family, solver, None if starts is None else starts[k])
            start, epochs = shared.start(k - 1, real("alpha", self.alpha), solver)
            return self._solve(family, solver.after(epochs), start)._after(epochs)

        if starts is None and not solver.checkpoint and SharedGram.may_pay(first, targets[1:]):
            # The first model shows how many features the others are likely to use.
            found.append(fit_target(0, solver))
            shared = SharedGram.of(first, targets[1:], int(np.count_nonzero(found[0].x)), solver)
        return found + side_by_side(fit_target, range(len(found), len(targets)), solver, first.X)

    def _family(self, X: Matrix, y: Any, sample_weight: ArrayLike | None = None) -> Family:
        target = read_target(y, X.shape[0], f"a path of {type(self).__name__}")
        weights = read_sample_weight(sample_weight, X.shape[0])
        response = Squares(target, weights, flag("fit_intercept", self.fit_intercept))
        shrinkage = self._shrinkage(X.shape[1])
        return Family(X, response, shrinkage, flag("standardize", self.standardize))

    @on_ranks
    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, check_input: bool = True
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        y : array of shape (n_samples,) or (n_samples, n_targets)
            Each target is fitted on its own.
        check_input : bool
            Has no effect: the input is always checked.

        Returns
        -------
        self
            The fitted estimator.
        """
        flag("check_input", check_input)
        solver = self._solver()
        with self._fitting(X) as X:
            n_samples, n_features = X.shape
            y = read_targets(y, n_samples)
            targets = np.atleast_2d(y.T)
            first = self._family(X, targets[0], sample_weight)
            starts = self._warm_coef(self.warm_start, (len(targets), n_features))

            results = self._solve_each(first, targets, starts, solver)
        self._keep(results)
        if y.ndim == 2 and self.fit_intercept:
            self.intercept_ = np.atleast_1d(self.intercept_)
        solver.warn_of_misses(type(self).__name__, results)
        return self

    @property
    def sparse_coef_(self) -> sp.csr_matrix:
        """`coef_` as a sparse matrix, with a row for each target."""
        return sp.csr_matrix(self.coef_)
