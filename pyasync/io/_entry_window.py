"""One rank's part of a matrix whose entries arrive in pieces, read without holding the rest."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyasync import _core
from pyasync.io._columns import Columns
from pyasync.io._data import Data, Options
from pyasync.io._entries import Entries, gather, starts_of
from pyasync.io._matrix import check_finite, check_size, split_matrix


class EntryWindow:
    """`options.window` of a matrix of this shape."""

    def __init__(self, shape: tuple[int, int], options: Options) -> None:
        assert options.window is not None
        self._whole, self._options, self._rows = shape, options, options.window.rows
        left_out, self._target = Columns(shape[1], None).left_out(options)
        span, dropped = options.window.columns, np.array(sorted(left_out), int)
        self._width = shape[1] - len(dropped)
        self._kept = np.delete(np.arange(shape[1], dtype=np.int32), dropped)[span.start : span.stop]
        self._shape, self._by_row = (len(self._rows), len(self._kept)), len(self._rows) < shape[0]
        self._place = np.full(shape[1], -1, np.int32)
        self._place[self._kept] = np.arange(len(self._kept))
        # Repeats show only where they are held, so the dropped columns are shared out as well.
        start, stop = (end * len(dropped) // max(self._width, 1) for end in (span.start, span.stop))
        self._dropped = dropped[start:stop]

    def dense(self, pieces: Iterable[Entries]) -> Data:
        """The entries are finite, and each arrives at most once."""
        check_size(self._shape)
        X = np.zeros(self._shape, order="C" if self._by_row else "F")
        y = None if self._target is None else np.zeros(self._whole[0])
        for piece in pieces if self._rows else ():
            rows, columns, values = self._inside(piece)
            X[rows, columns] = values
            if y is not None:
                y[piece[0][piece[1] == self._target]] = piece[2][piece[1] == self._target]
        return Data(X, y, whole=(self._whole[0], self._width))

    def sparse(
        self, read: Callable[[], Iterable[Entries]], dtype: type, merge: Callable[[Any], None]
    ) -> Data:
        """Rows as CSR and columns as CSC. The entries are `read` twice, to count and to place them,
        so that nothing is held but the answer. `merge` adds up a matrix's repeats."""
        axis, others = int(not self._by_row), list[Entries]()

        def keys() -> Iterator[np.ndarray]:
            for piece in read() if self._rows else ():
                others.append(self._beside(piece))
                yield self._inside(piece)[axis]

        starts = starts_of(keys(), self._shape[axis])
        merge(rest := gather(others, self._whole, 0, dtype))
        data = split_matrix(rest, self._options)
        del rest, others[:]
        check_size(self._shape, int(starts[-1]))
        values, indices = np.empty(starts[-1], dtype), np.empty(starts[-1], np.int32)
        ends = starts[:-1].copy()
        for piece in map(self._inside, read() if len(values) else ()):
            _core.take_places(places := piece[axis].astype(np.int32), ends)
            values.put(places, piece[2], mode="clip")
            indices.put(places, piece[1 - axis], mode="clip")
        if (ends != starts[1:]).any():
            raise ValueError("the file changed while it was read")
        kind = sparse.csr_array if self._by_row else sparse.csc_array
        merge(X := kind((values, indices, starts), shape=self._shape))
        check_finite(X, self._rows, self._kept)
        return replace(data, X=X, whole=data.X.shape)

    def _has(self, rows: np.ndarray) -> np.ndarray:
        return (rows >= self._rows.start) & (rows < self._rows.stop)

    def _inside(self, piece: Entries) -> Entries:
        """The entries of the window, counted from its corner."""
        rows, columns, values = piece
        keep = ((places := self._place[columns]) >= 0) & self._has(rows)
        return rows[keep] - self._rows.start, places[keep], values[keep]

    def _beside(self, piece: Entries) -> Entries:
        """The other entries that have to be seen."""
        rows, columns, values = piece
        keep = np.isin(columns, self._dropped) & self._has(rows)
        if self._target is not None:
            keep |= columns == self._target
        if len(faults := np.flatnonzero(~np.isfinite(values))):
            # Every window sees the first value that is not finite, so all name the same one.
            places = rows[faults].astype(np.int64) * self._whole[1] + columns[faults]
            keep[faults[places == places.min()]] = True
        return rows[keep], columns[keep], values[keep]
