"""The checks that every format shares: size, shape, type and finite values."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from pyasync._inputs.limits import check_bytes, check_dimension
from pyasync.io._columns import Columns
from pyasync.io._data import Data, Options

# A fit holds at least four float64 vectors as long as each side of its matrix.
_BYTES_PER_ROW_OR_COLUMN = 32


def check_size(shape: tuple[int, int], entries: int | None = None) -> None:
    """Refuse a matrix beyond the limits. `entries` counts what a sparse one stores."""
    check_dimension("the number of rows", shape[0])
    check_dimension("the number of columns", shape[1])
    stored = 8 * math.prod(shape) if entries is None else 12 * entries
    needed = stored + _BYTES_PER_ROW_OR_COLUMN * sum(shape)
    check_bytes(needed, f"a matrix of {shape[0]:,} by {shape[1]:,}")


def split_matrix(matrix: Any, options: Options) -> Data:
    """Check a matrix without column names, and take the target and dropped columns from it."""
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"the matrix holds {matrix.dtype}, not real numbers")
    if matrix.ndim == 0 or 0 in matrix.shape:
        raise ValueError(f"the file holds no matrix: its shape is {matrix.shape}")
    if matrix.ndim > 2:
        raise ValueError(
            f"the array has shape {matrix.shape}; save one row a sample, by .reshape(len(X), -1)"
        )
    if sparse.issparse(matrix):
        matrix = matrix if matrix.format == "csc" else sparse.csr_array(matrix)
        matrix.sum_duplicates()
    else:
        matrix = matrix.reshape(len(matrix), -1)
        check_size(matrix.shape)
    single = matrix.dtype.kind == "f" and matrix.dtype.itemsize == 4
    with np.errstate(over="ignore"):
        matrix = matrix.astype(np.float32 if single else np.float64, copy=False)
    check_finite(matrix)
    if options.target is None and not options.drop:
        return Data(matrix)

    left_out, target = Columns(matrix.shape[1], None).left_out(options)
    keep = np.ones(matrix.shape[1], dtype=bool)
    keep[list(left_out)] = False
    y = None if target is None else dense_column(matrix[:, [target]])
    return Data(matrix[:, keep], y)


def dense_column(matrix: Any) -> np.ndarray:
    return (matrix.toarray() if sparse.issparse(matrix) else matrix).ravel()


def check_finite(matrix: Any, rows: Any = None, columns: Any = None) -> None:
    """`rows` and `columns` are their numbers in the file, where the matrix is a part of it."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    # NaN and infinity show in the extremes, which need no mask as large as the matrix.
    if np.isfinite([values.min(initial=0), values.max(initial=0)]).all():
        return
    entries = sparse.csr_array(matrix).tocoo()
    first = np.flatnonzero(~np.isfinite(entries.data))[0]
    row, column = entries.row[first], entries.col[first]
    row, column = (row, column) if rows is None else (rows[row], columns[column])
    raise ValueError(
        f"row {row + 1}, column {column + 1} holds {entries.data[first]}; "
        "every value must be finite"
    )
