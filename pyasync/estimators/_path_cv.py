from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted
from typing_extensions import Self

from pyasync._inputs.arrays import Vector
from pyasync._inputs.checks import option
from pyasync.estimators._any_path import penalised
from pyasync.estimators._base import Estimator
from pyasync.estimators._docstrings import documented
from pyasync.estimators._folds import Search
from pyasync.estimators._inputs import checked, read_matrix
from pyasync.estimators._plots import plot_errors
from pyasync.estimators._ranks import on_ranks
from pyasync.estimators._splitting import Scoring, Splitting, best_of

_OF_THE_BEST = (
    "coef_",
    "intercept_",
    "dual_gap_",
    "classes_",
    "n_features_in_",
    "feature_names_in_",
)


def _has(method: str) -> Callable[[Any], bool]:
    return lambda search: hasattr(search.estimator, method)


@documented
class PathCV(MetaEstimatorMixin, Splitting, Estimator):
    """Any penalised linear estimator, with alpha chosen by cross-validation along a path.

    Parameters
    ----------
    estimator : any of pyasync's penalised linear estimators, but for the cross-validated ones
        Its `tol`, `n_jobs` and `standardize` hold in every fold.
    rule : {"min", "1se"}
        The alpha with the least mean error, or the largest within one standard error of that.
    scoring : str or callable
        A scikit-learn scorer. By default the error is the mean deviance, which is twice the loss:
        for least squares, the mean squared error.
    alphas : int or array
        The values, or how many, as in `path`.

    Attributes
    ----------
    alpha_, alphas_
    alpha_min_, alpha_1se_ : float
        The choices of the two rules.
    errors_ : ndarray of shape (n_alphas, n_folds)
        With `scoring`, minus the scores.
    best_estimator_ : estimator
        At `alpha_`, fitted to all the rows.
    coef_, intercept_, dual_gap_, classes_ : ndarray or float
        Those of `best_estimator_`.
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import Lasso, PathCV
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PathCV(Lasso(standardize=True), rule="1se").fit(X, y)
    >>> print(f"{model.alpha_:.1f}", model.coef_.nonzero()[0])
    3.9 [1 2 3 6 8 9]
    """

    def __init__(
        self,
        estimator: Any,
        cv: Any = 5,
        rule: str = "min",
        *,
        scoring: Any = None,
        alphas: int | ArrayLike = 100,
        eps: float = 1e-3,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.rule = rule
        self.scoring = scoring
        self.alphas = alphas
        self.eps = eps

    @on_ranks
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Self:
        """Choose alpha, then fit all the rows with it.

        `sample_weight` weighs both the fits and the errors.

        Parameters
        ----------
        y : array
            As in the estimator's `fit`.
        **fit_params : dict
            The estimator's, such as `offset` or `strata`. They are split with the rows.

        Returns
        -------
        self
            The fitted estimator.
        """
        model, rule = penalised(self.estimator, fit_params), option("rule", self.rule, "min", "1se")
        solver, metadata = model._solver(), self._for_splitter(sample_weight, groups, {})
        judge = None if self.scoring is None else Scoring(self.scoring, model, y, sample_weight)
        matrix = read_matrix(X, check=False)
        matrix = checked(matrix) if sp.issparse(matrix) else matrix
        data = model._family(matrix, y, sample_weight, **fit_params)
        grid = data.grid(self.alphas, self.eps, solver)[0]
        trials = Search(data, [data.shrinkage], [grid], judge).run(
            self._splits(data, metadata), solver
        )
        errors = np.column_stack([trial.errors[0] for trial in trials])
        mean, spread = _band(errors)
        if (mean == np.inf).all():
            raise ValueError("the error overflows for every alpha, on at least one fold")
        least = best_of(-mean)
        simplest = np.argmax(mean <= mean[least] + spread[least])
        alpha = float(grid[least if rule == "min" else simplest])
        best = model.set_params(**model._at(alpha, data))
        best.fit(X, y, sample_weight, **fit_params)
        self.best_estimator_: Any = best
        self.alphas_, self.errors_, self.alpha_ = grid, errors, alpha
        self.alpha_min_, self.alpha_1se_ = float(grid[least]), float(grid[simplest])
        for name in _OF_THE_BEST:
            self.__dict__.pop(name, None)
            self.__dict__.update({name: getattr(best, name)} if hasattr(best, name) else {})
        missed = [result for trial in trials for result in trial.missed]
        solver.warn_of_misses(f"PathCV of {type(best).__name__}", missed, errors.size)
        return self

    def plot(self, ax: Any = None) -> Any:
        """Draw the mean error against alpha, its band, and both rules' alphas.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        check_is_fitted(self)
        name = "held-out deviance" if self.scoring is None else "minus the held-out score"
        chosen = {"min": self.alpha_min_, "1se": self.alpha_1se_}
        return plot_errors(ax, self.alphas_, _band(self.errors_), chosen, name)

    def predict(self, X: Any, **params: Any) -> Any:
        """Predict with `best_estimator_`.

        Parameters
        ----------
        **params : dict
            Those of its `predict`, such as `offset`.

        Returns
        -------
        ndarray
            Its predictions.
        """
        return self._best().predict(X, **params)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> float:
        """Score as `best_estimator_` does, whatever `scoring` is.

        Parameters
        ----------
        y : array
            As in the estimator's `fit`.
        **params : dict
            Those of its `score`, such as `offset` or `strata`.

        Returns
        -------
        float
            Its score.
        """
        return self._best().score(X, y, sample_weight, **params)

    @available_if(_has("decision_function"))
    def decision_function(self, X: Any) -> Vector:
        """As `best_estimator_`'s.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            With two classes, a vector that favours `classes_[1]`.
        """
        return self._best().decision_function(X)

    @available_if(_has("predict_proba"))
    def predict_proba(self, X: Any) -> Vector:
        """As `best_estimator_`'s.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return self._best().predict_proba(X)

    @available_if(_has("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Vector:
        """As `best_estimator_`'s.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return self._best().predict_log_proba(X)

    @available_if(_has("predict_survival"))
    def predict_survival(self, X: Any, times: ArrayLike, strata: ArrayLike | None = None) -> Vector:
        """As `best_estimator_`'s.

        Parameters
        ----------
        times : array of shape (n_times,)
            In the units of the training times.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Probabilities.
        """
        return self._best().predict_survival(X, times, strata)

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def __sklearn_tags__(self) -> Tags:
        if not isinstance(self.estimator, Estimator):
            return super().__sklearn_tags__()
        tags = get_tags(self.estimator)
        tags.target_tags.multi_output = not tags.target_tags.single_output
        return tags


def _band(errors: Vector) -> tuple[Vector, Vector]:
    """The mean over the folds, and its standard error."""
    folds = errors.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        spread = errors.std(axis=1) / np.sqrt(max(folds - 1, 1))
        return errors.mean(axis=1), np.where(np.isfinite(spread), spread, 0.0)
