from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, Vector, as_matrix, as_vector
from pyasync._spec import PhaseRetrievalSum
from pyasync.losses._base import Samples
from pyasync.losses._rows import Rows
from pyasync.losses._stochastic import StochasticLoss

# The median of a squared standard normal variable.
_MEDIAN_SQUARE = 0.4549
# A squared magnitude of this many times the mean is four standard deviations out.
_OUTLIER = 16
_SPECTRAL_STEPS, _SPECTRAL_TOL = 40, 3e-3

_Product = Callable[[Vector], Vector]


class PhaseRetrieval(StochasticLoss):
    """The mean of abs((aᵢ·x)² − bᵢ²), which recovers x from magnitudes, up to its sign.

    Some magnitudes may be grossly wrong. The default starting point is a spectral estimate.

    Parameters
    ----------
    A : array or sparse matrix
        A C-ordered array or CSR matrix of float32 or float64 is used in place. Subgradients of a
        float32 array are computed in float32.
    b : array of shape (rows,)
        The magnitudes of Ax.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, executors, losses, solve
    >>> A = np.random.default_rng(0).standard_normal((200, 3))
    >>> loss = losses.PhaseRetrieval(A, abs(A @ [1, 2, 3]))
    >>> print(abs(solve(Problem(loss), on=executors.Threads(1)).x).round(2))
    [1. 2. 3.]
    """

    def __init__(self, A: Matrix, b: ArrayLike) -> None:
        self._rows = Rows(as_matrix(A, "A"))
        self._b = as_vector(b, "b", len(self._rows))
        if self._b.min() < 0:
            raise ValueError(f"b must hold magnitudes, but holds {self._b.min():g}")
        if self._b.max() > 1e150:
            raise ValueError("b holds values too large to square in float64")
        if not self._rows.squares.any():
            raise ValueError("A is zero, so the magnitudes say nothing about x")
        self._dim = self._rows.width

    def _samples(self) -> Samples:
        spec: PhaseRetrievalSum = {
            "kind": "phase-retrieval",
            "rows": self._rows.spec(),
            "b": self._b,
        }
        return Samples(spec, len(self._rows), self._rows)

    def _start(self, seed: int, threads: int = 1) -> Vector:
        """The direction that rows of large magnitude favour, scaled to explain the magnitudes.

        Rows get the bounded weights of Mondelli and Montanari, and gross outliers none.
        """
        squares, dim = self._rows.squares, self._dim
        inverse = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
        ratios = self._b * np.sqrt(inverse)
        if not ratios.any():
            return np.zeros(dim)
        y = _MEDIAN_SQUARE * np.minimum(ratios / np.median(ratios[ratios > 0]), 1e6) ** 2
        weights = (y < _OUTLIER) * (y - 1) / (y + np.sqrt(max(2 * len(y) / dim, 2)) - 1)
        # With few rows their second moment is mostly noise, so it is drawn towards the identity.
        ridge = 8 * dim / len(y)
        directions = _leading_directions(
            lambda v: self._rows.weighted_moment(dim * weights * inverse, v, threads),
            lambda v: self._rows.weighted_moment(dim * inverse, v, threads) + ridge * v,
            np.random.default_rng(seed).standard_normal(dim),
        )
        return min(map(self._fitted, directions), key=lambda fit: fit[0])[1]

    def _fitted(self, direction: Vector) -> tuple[float, Vector]:
        """The multiple of `direction` that matches the median magnitude, after its misfit."""
        direction = direction / np.linalg.norm(direction) * (np.sign(direction.sum()) or 1)
        seen = np.abs(self._rows.matrix @ direction.astype(self._rows.matrix.dtype))
        if not seen.any():
            return np.inf, direction
        factor = np.median(self._b[self._b > 0]) / np.median(seen[seen > 0])
        return float(np.abs(factor * seen - self._b).mean()), factor * direction


def _leading_directions(top: _Product, bottom: _Product, guess: Vector) -> list[Vector]:
    """Roughly maximises vᵀ top v / vᵀ bottom v, in a basis that grows by each residual.

    The second direction maximises vᵀ bottom v. Where the columns are far from centred, it explains
    most of the magnitudes.
    """
    from scipy.linalg import eigh

    basis, tops, bottoms = (np.empty((0, len(guess))) for _ in range(3))
    residual = bottom(guess)
    for _ in range(min(_SPECTRAL_STEPS, len(guess))):
        new = residual / np.linalg.norm(residual)
        basis = np.vstack([basis, new])
        tops, bottoms = np.vstack([tops, top(new)]), np.vstack([bottoms, bottom(new)])
        values, vectors = eigh(basis @ tops.T, basis @ bottoms.T)
        best = vectors[:, -1]
        residual = best @ tops - values[-1] * (best @ bottoms)
        residual -= basis @ residual @ basis
        if np.linalg.norm(residual) <= _SPECTRAL_TOL * np.linalg.norm(best @ bottoms):
            break
    return [best @ basis, eigh(basis @ bottoms.T)[1][:, -1] @ basis]
