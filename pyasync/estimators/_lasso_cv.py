from typing import Any

from numpy.typing import ArrayLike

from pyasync.estimators._cross_validated import CrossValidated
from pyasync.estimators._solver import MAX_ITER


class LassoCV(CrossValidated):
    """`Lasso` with alpha chosen by cross-validation along a path.

    Parameters
    ----------
    eps : float, default 1e-3
        The last alpha of a default grid, over its first.
    alphas : int or array, default 100
        The values to try, or how many to space geometrically, down from the smallest alpha that
        zeroes every penalised coefficient.
    cv : int, splitter or iterable of (train, test), default 5 folds

    The other parameters are those of `Lasso`.

    Attributes
    ----------
    alpha_ : float
    alphas_ : ndarray of shape (n_alphas,), descending
    mse_path_ : ndarray of shape (n_alphas, n_folds)

    The attributes of `Lasso` describe the last fit, on all the rows.
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike = 100,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
