from typing import Any

from numpy.typing import ArrayLike

from pyasync.estimators._cross_validated import DEFAULT_COUNT, CrossValidated
from pyasync.estimators._docstrings import documented
from pyasync.estimators._path import lasso_path
from pyasync.estimators._solver import MAX_ITER
from pyasync.executors._base import Executor


@documented
class LassoCV(CrossValidated):
    """`Lasso` with alpha chosen by cross-validation along a path.

    Attributes
    ----------
    alpha_, alphas_
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        Held-out errors. The attributes below describe the last fit, on all the rows.
    coef_, intercept_, dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import LassoCV
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = LassoCV().fit(X, y)
    >>> print(model.mse_path_.shape, f"{model.score(X, y):.2f}")
    (100, 5) 0.52
    """

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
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
