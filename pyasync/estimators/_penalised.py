"""Linear models whose fit is one member of a `Family`, which gives them paths too."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from pyasync._inputs.arrays import Matrix, Vector
from pyasync._inputs.checks import real
from pyasync.estimators._family import Family
from pyasync.estimators._linear import LinearModel


class Penalised(LinearModel):
    alpha: float
    standardize: bool
    warm_start: bool
    _scored: Any = None
    """The response of the rows that a scorer is judging, since it passes no offset or strata."""

    def _family(self, X: Matrix, y: Any, sample_weight: ArrayLike | None = None) -> Family:
        """It also takes the further keywords of `fit`."""
        raise NotImplementedError

    def _at(self, alpha: float, family: Family) -> dict[str, float]:
        """The parameters that make `fit` solve for this alpha."""
        return {"alpha": alpha}

    def _take(self, family: Family, coefs: Vector, intercepts: Vector) -> None:
        """All that predictions need, from a row of `coefs` and an intercept for each output."""
        self.coef_, self.intercept_ = coefs[0], intercepts[0]

    def _fit(self, X: Any, y: Any, sample_weight: ArrayLike | None, **more: Any) -> Self:
        solver, alpha = self._solver(), real("alpha", self.alpha)
        with self._fitting(X) as X:
            family = self._family(X, y, sample_weight, **more)
            start = self._warm_coef(
                self.warm_start, (outputs := family.response.outputs, X.shape[1])
            )
            result = family.result(alpha, solver, None if start is None else start.ravel())
        intercepts = np.array(result._intercept or [0.0] * outputs)
        self._take(family, result.x.reshape(outputs, -1).copy(), intercepts)
        self.n_iter_: Any = result.epochs
        self._keep_evidence([result])
        self._finish(family)
        solver.warn_of_misses(type(self).__name__, [result])
        return self

    def _finish(self, family: Family) -> None:
        """Learn whatever else the model keeps of its data."""
