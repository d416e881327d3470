from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.checks import fraction
from pyasync.estimators._cross_validated import DEFAULT_COUNT, CrossValidated
from pyasync.estimators._docstrings import documented
from pyasync.estimators._path import enet_path
from pyasync.estimators._solver import MAX_ITER
from pyasync.executors._base import Executor


@documented
class ElasticNetCV(CrossValidated):
    """`ElasticNet` with alpha and `l1_ratio` chosen by cross-validation along paths.

    Parameters
    ----------
    l1_ratio : float or list of float
        The values to try. With 0 among them, `alphas` must list its values.

    Attributes
    ----------
    l1_ratio_ : float
        The chosen ratio. With several to try, `mse_path_` and a default `alphas_` gain a first
        axis for them.
    alpha_, alphas_
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        Held-out errors. The attributes below describe the last fit, on all the rows.
    coef_, intercept_, dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import ElasticNetCV
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> print(ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9]).fit(X, y).l1_ratio_)
    0.9
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = DEFAULT_COUNT,
        n_alphas: int | None = None,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        standardize: bool = False,
        bounds: tuple[Any, Any] | None = None,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        on: Executor | None = None,
        random_state: Any = None,
        verbose: int = 0,
        precompute: bool | str | ArrayLike = "auto",
        copy_X: bool = True,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.standardize = standardize
        self.bounds = bounds
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.on = on
        self.random_state = random_state
        self.verbose = verbose
        self.precompute = precompute
        self.copy_X = copy_X
        self.selection = selection

    def _l1_ratios(self) -> list[float]:
        if np.size(self.l1_ratio) == 0:
            raise ValueError("l1_ratio is empty")
        return [fraction("l1_ratio", ratio) for ratio in np.atleast_1d(self.l1_ratio).tolist()]
