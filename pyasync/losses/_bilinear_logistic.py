import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, Vector, as_matrix, as_vector
from pyasync._inputs.checks import whole
from pyasync._inputs.limits import check_dimension
from pyasync._spec import BilinearSum
from pyasync.losses._base import Samples
from pyasync.losses._rows import Rows
from pyasync.losses._stochastic import StochasticLoss


class BilinearLogistic(StochasticLoss):
    """The mean cross-entropy of the scores tr(Uⱼ Xᵢ Vⱼ) + bⱼ, one for each class j.

    x is `U` (classes, rank, height), `V` (classes, width, rank) and `b` (classes), each flattened
    in C order. The default starting point is small and random: zero is a saddle.

    Parameters
    ----------
    X : array of shape (samples, height, width), or a matrix with a flattened sample in each row
        The samples.
    y : array of labels
        The classes are its distinct values, in ascending order.
    rank : int, default 5
        Of each class's product of factors.
    shape : (height, width), optional
        Of a flattened sample. Default: a square if the row's length is one, and else a single row.

    Examples
    --------
    >>> from pyasync import Problem, losses, penalties, solve
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> problem = Problem(losses.BilinearLogistic(X / 16, y, rank=2), penalties.L1(1e-3))
    >>> print(solve(problem, tol=0, max_epochs=5).x.shape)
    (330,)
    """

    def __init__(
        self, X: Matrix, y: ArrayLike, rank: int = 5, *, shape: tuple[int, int] | None = None
    ) -> None:
        X, shape = flattened(X, shape)
        self._rows = Rows(as_matrix(X, "X"))
        self._height, self._width = _sample_shape(shape, self._rows.width)
        self._rank = whole("rank", rank, least=1)
        classes, codes = np.unique(as_vector(y, "y", len(self._rows)), return_inverse=True)
        if len(classes) < 2:
            raise ValueError("y holds only one class, but at least two classes are needed")
        if (classes % 1).any():
            raise ValueError("y must hold whole numbers, which name the classes")
        self._classes, self._labels = len(classes), codes.astype(np.float64)
        self._dim = self._classes * (self._rank * (self._height + self._width) + 1)
        check_dimension("the number of variables", self._dim)

    def _samples(self) -> Samples:
        spec: BilinearSum = {
            "kind": "bilinear",
            "rows": self._rows.spec(),
            "labels": self._labels,
            "classes": self._classes,
            "height": self._height,
            "rank": self._rank,
        }
        return Samples(spec, len(self._rows), self._rows)

    def _norm(self) -> float:
        """The root mean square of the samples' norms."""
        return math.sqrt(self._rows.squares.mean()) or 1.0

    def _start(self, seed: int) -> Vector:
        # Each factor gets a squared norm of about 4 / ‖X‖, which keeps the scores small.
        random, parts = np.random.default_rng(seed), []
        for side in (self._height, self._width):
            deviation = 2 / math.sqrt(self._norm() * self._rank * side)
            parts.append(random.normal(0, deviation, self._classes * self._rank * side))
        return np.concatenate([*parts, np.zeros(self._classes)])

    def _split(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        U, V, b = np.split(x, [self._classes * self._rank * self._height, -self._classes])
        return U.reshape(len(b), self._rank, -1), V.reshape(len(b), -1, self._rank), b


def flattened(X: Matrix, shape: tuple[int, int] | None) -> tuple[Matrix, tuple[int, int] | None]:
    """A stack of matrices as one row each, with their shape. Anything else is left as it is."""
    stack = np.asanyarray(X) if isinstance(X, list | tuple) else X
    if sp.issparse(stack) or getattr(stack, "ndim", 2) != 3:
        return X, shape
    samples, height, width = stack.shape
    if shape is not None and not np.array_equal(shape, (height, width)):
        raise ValueError(f"the samples have the shape {(height, width)}, but {shape} is expected")
    return np.asanyarray(stack).reshape(samples, height * width), (height, width)


def _sample_shape(shape: tuple[int, int] | None, size: int) -> tuple[int, int]:
    if shape is None:
        side = math.isqrt(size)
        return (side, side) if side * side == size else (1, size)
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be a pair (height, width), got {shape!r}")
    height, width = (whole("each side of shape", side, least=1) for side in shape)
    if height * width != size:
        raise ValueError(f"a row of X has {size} entries, which do not fill the shape {shape}")
    return height, width
