"""Products that the engine makes, on its own threads and of any matrix that it can read."""

import numpy as np

from pyasync import _core
from pyasync._spec import MatrixSpec, Vector


def engine_times(matrix: MatrixSpec, rows: int, coefs: Vector, threads: int) -> Vector:
    """As `matrix @ coefs`, for a matrix of so many `rows`."""
    vectors = np.ascontiguousarray(coefs.T, np.float64).ravel()
    padded = _core.products(matrix, vectors, threads).reshape(rows, -1)
    return padded[:, 0] if coefs.ndim == 1 else padded[:, : coefs.shape[1]]
