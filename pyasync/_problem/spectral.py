"""Spectral norms: of many small blocks at once, and of one operator too large to hold."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pyasync._inputs.arrays import Matrix, Vector

Stack = NDArray[np.float64]

# Lanczos falls short by more than this share with at most this chance, whatever the spectrum.
_SHORTFALL, _CHANCE = 0.02, 1e-9
_CONVERGED = 1e-9


def largest_eigenvalue(apply: Callable[[Vector], Vector], order: int) -> float:
    """An upper bound, within about 2%, on the norm of a positive semidefinite operator.

    Lanczos approaches it from below. Once converged, its residual is added; where the top of the
    spectrum is too crowded for that, the count of steps gives the margin (Kuczyński and
    Woźniakowski, 1992, Theorem 4.2). ARPACK would have neither a bounded cost nor that margin.
    """
    from scipy.linalg import eigh_tridiagonal

    steps = math.ceil(
        (math.log(1.648 * math.sqrt(order) / _CHANCE) / math.sqrt(_SHORTFALL) + 1) / 2
    )
    vector = np.random.default_rng(0).standard_normal(order)
    vector /= np.linalg.norm(vector)
    previous, length = np.zeros(order), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    for step in range(steps):
        image = apply(vector) - length * previous
        diagonal.append(float(vector @ image))
        image -= diagonal[-1] * vector
        length = float(np.linalg.norm(image))
        (top,), ritz = eigh_tridiagonal(diagonal, beside, select="i", select_range=(step, step))
        residual = length * abs(ritz[-1, 0])
        if residual <= _CONVERGED * abs(top):
            return float(abs(top) + residual)
        beside.append(length)
        previous, vector = vector, image / length
    return float(top / (1 - _SHORTFALL))


def symmetric_norms(stack: Stack) -> Vector:
    """The norm of each symmetric matrix in a stack."""
    if stack.shape[1] == 1:
        return np.abs(stack[:, 0, 0])
    return np.abs(np.linalg.eigvalsh(stack)).max(axis=1)


def band_products(left: Matrix, right: Matrix, size: int) -> Stack:
    """`left[band] @ right[band].T` for each band of `size` rows. Both are dense, or both CSR."""
    if sp.issparse(left):
        if size == 1:
            return np.asarray(left.multiply(right).sum(axis=1)).reshape(-1, 1, 1)
        if left.nnz < 0.1 * math.prod(left.shape):
            return _sparse_band_products(left.tocoo(), right.tocoo(), size)
        left, right = left.toarray(), right.toarray()
    shape = (-1, size, left.shape[1])
    return left.reshape(shape) @ right.reshape(shape).transpose(0, 2, 1)


def _sparse_band_products(left: Matrix, right: Matrix, size: int) -> Stack:
    # Once each band has columns of its own, the whole product is block diagonal.
    rows, width = left.shape
    keys = [part.row.astype(np.int64) // size * width + part.col for part in (left, right)]
    distinct, columns = np.unique(np.concatenate(keys), return_inverse=True)
    shape = (rows, max(distinct.size, 1))
    left, right = (
        sp.csr_array((part.data, (part.row, own)), shape=shape)
        for part, own in zip((left, right), np.split(columns, [left.nnz]), strict=True)
    )
    product = (left @ right.T).tocoo()
    stack = np.zeros((rows, size))
    stack[product.row, product.col % size] = product.data
    return stack.reshape(-1, size, size)
