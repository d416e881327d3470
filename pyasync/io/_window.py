"""A part of a dense binary matrix, read without ever holding the rest."""

from typing import IO

import numpy as np

from pyasync._storage.npy import check_end
from pyasync.io._columns import Columns
from pyasync.io._data import Data, Options
from pyasync.io._matrix import check_size

_BLOCK_ENTRIES = 1 << 17


def read_window(
    stream: IO[bytes], shape: tuple[int, int], by_column: bool, dtype: np.dtype, options: Options
) -> Data:
    """`options.window` of the matrix whose entries start at the stream's position."""
    assert options.window is not None
    check_size(shape, entries=0)
    rows, span = options.window.rows, options.window.columns
    left_out, target = Columns(shape[1], None).left_out(options)
    features = np.delete(np.arange(shape[1]), list(left_out))
    kept, whole = features[span.start : span.stop], (shape[0], len(features))
    check_size((len(rows), len(kept)))
    single = dtype.kind == "f" and dtype.itemsize == 4
    # The layout that its method reads in place: a share of rows by row, and of columns by column.
    by_row = len(rows) < shape[0]
    X = np.zeros((len(rows), len(kept)), np.float32 if single else float, "C" if by_row else "F")
    y = None if target is None else np.zeros(shape[0])
    lines, length = shape[::-1] if by_column else shape
    step = max(1, _BLOCK_ENTRIES // length)
    for first in range(0, lines if X.size else 0, step):
        count = min(step, lines - first)
        if (
            len(content := stream.read(count * length * dtype.itemsize))
            < count * length * dtype.itemsize
        ):
            raise ValueError("the array is damaged or cut short")
        block = np.frombuffer(content, dtype).reshape(count, length)
        block, top, left = (block.T, 0, first) if by_column else (block, first, 0)
        if not np.isfinite(block).all():
            i, j = np.argwhere(~np.isfinite(block))[0]
            place = f"row {top + i + 1}, column {left + j + 1}"
            raise ValueError(f"{place} holds {block[i, j]}; every value must be finite")
        low, high = max(top, rows.start), min(top + len(block), rows.stop)
        start, stop = np.searchsorted(kept, [left, left + block.shape[1]])
        if low < high:
            part = block[low - top : high - top, kept[start:stop] - left]
            X[low - rows.start : high - rows.start, start:stop] = part
        if y is not None and target is not None and left <= target < left + block.shape[1]:
            y[top : top + len(block)] = block[:, target - left]
    if X.size:
        check_end(stream)
    return Data(X, y, whole=whole)
