from typing import Any

from numpy.typing import ArrayLike

from pyasync.estimators._docstrings import documented
from pyasync.estimators._path import enet_path
from pyasync.estimators._regressor import PenalisedRegressor
from pyasync.estimators._shrinkage import Elastic
from pyasync.estimators._solver import MAX_ITER, Solver
from pyasync.estimators._steering import check_steering
from pyasync.executors._base import Executor


@documented
class ElasticNet(PenalisedRegressor):
    """Least squares with an L1 and an L2 penalty, on every core, with a certificate.

    Minimises ‖y − Xw − b‖² / (2·n_samples) + alpha · (l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²).

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients w, in the data's units. With several targets, each is fitted on its own,
        and the next four attributes have an entry for each.
    intercept_, dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import ElasticNet
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNet(alpha=1.0, l1_ratio=0.5, standardize=True).fit(X, y)
    >>> print(f"{model.score(X, y):.2f}")
    0.48
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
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
        precompute: bool | str | ArrayLike = False,
        copy_X: bool = True,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.positive = positive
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
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    def _solver(self) -> Solver:
        check_steering(self.precompute, self.copy_X, self.selection)
        return super()._solver()

    def _shrinkage(self, n_features: int) -> Elastic:
        return Elastic.of(self, self.l1_ratio, n_features)
