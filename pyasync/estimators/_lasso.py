from typing import Any

from numpy.typing import ArrayLike

from pyasync.estimators._elastic_net import ElasticNet
from pyasync.estimators._path import lasso_path
from pyasync.estimators._solver import MAX_ITER
from pyasync.executors._base import Executor


class Lasso(ElasticNet):
    """Least squares with an L1 penalty, on every core, with a certificate.

    Minimises ‖y − Xw − b‖² / (2·n_samples) + alpha·‖w‖₁.

    Parameters
    ----------
    alpha : float, default 1.0
    fit_intercept : bool, default True
        The intercept b is not penalised, and sparse data stays sparse.
    positive : bool, default False
        Constrain w ≥ 0.
    penalty_weights : array of shape (n_features,), optional
        Multiplies each feature's penalty: 0 leaves it free, and infinity drops it.
    standardize : bool, default False
        Penalise as if each column had unit variance. `coef_` stays in the data's units.
    bounds : (lower, upper), optional
        Limits on the coefficients, in the data's units. Each side is a number, an array of shape
        (n_features,), or None.
    warm_start : bool, default False
        Start from the last `coef_`, if its shape suits the data.
    tol : float, default 1e-4
        Stop once the duality gap is at most `tol` times the objective. Where there is no gap, as
        with `alpha=0`, it bounds relative stationarity.
    max_iter : int, default 10000
        The most epochs. Reaching it before `tol` raises `ConvergenceWarning`.
    n_jobs : int, optional
        The most threads. By default every core that the process may use, and fewer where the
        problem is too small to gain.
    on : one of `pyasync.executors`, optional
        In place of `n_jobs`. Under `MPI()`, every rank calls `fit`, and gets the whole model.
    random_state : int, RandomState or Generator, optional
        Orders the updates. With `n_jobs=1`, the same seed gives the same bits.
    verbose : int, default 0
        Show a progress bar with the gap.
    precompute, copy_X, selection
        These steer scikit-learn's solver, and have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        An upper bound on the objective's excess over its minimum, or else stationarity.
    n_iter_ : int or list of int
    result_ : Result or list of Result
    n_features_in_ : int
    feature_names_in_ : ndarray, if `X` had column names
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
