from typing import Any

from numpy.typing import ArrayLike

from pyasync.estimators._cross_validated import DEFAULT_COUNT, CrossValidated
from pyasync.estimators._path import lasso_path
from pyasync.estimators._solver import MAX_ITER
from pyasync.executors._base import Executor


class LassoCV(CrossValidated):
    """`Lasso` with alpha chosen by cross-validation along a path.

    Parameters
    ----------
    eps : float, default 1e-3
        The last alpha of a default grid, over its first.
    alphas : int or array, default 100
        The values to try, or how many to space geometrically, down from the smallest alpha that
        zeroes every penalised coefficient.
    n_alphas : int, optional
        Another way to say how many. A list in `alphas` takes precedence.
    cv : int, splitter or iterable of (train, test), default 5 folds

    The other parameters are those of `Lasso`.

    Attributes
    ----------
    alpha_ : float
    alphas_ : ndarray of shape (n_alphas,), descending
    mse_path_ : ndarray of shape (n_alphas, n_folds)

    The attributes of `Lasso` describe the last fit, on all the rows.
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
