from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync import penalties
from pyasync._inputs.arrays import Matrix, Vector
from pyasync._inputs.checks import option, real
from pyasync._result import Result
from pyasync.estimators._classifier import Classifier
from pyasync.estimators._inputs import flag, read_penalty_weights
from pyasync.estimators._joint_start import joint_starts
from pyasync.estimators._labels import Labels
from pyasync.estimators._machine import Machine
from pyasync.estimators._side_by_side import side_by_side
from pyasync.estimators._solver import MAX_ITER, Solver


class LinearSVC(Classifier):
    """A linear support vector machine; one class against the rest where there are several.

    Minimises ½‖w‖² or ‖w‖₁, plus C · Σ max(0, 1 − yᵢ(xᵢ·w + b)) or C times the sum of its squares.

    Parameters
    ----------
    penalty : {"l2", "l1"}, default "l2"
    loss : {"squared_hinge", "hinge"}, default "squared_hinge"
        The hinge needs `penalty="l2"` and no `penalty_weights`.
    dual : "auto" or bool, default "auto"
        Which problem is tried first; the model is the same. "auto" takes the dual for the hinge,
        and for an L2 penalty with fewer rows than features.
    C : float, default 1.0
    fit_intercept : bool, default True
        The intercept is the coefficient of a constant feature, penalised like the others.
    intercept_scaling : float, default 1
        The value of that feature. The larger it is, the less the intercept is penalised.
    class_weight : dict or "balanced", optional
        Multiplies C for each class. With several classes it does so only in that class's own fit.
    multi_class : "ovr"
        Crammer and Singer's joint model is not supported.

    The other parameters are those of `Lasso`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_features) for two classes, else (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,); 0.0 without `fit_intercept`
    n_iter_ : int
        The most epochs that any class took.
    dual_gap_ : float or ndarray of shape (n_classes,)
    result_ : Result or list of Result
        Its `x` and `objective` are those of the problem above, even where the dual was solved.
        With an intercept, `x` ends with the constant feature's coefficient.
    n_features_in_, feature_names_in_ : as in `Lasso`
    """

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: bool | str = "auto",
        C: float = 1.0,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: ArrayLike | None = None,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        multi_class: str = "ovr",
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.dual = dual
        self.C = C
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.penalty_weights = penalty_weights
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.multi_class = multi_class

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to the labels `y`. `X` and `sample_weight` are as in `Lasso.fit`."""
        solver, intercept = self._solver(), flag("fit_intercept", self.fit_intercept)
        option("multi_class", self.multi_class, "ovr")
        with self._fitting(X) as X:
            n_samples, n_features = X.shape
            dual, labels = self._is_dual(X), Labels.read(y, n_samples, sample_weight)
            weights = read_penalty_weights(self.penalty_weights, n_features)
            scaling = None
            if intercept:
                scaling = real("intercept_scaling", self.intercept_scaling, above=0)
                # Rounded as if X held it, which is what stored checkpoints were made with.
                scaling = float(X.dtype.type(scaling))
                weights = None if weights is None else np.append(weights, 1.0)
            penalty = penalties.ElasticNet(1.0, float(self.penalty == "l1"), weights=weights)
            by_class = labels.class_weights(self.class_weight)
            labels = replace(labels, weights=real("C", self.C, above=0) * labels.weights)
            starts = None
            if dual:
                own = np.ones(len(labels.classes)) if by_class is None else by_class
                starts = joint_starts(X, scaling, labels, own, self.loss != "hinge", solver)

            def fit_class(code: int, solver: Solver) -> Result:
                start = starts[code] if starts else None
                machine = Machine(X, scaling, self.loss, penalty, dual, solver, start)
                return machine.solve(labels.signs(code), _costs(labels, by_class, code))

            codes = [1] if len(labels.classes) == 2 else range(len(labels.classes))
            results = side_by_side(fit_class, codes, solver, X)
        self.classes_ = labels.classes
        self.coef_ = np.array([result.x[:n_features] for result in results])
        self.intercept_ = 0.0 if scaling is None else scaling * np.array([r.x[-1] for r in results])
        self.n_iter_ = max(result.epochs for result in results)
        self._keep_evidence(results)
        solver.warn_of_misses(type(self).__name__, results)
        return self

    def _is_dual(self, X: Matrix) -> bool:
        hinge = option("loss", self.loss, "squared_hinge", "hinge") == "hinge"
        l1 = option("penalty", self.penalty, "l2", "l1") == "l1"
        primal_only = l1 or self.penalty_weights is not None
        if isinstance(self.dual, str):
            option("dual", self.dual, "auto", otherwise="True, False")
            dual = hinge or (not primal_only and X.shape[0] < X.shape[1])
        else:
            dual = flag("dual", self.dual)
        if primal_only and (hinge or dual):
            first = "penalty='l1'" if l1 else "penalty_weights"
            second = "loss='hinge'" if hinge else "dual=True"
            raise ValueError(f"the combination of {first} and {second} is not supported")
        if hinge and not dual:
            raise ValueError("the combination of loss='hinge' and dual=False is not supported")
        return dual


def _costs(labels: Labels, by_class: Vector | None, code: int) -> float | Vector:
    """What multiplies each row's loss when the class `code` is set against the rest."""
    if by_class is None:
        return labels.weights
    if len(by_class) == 2:
        return labels.weights * by_class[labels.codes]
    return labels.weights * np.where(labels.codes == code, by_class[code], 1.0)
