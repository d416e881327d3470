import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from typing_extensions import Self

from pyasync import penalties
from pyasync._inputs.arrays import Matrix, Vector
from pyasync._inputs.checks import fraction, option, real
from pyasync._problem import Problem
from pyasync._result import Result
from pyasync.estimators._classifier import Classifier
from pyasync.estimators._inputs import checked, flag, read_penalty_weights, total_weight
from pyasync.estimators._labels import Labels
from pyasync.estimators._linear import times
from pyasync.estimators._solver import MAX_ITER, Solver
from pyasync.losses import Logistic
from pyasync.losses._base import Loss
from pyasync.losses._multinomial import Multinomial

_SOLVERS = ("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")
_NEGLIGIBLE_LOG_ODDS = -40.0
"""Stands for minus infinity: beside 1, a probability of e⁻⁴⁰ is lost to rounding."""


class LogisticRegression(Classifier):
    """Logistic regression with an L1, L2 or elastic-net penalty; multinomial for several classes.

    Minimises the mean log loss plus (l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²) / (C·S), where S is the
    number of rows, or their total weight.

    Parameters
    ----------
    C : float, default 1.0
        The inverse of the penalty's strength. Infinity means no penalty.
    l1_ratio : float, default 0.0
        From 0, which is L2, to 1, which is L1.
    class_weight : dict or "balanced", optional
        Multiplies the weights of each class's rows.
    penalty : {"l1", "l2", "elasticnet"} or None, optional
        "l1" and "l2" overrule `l1_ratio`, and None overrules `C`. The default, which scikit-learn
        spells "deprecated", leaves the penalty to those two.
    multi_class : {"auto", "multinomial", "ovr"}, default "auto"
        Refused where it asks for another model than "auto" gives.
    solver, dual, intercept_scaling
        These steer scikit-learn's solvers, and have no effect.

    The other parameters are those of `Lasso`. `penalty_weights` multiply both of a feature's
    terms, in every class.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        All those in `y`. With an intercept, one that has no weight gets zero coefficients and an
        intercept so low that its probability is negligible.
    coef_ : ndarray of shape (1, n_features) for two classes, else (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    n_iter_ : ndarray of shape (1,)
    dual_gap_, result_, n_features_in_, feature_names_in_ : as in `Lasso`
    """

    def __init__(
        self,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        *,
        fit_intercept: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: ArrayLike | None = None,
        warm_start: bool = False,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        penalty: str | None = "deprecated",
        multi_class: str = "auto",
        solver: str = "lbfgs",
        dual: bool = False,
        intercept_scaling: float = 1,
    ) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.penalty_weights = penalty_weights
        self.warm_start = warm_start
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.penalty = penalty
        self.multi_class = multi_class
        self.solver = solver
        self.dual = dual
        self.intercept_scaling = intercept_scaling

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to the labels `y`. `X` and `sample_weight` are as in `Lasso.fit`."""
        solver, intercept = self._solver(), flag("fit_intercept", self.fit_intercept)
        option("solver", self.solver, *_SOLVERS)
        flag("dual", self.dual)
        real("intercept_scaling", self.intercept_scaling, above=0)
        with self._fitting(X) as X:
            labels = Labels.read(y, X.shape[0], sample_weight).weighted(self.class_weight)
            self._check_multi_class(len(labels.classes))
            result = self._solve(X, labels, intercept, solver)
        # Under MPI, X holds only some of the columns.
        outputs = 1 if len(labels.classes) == 2 else len(labels.classes)
        self.classes_, self.coef_ = labels.classes, result.x.reshape(outputs, -1).copy()
        self.intercept_ = np.array(result._intercept) if intercept else np.zeros(len(self.coef_))
        self.n_iter_ = np.array([result.epochs])
        self._keep_evidence([result])
        solver.warn_of_misses(type(self).__name__, [result])
        return self

    def predict_proba(self, X: Any) -> Vector:
        """The probability of each class, in the order of `classes_`, for each row of `X`."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return special.expit(np.column_stack([-scores, scores]))
        return special.softmax(scores, axis=1)

    def predict_log_proba(self, X: Any) -> Vector:
        """The logarithm of `predict_proba`, finite even where that rounds to zero."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return special.log_expit(np.column_stack([-scores, scores]))
        return special.log_softmax(scores, axis=1)

    def _solve(self, X: Matrix, labels: Labels, intercept: bool, solver: Solver) -> Result:
        n_classes = len(labels.classes)
        start = self._warm_coef(self.warm_start, (1 if n_classes == 2 else n_classes, X.shape[1]))
        if not np.array_equal(getattr(self, "classes_", labels.classes), labels.classes):
            start = None
        kept = labels.has_weight()
        if kept.all() or not intercept:
            problem = self._problem(X, labels, intercept, binary=n_classes == 2)
            return solver.solve(problem, None if start is None else start.ravel())
        # An intercept of minus infinity takes a class without weight out of the softmax for free.
        problem = self._problem(X, labels.among(kept), intercept, binary=False)
        x0 = None if start is None or n_classes == 2 else start[kept].ravel()
        return _with_weightless_classes(solver.solve(problem, x0), X, kept)

    def _problem(self, X: Matrix, labels: Labels, intercept: bool, binary: bool) -> Problem:
        total, n_classes = total_weight(labels.weights, X.shape[0]), len(labels.classes)
        strength, l1_ratio = self._penalty_terms()
        weights = read_penalty_weights(self.penalty_weights, X.shape[1])
        loss: Loss
        if binary:
            loss = Logistic._for_fit(X, labels.signs(1), labels.weights / total, intercept)
        else:
            loss = Multinomial(X, labels.codes, n_classes, labels.weights / total, intercept)
            weights = None if weights is None else np.tile(weights, n_classes)
        return Problem(loss, penalties.ElasticNet(strength / total, l1_ratio, weights=weights))

    def _penalty_terms(self) -> tuple[float, float]:
        """1 / C and the share of L1, as `penalty` leaves them."""
        strength = 0.0 if np.inf == self.C else 1 / real("C", self.C, above=0)
        ratio = 0.0 if self.l1_ratio is None else fraction("l1_ratio", self.l1_ratio)
        if self.penalty is None:
            if strength not in (0, 1):
                self._warn_of_overruled("C")
            return 0.0, 0.0
        if self.penalty != "deprecated":
            option("penalty", self.penalty, "l1", "l2", "elasticnet", otherwise="None")
        if self.penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("penalty='elasticnet' needs an l1_ratio from 0 to 1, got None")
        implied = {"l1": 1.0, "l2": 0.0}.get(self.penalty, ratio)
        if ratio not in (0, implied):
            self._warn_of_overruled("l1_ratio")
        return strength, implied

    def _warn_of_overruled(self, name: str) -> None:
        message = f"penalty={self.penalty!r} overrules {name}={getattr(self, name)}"
        warnings.warn(message, UserWarning, stacklevel=6)

    def _check_multi_class(self, n_classes: int) -> None:
        if self.multi_class != "deprecated":
            option("multi_class", self.multi_class, "auto", "multinomial", "ovr")
        if self.multi_class == "ovr" and n_classes > 2:
            raise ValueError(
                "multi_class='ovr' is not supported for more than two classes: "
                "use sklearn.multiclass.OneVsRestClassifier(LogisticRegression())"
            )
        if self.multi_class == "multinomial" and n_classes == 2:
            raise ValueError(
                "multi_class='multinomial' is not supported for two classes: leave it out, "
                "and with an L2 penalty double C to get the same probabilities"
            )


def _with_weightless_classes(result: Result, X: Matrix, kept: NDArray[np.bool_]) -> Result:
    """From the model of the `kept` classes, one of all, where the rest are too rare to count."""
    coef, intercepts = np.zeros((len(kept), X.shape[1])), np.zeros(len(kept))
    coef[kept], intercepts[kept] = result.x.reshape(-1, X.shape[1]), result._intercept
    # Under L2 the kept scores sum to zero, so the best is at least 0 for any row. Not so under L1.
    best = (times(checked(X), coef[kept].T) + intercepts[kept]).max(axis=1)
    intercepts[~kept] = min(best.min(), 0.0) + _NEGLIGIBLE_LOG_ODDS
    if len(kept) == 2:
        coef, intercepts = np.diff(coef, axis=0), np.diff(intercepts)
    return replace(result, x=coef.ravel(), _intercept=tuple(intercepts.tolist()))
