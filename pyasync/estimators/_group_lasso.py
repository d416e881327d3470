from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from pyasync._blocks import Blocks
from pyasync._problem import Problem
from pyasync.estimators._inputs import flag, read_penalty_weights
from pyasync.estimators._regressor import PenalisedRegressor
from pyasync.estimators._solver import MAX_ITER
from pyasync.losses import LeastSquares
from pyasync.penalties import GroupL2


class GroupLasso(PenalisedRegressor):
    """Least squares that keeps or drops whole groups of features.

    Minimises ‖y − Xw − b‖² / (2·n_samples) + alpha · Σ_g ‖w_g‖.

    Parameters
    ----------
    groups : int or lists of column indices, default 1
        A size, for consecutive groups of which the last may be shorter; or lists that hold every
        column once.
    alpha : float, default 1.0
    penalty_weights : array of shape (n_groups,), optional
        Multiplies each group's norm: 0 leaves it free, and infinity drops it. By default the norms
        are not weighted by the groups' sizes.

    The other parameters, and the attributes, are those of `Lasso`.
    """

    def __init__(
        self,
        groups: int | Iterable[ArrayLike] = 1,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        warm_start: bool = False,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.warm_start = warm_start
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _problem(self, loss: LeastSquares) -> Problem:
        if isinstance(self.groups, Iterable):
            blocks = Blocks.listed(loss._dim, self.groups, "groups")
        else:
            blocks = Blocks.of_size(loss._dim, self.groups, "groups")
        weights = read_penalty_weights(self.penalty_weights, len(blocks), "group")
        penalty = GroupL2(self.alpha, weights=weights, positive=flag("positive", self.positive))
        return Problem(loss, penalty, blocks=blocks)
