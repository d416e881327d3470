"""Models that predict from `X @ coef_.T + intercept_`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_is_fitted

from pyasync._inputs.arrays import Matrix, Vector, as_vector
from pyasync._result import Result
from pyasync.estimators._base import Estimator
from pyasync.estimators._inputs import flag
from pyasync.estimators._solver import shortfall

_ENTRIES_PER_BAND = 1 << 18


class LinearModel(Estimator):
    coef_: Any
    intercept_: Any

    def _scores(self, X: Any) -> Vector:
        check_is_fitted(self)
        coef = self._dense_coef()
        return times(self._new_data(X, coef.shape[-1]), coef.T) + self.intercept_

    def _dense_coef(self) -> Vector:
        return self.coef_.toarray() if sp.issparse(self.coef_) else np.asarray(self.coef_)

    def _warm_coef(self, warm_start: object, shape: tuple[int, int]) -> Vector | None:
        """The last fit's coefficients, if they are wanted and suit this one."""
        if not flag("warm_start", warm_start) or not hasattr(self, "coef_"):
            return None
        coef = np.atleast_2d(self._dense_coef())
        return as_vector(coef.ravel(), "coef_").reshape(shape) if coef.shape == shape else None

    def _keep_evidence(self, results: Sequence[Result]) -> None:
        gaps = [shortfall(result) for result in results]
        self.result_: Any = results[0] if len(results) == 1 else list(results)
        self.dual_gap_: Any = gaps[0] if len(results) == 1 else np.array(gaps)


def times(X: Matrix, coef: Vector) -> Vector:
    """`X @ coef` in float64, for a checked `X`, without widening all of a float32 `X` at once."""
    if not isinstance(X, np.ndarray) or X.dtype == np.float64:
        return X @ coef
    rows = max(1, _ENTRIES_PER_BAND // max(1, X.shape[1]))
    return np.concatenate([X[first : first + rows] @ coef for first in range(0, len(X), rows)])
