"""What logistic regression shares with its cross-validated form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pyasync._inputs.arrays import Matrix, Vector
from pyasync._inputs.checks import option, real
from pyasync._result import Result
from pyasync.estimators._classes import Classes, LogisticFamily
from pyasync.estimators._classifier import PenalisedClassifier
from pyasync.estimators._inputs import flag
from pyasync.estimators._labels import Labels
from pyasync.estimators._shrinkage import Elastic

_SOLVERS = ("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")


class LogisticModel(PenalisedClassifier):
    fit_intercept: bool
    class_weight: dict[Any, float] | str | None
    multi_class: str
    solver: str
    dual: bool
    intercept_scaling: float

    def predict_proba(self, X: Any) -> Vector:
        """The probability of each class, for each row of `X`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return special.expit(np.column_stack([-scores, scores]))
        return special.softmax(scores, axis=1)

    def predict_log_proba(self, X: Any) -> Vector:
        """The logarithm of `predict_proba`, finite even where that rounds to zero.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return special.log_expit(np.column_stack([-scores, scores]))
        return special.log_softmax(scores, axis=1)

    def _mixed(
        self, l1_ratio: float, X: Matrix, y: Any, sample_weight: ArrayLike | None
    ) -> LogisticFamily:
        """The family with this share of L1."""
        option("solver", self.solver, *_SOLVERS)
        flag("dual", self.dual)
        real("intercept_scaling", self.intercept_scaling, above=0)
        labels = Labels.read(y, X.shape[0], sample_weight).weighted(self.class_weight)
        self._check_multi_class(count := len(labels.classes))
        intercept = flag("fit_intercept", self.fit_intercept)
        response = Classes(labels.codes, labels.weights, intercept, count, is_binary=count == 2)
        shrinkage = Elastic.of(self, l1_ratio, X.shape[1], outputs=response.outputs)
        standardize = flag("standardize", self.standardize)
        return LogisticFamily(X, response, shrinkage, standardize, classes=labels.classes)

    def _keep(self, family: LogisticFamily, result: Result) -> None:
        coefs = result.x.reshape(family.response.outputs, -1).copy()
        self._take(family, coefs, np.array(result._intercept or np.zeros(len(coefs))))
        self._keep_evidence([result])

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
