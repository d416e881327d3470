from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync._inputs.arrays import Matrix
from pyasync._inputs.checks import fraction, option, real
from pyasync._inputs.warn import warn
from pyasync.estimators._docstrings import documented
from pyasync.estimators._family import Family
from pyasync.estimators._logistic_model import LogisticModel
from pyasync.estimators._ranks import on_ranks
from pyasync.estimators._solver import MAX_ITER
from pyasync.executors._base import Executor


@documented
class LogisticRegression(LogisticModel):
    """Logistic regression with an L1, L2 or elastic-net penalty; multinomial for several classes.

    Minimises the mean log loss plus (l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²) / (C·S), where S is the
    number of rows, or their total weight.

    Parameters
    ----------
    C : float
        The inverse of the penalty's strength. Infinity means no penalty.
    penalty : {"l1", "l2", "elasticnet"} or None
        "l1" and "l2" overrule `l1_ratio`, and None overrules `C`. The default, which scikit-learn
        spells "deprecated", leaves the penalty to those two.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        All those in `y`. With an intercept, one that has no weight gets zero coefficients and an
        intercept so low that its probability is negligible.
    coef_ : ndarray of shape (n_classes, n_features)
        With two classes, one row that favours the second.
    intercept_ : ndarray of shape (n_classes,)
        One for each row of `coef_`.
    n_iter_ : ndarray of shape (1,)
        The epochs that the fit took.
    dual_gap_, result_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import LogisticRegression
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> model = LogisticRegression(C=1.0).fit(X, y)
    >>> print(model.predict_proba(X[:1]).round(2))
    [[0.98 0.02 0.  ]]
    """

    def __init__(
        self,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        *,
        fit_intercept: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: ArrayLike | None = None,
        standardize: bool = False,
        bounds: tuple[Any, Any] | None = None,
        warm_start: bool = False,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        on: Executor | None = None,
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
        self.standardize = standardize
        self.bounds = bounds
        self.warm_start = warm_start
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

    @on_ranks
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to the labels `y`.

        Returns
        -------
        self
            The fitted estimator.
        """
        solver = self._solver()
        with self._fitting(X) as X:
            strength, l1_ratio = self._penalty_terms()
            family = replace(self._mixed(l1_ratio, X, y, sample_weight), is_summed=True)
            start = self._warm_coef(self.warm_start, (family.response.outputs, X.shape[1]))
            is_same = np.array_equal(getattr(self, "classes_", family.classes), family.classes)
            x0 = start.ravel() if start is not None and is_same else None
            result = family.result(strength, solver, x0)
        self._keep(family, result)
        self.n_iter_ = np.array([result.epochs])
        solver.warn_of_misses(type(self).__name__, [result])
        return self

    def _family(self, X: Matrix, y: Any, sample_weight: ArrayLike | None = None) -> Family:
        if self.penalty is None:
            raise ValueError("penalty=None leaves no penalty to vary along a path")
        return self._mixed(self._penalty_terms()[1], X, y, sample_weight)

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
        warn(message, UserWarning)
