from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.metrics import get_scorer
from typing_extensions import Self

from pyasync._inputs.arrays import Vector, as_numbers
from pyasync._inputs.checks import fraction, option, whole
from pyasync.estimators._docstrings import documented
from pyasync.estimators._folds import Search, Trial
from pyasync.estimators._inputs import checked, flag
from pyasync.estimators._logistic_model import LogisticModel
from pyasync.estimators._ranks import on_ranks
from pyasync.estimators._shrinkage import Elastic, Shrinkage
from pyasync.estimators._solver import MAX_ITER
from pyasync.estimators._splitting import Scoring, Splitting, best_of
from pyasync.executors._base import Executor

_UNSET = "warn"
"""What scikit-learn's `get_params` gives for an argument that was left to its default."""


@documented
class LogisticRegressionCV(LogisticModel, Splitting):
    """`LogisticRegression` with C and `l1_ratio` chosen by cross-validation along paths.

    As in scikit-learn, every fold is solved for the same values of C. `PathCV` has a grid that
    follows the data, and the one-standard-error rule.

    Parameters
    ----------
    Cs : int or array
        The values to try, or how many to space geometrically from 1e-4 to 1e4.
    l1_ratios : list of float
        The values to try. By default only 0, or what `penalty` implies.
    scoring : str or callable
        A scikit-learn scorer. By default, accuracy.
    refit : bool
        If not, the model is the mean of each fold's best, and has no gap.
    penalty : {"l1", "l2", "elasticnet"} or None
        As in `LogisticRegression`.
    use_legacy_attributes : bool
        As in scikit-learn: whether `C_` and `l1_ratio_` are repeated for each row of `coef_`, and
        the paths are dicts by class with the ratios after the Cs.

    Attributes
    ----------
    C_, l1_ratio_ : float or ndarray
        The chosen values.
    Cs_, l1_ratios_ : ndarray
        The values that were tried.
    scores_, n_iter_ : ndarray or dict
        Of shape (n_folds, n_l1_ratios, n_Cs), but for `use_legacy_attributes`.
    coefs_paths_ : ndarray or dict
        Likewise, followed by the shape of `coef_` with any intercept as a last column. The
        attributes below describe the last fit, on all the rows.
    coef_ : ndarray of shape (n_classes, n_features)
        With two classes, one row that favours the second.
    intercept_ : ndarray of shape (n_classes,)
        One for each row of `coef_`.
    classes_, dual_gap_, result_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import LogisticRegressionCV
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = LogisticRegressionCV(scoring="neg_log_loss", standardize=True).fit(X, y)
    >>> print(model.C_.round(2))
    [0.36]
    """

    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        l1_ratios: ArrayLike | None = None,
        cv: Any = None,
        scoring: Any = None,
        refit: bool = True,
        fit_intercept: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: ArrayLike | None = None,
        standardize: bool = False,
        bounds: tuple[Any, Any] | None = None,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        on: Executor | None = None,
        random_state: Any = None,
        verbose: int = 0,
        penalty: str = "deprecated",
        multi_class: str = "auto",
        solver: str = "lbfgs",
        dual: bool = False,
        intercept_scaling: float = 1,
        use_legacy_attributes: bool = True,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.bounds = bounds
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.on = on
        self.random_state = random_state
        self.verbose = verbose
        self.penalty = penalty
        self.multi_class = multi_class
        self.solver = solver
        self.dual = dual
        self.intercept_scaling = intercept_scaling
        self.use_legacy_attributes = use_legacy_attributes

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
        """Choose the penalty with the best mean score, then fit all the rows with it.

        `sample_weight` weighs both the fits and the scores.

        Parameters
        ----------
        **params : dict
            Go to the splitter that requests them, under metadata routing.

        Returns
        -------
        self
            The fitted estimator.
        """
        solver, Cs, ratios = self._solver(), self._Cs(), self._l1_ratios()
        metadata, refit = (
            self._for_splitter(sample_weight, groups, params),
            flag("refit", self.refit),
        )
        is_legacy = self.use_legacy_attributes == _UNSET or flag(
            "use_legacy_attributes", self.use_legacy_attributes
        )
        with self._fitting(X) as X:
            X, order = checked(X) if sp.issparse(X) else X, np.argsort(Cs)
            data = replace(self._mixed(ratios[0], X, y, sample_weight), is_summed=True)
            outputs, labels = data.response.outputs, data.classes[data.response.y]
            nets: list[Shrinkage] = [
                Elastic.of(self, it, X.shape[1], outputs=outputs) for it in ratios
            ]
            judge = Scoring(self._scoring(), self, labels, sample_weight)
            search = Search(data, nets, [1 / Cs[order]] * len(nets), judge, keeps_fits=True)
            trials = search.run(self._splits(data, metadata), solver)
            scores, paths, epochs = (it[:, :, np.argsort(order)] for it in _tables(search, trials))
            by_fold = scores.mean(axis=0, keepdims=True) if refit else scores
            rows, columns = np.divmod(best_of(by_fold.reshape(len(by_fold), -1)), len(Cs))
            finals = [search.refit(1 / Cs[columns[0]], nets[rows[0]], solver)] if refit else []
        if finals:
            self._keep(data, finals[0])
        else:
            mean = paths[np.arange(len(trials)), rows, columns].mean(axis=0)
            self._take(data, mean[:, :-1].copy(), mean[:, -1].copy())
            for stale in ("result_", "dual_gap_"):
                self.__dict__.pop(stale, None)
        self.Cs_, self.l1_ratios_ = Cs, np.array(ratios)
        self.C_: Any = float(Cs[columns].mean())
        self.l1_ratio_: Any = float(self.l1_ratios_[rows].mean())
        self.scores_: Any = scores
        self.coefs_paths_: Any = paths if self.fit_intercept else paths[..., :-1]
        self.n_iter_ = epochs
        if is_legacy:
            self._to_legacy_attributes()
        missed = [result for trial in trials for result in trial.missed]
        solver.warn_of_misses(type(self).__name__, [*missed, *finals], scores.size + refit)
        return self

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Judge the model by `scoring`.

        Returns
        -------
        float
            The higher, the better.
        """
        if self._scoring() == "accuracy":
            return super().score(X, y, sample_weight)
        options = {} if sample_weight is None else {"sample_weight": sample_weight}
        return get_scorer(self.scoring)(self, X, y, **options)

    def _scoring(self) -> Any:
        return "accuracy" if self.scoring in (None, _UNSET) else self.scoring

    def _Cs(self) -> Vector:
        if isinstance(self.Cs, Integral):
            return np.logspace(-4, 4, whole("Cs", self.Cs, least=1))
        if np.ndim(self.Cs) != 1 or not np.size(self.Cs):
            raise ValueError(f"Cs must be a count or a list of values, got {self.Cs!r}")
        Cs = np.asarray(as_numbers(self.Cs, "Cs", infinite=True))
        if not Cs.all():
            raise ValueError("Cs must be greater than 0")
        return Cs

    def _has_ratios(self) -> bool:
        return self.l1_ratios is not None and not np.array_equal(self.l1_ratios, _UNSET)

    def _l1_ratios(self) -> list[float]:
        if self.penalty != "deprecated":
            option("penalty", self.penalty, "l1", "l2", "elasticnet")
        if self.penalty == "elasticnet" and not self._has_ratios():
            raise ValueError("penalty='elasticnet' needs a list of l1_ratios from 0 to 1")
        if self.penalty in ("l1", "l2") or not self._has_ratios():
            return [float(self.penalty == "l1")]
        if not (given := np.atleast_1d(self.l1_ratios).tolist()):  # type: ignore[arg-type]
            raise ValueError("l1_ratios is empty")
        return [fraction("l1_ratios", ratio) for ratio in given]

    def _to_legacy_attributes(self) -> None:
        def turned(table: Vector) -> Vector:
            return table.swapaxes(1, 2) if self._has_ratios() else table[:, 0]

        classes = self.classes_[-len(self.coef_) :]
        self.C_, self.l1_ratio_ = (np.full(len(classes), it) for it in (self.C_, self.l1_ratio_))
        paths = np.moveaxis(turned(self.coefs_paths_), -2, 0)
        self.coefs_paths_ = dict(zip(classes, paths, strict=True))
        self.scores_, self.n_iter_ = (
            dict.fromkeys(classes, turned(self.scores_)),
            turned(self.n_iter_)[None],
        )


def _tables(search: Search, trials: list[Trial]) -> tuple[Vector, Vector, Vector]:
    """The scores, the coefficients with their intercepts, and the epochs: by fold, ratio and C."""
    models = [[search.data.models(fits) for fits in trial.fits] for trial in trials]
    paths = np.array([[np.dstack(model) for model in of_fold] for of_fold in models])
    epochs = np.array([[fits.epochs for fits in trial.fits] for trial in trials])
    return -np.array([trial.errors for trial in trials]), paths, epochs
