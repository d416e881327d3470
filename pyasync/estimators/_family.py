"""The elastic nets of one data set, for every alpha: their grid, and their solution in turn."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyasync import _core
from pyasync._inputs.arrays import Matrix, Vector, as_matrix, as_numbers
from pyasync._inputs.checks import fraction, real, whole
from pyasync._problem import Problem
from pyasync._result import Result
from pyasync.estimators._inputs import checked, total_weight
from pyasync.estimators._regressor import mean_squares
from pyasync.estimators._solver import Fits, Solver
from pyasync.losses import LeastSquares
from pyasync.penalties import ElasticNet, GroupL2
from pyasync.penalties._base import Penalty, weighted
from pyasync.penalties._separable import Separable

_FREE_TOL = 1e-12
"""For the unpenalised columns' own fit, whose error goes straight into the largest alpha."""


@dataclass(frozen=True)
class Family:
    X: Matrix
    y: Vector
    sample_weight: float | Vector
    intercept: bool
    penalty_weights: Vector | None
    positive: bool

    def solve(
        self, alphas: Vector, l1_ratio: float, solver: Solver, x0: Vector | None = None
    ) -> Fits:
        penalties = [
            self._penalty(alpha, l1_ratio, self.penalty_weights) for alpha in alphas.tolist()
        ]
        return solver.path(self._problem(), penalties, x0)

    def result(
        self, alpha: float, l1_ratio: float, solver: Solver, x0: Vector | None = None
    ) -> Result:
        problem = self._problem()
        problem.penalty = self._penalty(alpha, l1_ratio, self.penalty_weights)
        return replace(solver, checkpoint=None).solve(problem, x0)

    def grid(
        self, alphas: int | ArrayLike, eps: float, l1_ratio: float, solver: Solver
    ) -> tuple[Vector, Vector | None]:
        """The alphas in descending order and, if it is known, the answer for the first."""
        l1_ratio = fraction("l1_ratio", l1_ratio)
        if not isinstance(alphas, Integral):
            if np.ndim(alphas) != 1 or np.size(alphas) == 0:
                raise ValueError(f"alphas must be a count or a list of values, got {alphas!r}")
            return np.sort(as_numbers(alphas, "alphas"))[::-1].copy(), None
        count, eps = whole("alphas", alphas, least=1), real("eps", eps, above=0)
        if eps > 1:
            raise ValueError(f"eps, the last alpha over the first, must be at most 1, got {eps}")
        if l1_ratio == 0:
            raise ValueError("no alpha zeroes a model with l1_ratio=0: give the values of alphas")
        largest, start = self._largest_l1(solver)
        if largest == 0:
            return np.full(count, np.finfo(np.float64).resolution), start
        return largest / l1_ratio * np.geomspace(1, eps, count), start

    def _largest_l1(self, solver: Solver) -> tuple[float, Vector]:
        """The least L1 strength that zeroes every penalised coefficient, and the model there."""
        problem, weights = self._problem(), self.penalty_weights
        x = np.zeros(problem.loss._dim)
        if weights is not None and not weights.all():
            problem.penalty = self._penalty(1.0, 1.0, np.where(weights == 0, 0.0, np.inf))
            tight = replace(solver.run, tol=_FREE_TOL)
            x = replace(solver, run=tight, verbose=False).solve(problem).x
        gradient = _core.gradient(problem._spec(), x, solver.on._budget())
        if not np.isfinite(gradient).all():
            checked(self.X)
            raise ValueError("X and y are too large: their products overflow")
        pulls = self._pulls(gradient)
        if weights is not None:
            pulls = pulls[weights > 0] / weights[weights > 0]
        return float(pulls.max(initial=0)), x

    def _pulls(self, gradient: Vector) -> Vector:
        """How strongly the loss draws each feature away from zero."""
        return -gradient if self.positive else np.abs(gradient)

    def _problem(self) -> Problem:
        return Problem(mean_squares(self.X, self.y, self.sample_weight, self.intercept))

    def _penalty(self, alpha: float, l1_ratio: float, weights: Vector | None) -> Penalty:
        if weights is None:  # `grid` has checked the numbers, which takes as long as a small solve
            return Separable(
                alpha * l1_ratio, alpha * (1 - l1_ratio), 0.0 if self.positive else -np.inf
            )
        return ElasticNet(alpha, l1_ratio, weights=weights, positive=self.positive)


class JointFamily(Family):
    """Several targets that share their features, as one group Lasso on X ⊗ I.

    The L2 term is a row for each variable below that, which `solve` weighs.
    """

    def solve(
        self, alphas: Vector, l1_ratio: float, solver: Solver, x0: Vector | None = None
    ) -> Fits:
        if l1_ratio == 1:
            return super().solve(alphas, l1_ratio, solver, x0)
        problem, results = self._problem(), []
        assert isinstance(problem.loss, LeastSquares)
        for alpha in alphas:
            ridge = weighted(alpha * (1 - l1_ratio), self.penalty_weights)
            problem.loss._weights = self._row_weights(np.where(np.isinf(ridge), 0.0, ridge))
            penalty = self._penalty(alpha, l1_ratio, self.penalty_weights)
            results.append(solver.path(problem, [penalty], x0))
            x0 = results[-1].coefs[0]
        return Fits.joined(results)

    def _pulls(self, gradient: Vector) -> Vector:
        pulls = super()._pulls(gradient).reshape(self.X.shape[1], -1)
        return np.hypot.reduce(np.maximum(pulls, 0), axis=1)

    def _problem(self) -> Problem:
        n_targets, dtype = self.y.shape[1], self.X.dtype
        repeated = sp.kron(checked(self.X), sp.eye_array(n_targets, dtype=dtype), "csc")
        ridge = sp.eye_array(repeated.shape[1], dtype=dtype, format="csc")
        matrix = as_matrix(sp.vstack([repeated, ridge], "csc"), "X", check=False)
        targets = np.concatenate([self.y.ravel(), np.zeros(matrix.shape[1])])
        loss = LeastSquares._for_fit(matrix, targets, self._row_weights(0.0), False)
        return Problem(loss, GroupL2(), block_size=n_targets)

    def _row_weights(self, ridge: float | Vector) -> Vector:
        n_samples, n_features = self.X.shape
        shares = self.sample_weight / total_weight(self.sample_weight, n_samples)
        parts = [np.broadcast_to(shares, n_samples), np.broadcast_to(ridge, n_features)]
        return np.repeat(np.concatenate(parts), self.y.shape[1])

    def _penalty(self, alpha: float, l1_ratio: float, weights: Vector | None) -> Penalty:
        return GroupL2(alpha * l1_ratio, weights=weights, positive=self.positive)
