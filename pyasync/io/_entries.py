"""A sparse matrix whose entries arrive in pieces, in any order."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from pyasync import _core
from pyasync._inputs.limits import MAX_DIMENSION
from pyasync.io._matrix import check_size

# Rows, columns and values, counted from 0 in the file's own matrix.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

_PIECE = 1 << 16
"""Entries whose temporaries stay in the cache."""


def gather(pieces: Iterable[Entries], shape: tuple[int, int], most: int, dtype: type) -> Any:
    """CSC if they come column by column, and else CSR. There is room for `most` from the start."""
    # Pages cost nothing until they are written.
    kept: list[np.ndarray] = [np.empty(most, kind) for kind in (np.int32, np.int32, dtype)]
    count = 0
    for piece in pieces:
        check_size(shape, count := count + len(piece[2]))
        for array, part in zip(kept, piece, strict=True):
            array.resize(max(count, most), refcheck=False)
            array[count - len(part) : count] = part
    rows, columns, values = (array[:count] for array in kept)
    if count > MAX_DIMENSION:
        return sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
    for kind, keys, others, lines in (
        (sparse.csr_array, rows, columns, shape[0]),
        (sparse.csc_array, columns, rows, shape[1]),
    ):
        if (keys[:-1] <= keys[1:]).all():
            starts = keys.searchsorted(np.arange(lines + 1, dtype=np.int32)).astype(np.int32)
            return kind((values, others, starts), shape=shape)
    return sparse.csr_array((values, columns, _sort(rows, shape[0], columns, values)), shape=shape)


def turned_to_columns(X: sparse.csr_array) -> sparse.csc_array:
    """`X.tocsc()`, in a third more memory than `X` and not twice as much. It spoils `X`."""
    if X.indices.dtype != np.int32 or not (X.indices.flags.writeable and X.data.flags.writeable):
        return X.tocsc()
    starts, rows = _sort(places := X.indices, X.shape[1], X.data), np.empty_like(places)
    for first in range(0, len(places), _PIECE):
        entries = np.arange(first, min(first + _PIECE, len(places)), dtype=X.indptr.dtype)
        rows[places[entries]] = np.searchsorted(X.indptr, entries, "right") - 1
    return sparse.csc_array((X.data, rows, starts), shape=X.shape)


def starts_of(keys: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Where each of the `count` keys would start, were all these sorted."""
    starts = np.zeros(count + 1, np.int32)
    for some in keys:
        _core.take_places(some.astype(np.int32), starts[1:])
    if starts.sum(dtype=np.int64) > MAX_DIMENSION:
        raise ValueError(f"a shard may have {MAX_DIMENSION:,} entries; use more ranks")
    return starts.cumsum(out=starts)


def _sort(keys: np.ndarray, count: int, *arrays: np.ndarray) -> np.ndarray:
    """Sorts `arrays` in place by `keys`, which become the places that the entries went to. Returns
    where each of the `count` keys starts."""
    starts = starts_of(np.split(keys, range(_PIECE, len(keys), _PIECE)), count)
    _core.take_places(keys, starts.copy())
    # Four bytes of each entry at a time, so that little is held twice.
    moved = np.empty_like(keys)
    for array in arrays:
        for lane in array.view(np.int32).reshape(len(keys), array.itemsize // 4).T:
            moved[keys] = lane
            lane[:] = moved
    return starts
