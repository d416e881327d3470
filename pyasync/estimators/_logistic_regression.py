from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pyasync import penalties
from pyasync._arrays import Matrix, Vector
from pyasync._checks import real
from pyasync._problem import Problem
from pyasync.estimators._classifier import Classifier
from pyasync.estimators._inputs import flag, read_penalty_weights, total_weight
from pyasync.estimators._labels import Labels
from pyasync.estimators._solver import MAX_ITER
from pyasync.losses import Logistic
from pyasync.losses._base import Loss
from pyasync.losses._multinomial import Multinomial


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

    The other parameters are those of `Lasso`. `penalty_weights` multiply both of a feature's
    terms, in every class.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Those that have weight.
    coef_ : ndarray of shape (1, n_features) for two classes, else (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    n_iter_ : ndarray of shape (1,)
    dual_gap_, result_, n_features_in_, feature_names_in_ : as in `Lasso`
    """

    def __init__(
        self,
        C: float = 1.0,
        l1_ratio: float = 0.0,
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

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to the labels `y`. `X` and `sample_weight` are as in `Lasso.fit`."""
        solver, intercept = self._solver(), flag("fit_intercept", self.fit_intercept)
        with self._fitting(X) as X:
            labels = Labels.read(y, X.shape[0], sample_weight)
            if (by_class := labels.class_weights(self.class_weight)) is not None:
                labels = labels.weighted(by_class[labels.codes])
            shape = (1 if len(labels.classes) == 2 else len(labels.classes), X.shape[1])
            start = self._warm_coef(self.warm_start, shape)
            if start is not None and np.array_equal(getattr(self, "classes_", ()), labels.classes):
                x0 = start.ravel()
            else:
                x0 = None
            result = solver.solve(self._problem(X, labels, intercept), x0)
        self.classes_, self.coef_ = labels.classes, result.x.reshape(shape[0], -1).copy()
        self.intercept_ = np.array(result._intercept) if intercept else np.zeros(shape[0])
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

    def _problem(self, X: Matrix, labels: Labels, intercept: bool) -> Problem:
        total, n_classes = total_weight(labels.weights, X.shape[0]), len(labels.classes)
        alpha = 0.0 if np.inf == self.C else 1 / real("C", self.C, above=0) / total
        weights = read_penalty_weights(self.penalty_weights, X.shape[1])
        loss: Loss
        if n_classes == 2:
            loss = Logistic._for_fit(X, labels.signs(1), labels.weights / total, intercept)
        else:
            loss = Multinomial(X, labels.codes, n_classes, labels.weights / total, intercept)
            weights = None if weights is None else np.tile(weights, n_classes)
        return Problem(loss, penalties.ElasticNet(alpha, self.l1_ratio, weights=weights))
