"""Products of the design matrix: any column of ones, and then the features less an origin."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from typing_extensions import Self

from pyasync import _core
from pyasync._inputs.arrays import Matrix, Vector, matrix_spec
from pyasync._inputs.products import engine_times
from pyasync.estimators._inference.sampling import Sampling
from pyasync.losses import LeastSquares

_SAMPLED_ROWS = 31
"""Their median is near a column's centre, whatever one far row holds."""
_ENTRIES_PER_BAND = 1 << 16
"""Entries of the clusters' sums that are multiplied at once. They stay in the cache."""
_LEAST_BAND = 512
"""With fewer rows, adding their Gram matrix to the total would take as long as forming it."""


class Gram(NamedTuple):
    matrix: Vector
    rounding: float
    """Bounds its error, as a share of the diagonal."""
    origin: Vector
    """What was in fact subtracted. Of a table that is mostly zeros, whether dense or sparse, the
    engine leaves those columns as they are that are mostly zeros too."""


def central_row(X: Matrix) -> Vector:
    sample = X[np.linspace(0, X.shape[0] - 1, _SAMPLED_ROWS).astype(np.intp)]
    return np.median(sample.toarray() if sp.issparse(X) else sample, axis=0).astype(np.float64)


@dataclass(frozen=True)
class Design:
    X: Matrix
    intercept: bool
    origin: Vector
    """Zeros without an intercept."""
    threads: int

    @classmethod
    def of(cls, X: Matrix, intercept: bool, threads: int) -> Self:
        origin = central_row(X) if intercept and X.shape[1] else np.zeros(X.shape[1])
        return cls(X, intercept, origin, threads)

    def scores(self, estimates: Vector) -> Vector:
        """The intercept among the `estimates` is that of the features as they were given."""
        products = self._times(self.X, estimates[self.intercept :])
        return products + estimates[0] if self.intercept else products

    def gram(self, weights: Vector) -> Gram:
        """With weighted rows."""
        if weights.min() < 0:
            above, below = (self.gram(it.clip(0)) for it in (weights, -weights))
            return above._replace(matrix=above.matrix - below.matrix)
        if not (width := self.X.shape[1]):
            return Gram(np.array([[weights.sum()]]), 0.0, self.origin)
        loss = LeastSquares._for_fit(self.X, np.zeros(len(weights)), weights, False)
        rows, origin = np.arange(len(weights), dtype=np.uintp), np.append(self.origin, 0.0)
        half, origin, rounding = _core.moments(loss._spec(), rows, origin, self.threads)
        # The engine's columns are the features, a target and the ones.
        half = half.reshape(width + 2, -1)
        places = np.append(np.full(int(self.intercept), width + 1), np.arange(width))
        whole = np.triu(half) + np.triu(half, 1).T
        return Gram(whole[np.ix_(places, places)], rounding, origin[:-1])

    def sums(self, weights: Vector) -> Vector:
        """Of the weighted rows."""
        total = weights.sum()
        products = self._times(self.X.T, weights)
        return np.append([total] * self.intercept, products - total * self.origin)

    def meat(self, factors: Vector, sampling: Sampling) -> Vector:
        """The Gram matrix of the rows times their `factors`, or of the clusters' sums of those."""
        if (clusters := sampling.clusters) is None:
            return self.gram(factors * factors / sampling.copies()).matrix
        members = clusters.indices
        weights = sp.csr_array((factors[members], members, clusters.indptr), clusters.shape)
        side, totals = self.X.shape[1] + self.intercept, clusters @ factors
        gram = np.zeros((side, side))
        for band, products in self._in_bands(weights):
            sums = np.empty((len(products), side))
            sums[:, : self.intercept] = totals[band, None]
            np.subtract(products, totals[band, None] * self.origin, out=sums[:, self.intercept :])
            gram += sums.T @ sums
        return gram

    def _in_bands(self, weights: sp.csr_array) -> Iterator[tuple[slice, Vector]]:
        """Some rows of `weights @ X` at a time."""
        X, (count, width) = self.X, (weights.shape[0], self.X.shape[1])
        step = max(_LEAST_BAND, _ENTRIES_PER_BAND // max(1, width))
        bands = [slice(first, first + step) for first in range(0, count, step)]
        if sp.issparse(X):
            X = X.tocsr()
            return ((band, (weights[band] @ X).toarray()) for band in bands)
        if X.flags.c_contiguous:
            # SciPy would make this copy anew for each band.
            X = np.asarray(X, np.float64)
            return ((band, weights[band] @ X) for band in bands)
        # SciPy would turn the columns into rows, which takes longer than the product.
        by_row = weights.tocsc()
        products = np.array([by_row @ column for column in X.T]).reshape(width, count).T
        return ((band, products[band]) for band in bands)

    def _times(self, X: Matrix, vector: Vector) -> Vector:
        if sp.issparse(X) or not X.size:
            return np.asarray(X @ vector)
        return engine_times(matrix_spec(X), len(X), vector, self.threads)
