"""A part of a matrix whose entries arrive in pieces, in any order."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyasync import _core
from pyasync._inputs.limits import MAX_DIMENSION
from pyasync.io._columns import Columns
from pyasync.io._data import Data, Options
from pyasync.io._matrix import check_size, split_matrix

# Rows, columns and values, counted from 0 in the file's own matrix.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

_PIECE = 1 << 16
"""Entries whose temporaries stay in the cache."""


def gather(
    pieces: Iterable[Entries], shape: tuple[int, int], most: int, dtype: type, options: Options
) -> sparse.csr_array:
    """A matrix of the whole shape, with only the entries that `options.window` has to see."""
    if options.window:
        pieces = _in_window(pieces, shape, options) if options.window.rows else ()
    # Pages cost nothing until they are written. A window's arrays grow in place.
    room, count = 0 if options.window else most, 0
    kept: list[np.ndarray] = [np.empty(room, kind) for kind in (np.int32, np.int32, dtype)]
    for piece in pieces:
        check_size(shape, count := count + len(piece[2]))
        for array, part in zip(kept, piece, strict=True):
            array.resize(max(count, room), refcheck=False)
            array[count - len(part) : count] = part
    rows, columns, values = (array[:count] for array in kept)
    if count > MAX_DIMENSION:
        return sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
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


def _sort(keys: np.ndarray, count: int, *arrays: np.ndarray) -> np.ndarray:
    """Sorts `arrays` in place by `keys`, which become the places that the entries went to. Returns
    where each of the `count` keys starts."""
    is_sorted = (keys[:-1] <= keys[1:]).all()
    ends = _core.place_by_key(keys.view(np.uint32), count)
    # Four bytes of each entry at a time, so that little is held twice.
    moved = np.empty_like(keys)
    for array in () if is_sorted else arrays:
        for lane in array.view(np.int32).reshape(len(keys), -1).T:
            moved[keys] = lane
            lane[:] = moved
    return np.insert(ends.view(np.int32), 0, 0)


def _in_window(
    pieces: Iterable[Entries], shape: tuple[int, int], options: Options
) -> Iterable[Entries]:
    assert options.window is not None
    span = options.window.columns
    left_out, target = Columns(shape[1], None).left_out(options)
    dropped = np.array(sorted(left_out), dtype=int)
    features = np.delete(np.arange(shape[1]), dropped)
    wanted = np.zeros(shape[1], dtype=bool)
    wanted[features[span.start : span.stop]] = True
    # Repeats show only where they are held, so the dropped columns are shared out as well.
    start, stop = (end * len(dropped) // max(len(features), 1) for end in (span.start, span.stop))
    wanted[dropped[start:stop]] = True
    for rows, columns, values in pieces:
        keep = wanted[columns] & _within(rows, options.window.rows)
        if target is not None:
            keep |= columns == target
        if len(faults := np.flatnonzero(~np.isfinite(values))):
            # Every window sees the first value that is not finite, so all name the same one.
            places = rows[faults].astype(np.int64) * shape[1] + columns[faults]
            keep[faults[places == places.min()]] = True
        yield rows[keep], columns[keep], values[keep]


def split_window(matrix: Any, options: Options) -> Data:
    """`split_matrix`, and then only `options.window`, if there is one."""
    data = split_matrix(matrix, options)
    del matrix
    if not options.window:
        return data
    return replace(data, X=options.window.cut(data.X), whole=data.X.shape)


def dense_window(pieces: Iterable[Entries], shape: tuple[int, int], options: Options) -> Data:
    """`options.window` of a dense matrix, whose finite entries each arrive at most once."""
    assert options.window is not None
    window = options.window
    left_out, target = Columns(shape[1], None).left_out(options)
    features = np.delete(np.arange(shape[1]), list(left_out))
    kept = features[window.columns.start : window.columns.stop]
    place = np.full(shape[1], -1)
    place[kept] = np.arange(len(kept))
    check_size((len(window.rows), len(kept)))
    X = np.zeros((len(window.rows), len(kept)), order="C" if len(window.rows) < shape[0] else "F")
    y = None if target is None else np.zeros(shape[0])
    for rows, columns, values in pieces if window.rows else ():
        keep = (place[columns] >= 0) & _within(rows, window.rows)
        X[rows[keep] - window.rows.start, place[columns[keep]]] = values[keep]
        if y is not None:
            y[rows[columns == target]] = values[columns == target]
    return Data(X, y, whole=(shape[0], len(features)))


def _within(indices: np.ndarray, span: range) -> np.ndarray:
    return (indices >= span.start) & (indices < span.stop)
