"""Checks the caller's arrays, and describes them to the engine without copying or changing them."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from pyasync import _core
from pyasync._inputs.limits import check_dimension
from pyasync._inputs.mapped import Mapped, copy_limit, is_large, is_large_file
from pyasync._inputs.spread import Spread
from pyasync._inputs.stacked import Stacked, block_spec
from pyasync._spec import MatrixSpec, Vector

Matrix: TypeAlias = Any
"""A contiguous array, CSC or CSR, of float64 or float32. It may share the caller's memory, and may
hold unsorted or repeated indices, which some SciPy methods rewrite in place: copy before those.
The linear estimators also take one that is `Mapped`."""


def as_matrix(values: Any, name: str, *, check: bool = True) -> Matrix:
    """`values` in a layout that the engine reads.

    With `check=False` the entries and indices are left to the solver, which checks them in its
    first pass. SciPy must not compute with such a matrix: a bad index would crash it.
    """
    if isinstance(values, Spread | Stacked):
        return values
    if not sp.issparse(values):
        values = _numeric(values, name)
    if values.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but its shape is {values.shape}")
    if 0 in values.shape:
        raise ValueError(f"{name} is empty: its shape is {values.shape}")
    check_dimension(f"the longer side of {name}", max(values.shape))
    matrix = _compressed(values, name) if sp.issparse(values) else _contiguous(values)
    if check and getattr(matrix, "format", None) == "csr":
        # In place. Only to name the column at fault does it have to be transposed.
        with suppress(ValueError):
            _core.check_matrix(transposed_spec(matrix), True)
            return matrix
    return _checked(matrix, name) if check else matrix


def as_pieces(values: Any, name: str, *, check: bool) -> Matrix:
    """As `as_matrix`, but a large array is read in pieces where a copy would be a waste.

    That is so of a file, of an array whose copy would not fit, and of one that is `check`ed here
    because it is to be read only once more.
    """
    if is_large(values) and values.ndim == 2:
        array = _numeric(values, name)
        if _is_in_place(array):
            # The engine's copies of such an array are in proportion to it.
            is_mapped = is_large_file(array) and array.nbytes > copy_limit()
        else:
            is_mapped = is_large_file(array) or 8 * array.size > copy_limit() or check
        check_dimension(f"the longer side of {name}", max(array.shape))
        values = Mapped(array) if is_mapped else array
    if not isinstance(values, Mapped):
        return as_matrix(values, name, check=check)
    return _checked(values, name) if check and values.array.dtype.kind == "f" else values


def _checked(matrix: Matrix, name: str) -> Matrix:
    try:
        _core.check_matrix(matrix_spec(matrix), True)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return matrix


def matrix_spec(matrix: Matrix) -> MatrixSpec:
    if isinstance(matrix, Spread):
        return matrix.spec
    if isinstance(matrix, Mapped | Stacked):
        return matrix.spec()
    if sp.issparse(matrix):
        return {
            "values": matrix.data,
            "indices": matrix.indices,
            "indptr": matrix.indptr,
            "shape": matrix.shape,
            "by_row": matrix.format == "csr",
        }
    return block_spec(matrix)


def transposed_spec(matrix: Matrix) -> MatrixSpec:
    """As `matrix_spec(matrix.T)`, which SciPy would not build from a malformed matrix."""
    return transposed(matrix_spec(matrix))


def transposed(spec: MatrixSpec) -> MatrixSpec:
    spec = spec | {"shape": spec["shape"][::-1], "by_row": not spec["by_row"]}
    if "spread" in spec:
        spec["spread"] = spec["spread"] | {"transposed": True}
    if layout := spec.get("mapped"):
        spec["mapped"] = layout | {"rows": layout["columns"], "columns": layout["rows"]}
    if stacked := spec.get("stacked"):
        spec["stacked"] = stacked.transposed()
    return spec


def as_vector(
    values: ArrayLike, name: str, length: int | None = None, *, infinite: bool = False
) -> Vector:
    vector = _numeric(values, name)
    if vector.ndim != 1:
        raise ValueError(f"{name} must have one dimension, but its shape is {vector.shape}")
    if length is not None and len(vector) != length:
        raise ValueError(f"{name} has {len(vector)} entries, but {length} are needed")
    vector = np.require(vector, np.float64, ["C", "A"])
    if not np.isfinite(vector).all():
        if np.isnan(vector).any():
            raise ValueError(f"{name} contains NaN")
        if not infinite:
            raise ValueError(f"{name} contains infinity")
    return vector


def as_numbers(
    values: ArrayLike, name: str, *, infinite: bool = False, negative: bool = False
) -> float | Vector:
    """One number for all, or a vector of one for each."""
    array = _numeric(values, name)
    vector = as_vector(np.atleast_1d(array), name, infinite=infinite)
    if not negative and (vector < 0).any():
        raise ValueError(f"{name} must not be negative, got {vector.min():g}")
    return float(vector[0]) if array.ndim == 0 else vector.copy()


def end_to_end(parts: Sequence[Any], counts: Sequence[int], absent: float) -> Any:
    """What shards of so many rows give for their rows: each a vector, one number, or None."""
    if not any(map(np.ndim, parts)) and len(set(parts)) == 1:
        return parts[0]
    given = (absent if part is None else part for part in parts)
    pairs = zip(given, counts, strict=True)
    return np.concatenate([np.asarray(it) if np.ndim(it) else np.full(n, it) for it, n in pairs])


def _numeric(values: Any, name: str) -> NDArray[Any]:
    if values is None:
        raise ValueError(f"{name} must hold numbers, got None")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries, which stand for NaN")
    try:
        array = np.asarray(values)
        array = array.astype(np.float64) if array.dtype.kind == "O" else array
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but its dtype is {array.dtype}")
    return array


def _is_in_place(array: NDArray[Any]) -> bool:
    """Whether the engine's fastest passes can read it as it is."""
    return array.dtype in (np.float32, np.float64) and array.flags.aligned and array.flags.forc


def _contiguous(array: NDArray[Any]) -> NDArray[Any]:
    dtype = np.float32 if array.dtype == np.float32 else np.float64
    return array if _is_in_place(array) else np.array(array, dtype, order="F")


def _compressed(matrix: Any, name: str) -> Matrix:
    if matrix.format not in ("csc", "csr"):
        matrix = _converted(matrix, name)
    matrix = copy.copy(matrix)
    matrix.data = _contiguous(_numeric(matrix.data, name))
    indices = (matrix.indices, matrix.indptr)
    if any(part.dtype.kind not in "iu" or part.ndim != 1 for part in indices):
        raise ValueError(f"{name} is a malformed sparse matrix: its indices are not integers")
    dtype = np.int32 if all(part.dtype == np.int32 for part in indices) else np.int64
    matrix.indices, matrix.indptr = (np.require(part, dtype, ["C", "A"]) for part in indices)
    return matrix


def _converted(matrix: Any, name: str) -> Matrix:
    """To CSC, after the checks that SciPy's converters leave out."""
    try:
        if matrix.format == "bsr":
            matrix = matrix.copy()
            matrix.check_format(full_check=True)
        listed = matrix.tocoo()
        checked = sp.coo_array((listed.data, (listed.row, listed.col)), shape=matrix.shape)
    except ValueError as error:
        raise ValueError(f"{name} is a malformed sparse matrix: {error}") from None
    return checked.tocsc()
