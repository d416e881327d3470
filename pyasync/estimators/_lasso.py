from typing import Any

from numpy.typing import ArrayLike

from pyasync.estimators._docstrings import documented
from pyasync.estimators._elastic_net import ElasticNet
from pyasync.estimators._path import lasso_path
from pyasync.estimators._solver import MAX_ITER
from pyasync.executors._base import Executor


@documented
class Lasso(ElasticNet):
    """Least squares with an L1 penalty, on every core, with a certificate.

    Minimises ‖y − Xw − b‖² / (2·n_samples) + alpha·‖w‖₁.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients w, in the data's units. With several targets, each is fitted on its own,
        and the next four attributes have an entry for each.
    intercept_, dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> from pyasync import Lasso
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = Lasso(alpha=0.5).fit(X, y)
    >>> print(model.coef_.round())
    [  0.   0. 471. 137.   0.   0. -58.   0. 408.   0.]
    >>> print(model.dual_gap_ <= 1e-4 * model.result_.objective)
    True
    """

    path = staticmethod(lasso_path)  # type: ignore[assignment]

    def __init__(
        self,
        alpha: float = 1.0,
        *,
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
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            positive=positive,
            penalty_weights=penalty_weights,
            standardize=standardize,
            bounds=bounds,
            warm_start=warm_start,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            on=on,
            random_state=random_state,
            verbose=verbose,
            precompute=precompute,
            copy_X=copy_X,
            selection=selection,
        )
