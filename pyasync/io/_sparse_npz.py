"""SciPy's sparse npz. As scipy.sparse.load_npz, but checked in full: its kernels trust indices."""

import io
import math
import shutil
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyasync._inputs.limits import MAX_DIMENSION
from pyasync.io._data import Data, Options, quote
from pyasync.io._entries import Entries
from pyasync.io._entry_window import EntryWindow
from pyasync.io._matrix import check_size, split_matrix
from pyasync.io._npz import Npz
from pyasync.io._source import Source

_INDICES = {
    "csr": ("indices", "indptr"),
    "csc": ("indices", "indptr"),
    "bsr": ("indices", "indptr"),
    "coo": ("row", "col"),
    "dia": ("offsets",),
}
SPARSE_PARTS = {"format", "shape", "data", "coords", "_is_array"}.union(*_INDICES.values())

_PIECE_ENTRIES = 1 << 16


def read_sparse_npz(source: Source, archive: Npz, options: Options) -> Data:
    stored = _Stored(archive, whole=not options.window)
    if not options.window or stored.layout in ("bsr", "dia"):
        return split_matrix(stored.matrix(), options)
    if isinstance(source.binary(), io.BufferedReader) or not options.window.rows:
        return stored.window(options)
    # The arrays are read side by side, and a decompressor starts over at each step back.
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(source.binary(), copy)
        return _Stored(Npz(copy), whole=False).window(options)


def _malformed(cause: object) -> ValueError:
    return ValueError(f"the sparse matrix is malformed: {cause}")


def _as_indices(stored: np.ndarray) -> np.ndarray:
    return stored if stored.dtype == np.int32 else stored.astype(np.int64, copy=False)


class _Stored:
    """A sparse matrix, checked as far as can be without reading its entries."""

    def __init__(self, archive: Npz, whole: bool) -> None:
        self._archive = archive
        stored = archive["format"]
        self.layout = "".join(stored.astype(str).ravel()[:1]) if stored.dtype.kind in "SU" else ""
        if self.layout not in _INDICES:
            raise ValueError(f"the sparse format {quote(self.layout)} is not known")
        has_coords = self.layout == "coo" and "coords" in archive.names
        self._names = ("coords",) if has_coords else _INDICES[self.layout]
        shape = archive["shape"]
        data_shape, _, dtype = archive.header("data")
        headers = [archive.header(name) for name in self._names]
        types = (shape.dtype, *(header[2] for header in headers))
        if shape.shape != (2,) or any(kind.kind not in "iu" for kind in types):
            raise ValueError("a sparse matrix needs two dimensions, and whole numbers as indices")
        if dtype.kind not in "biuf":
            raise ValueError(f"the matrix holds {dtype}, not real numbers")
        self._dtype = np.float32 if dtype == np.float32 else np.float64
        self._shape = (int(shape[0]), int(shape[1]))
        self._count = math.prod(data_shape)
        check_size(self._shape, self._count if whole else 0)
        if min(self._shape) < 0:
            raise _malformed(f"its shape is {self._shape}")
        if self.layout in ("csr", "csc", "coo"):
            self._check_lengths([data_shape, *(header[0] for header in headers)])

    def _check_lengths(self, shapes: list[tuple[int, ...]]) -> None:
        lines = self._shape[self.layout == "csc"]
        special = {"indptr": (lines + 1,), "coords": (2, self._count)}
        for name, shape in zip(("data", *self._names), shapes, strict=True):
            if shape != (wanted := special.get(name, (self._count,))):
                raise _malformed(f"{quote(name)} has shape {shape}, where {wanted} is needed")

    def _indptr(self, count: int) -> np.ndarray:
        indptr = self._archive["indptr"].astype(np.int64)
        ends = indptr.ndim == 1 and len(indptr) and (indptr[0], indptr[-1]) == (0, count)
        if not ends or (indptr[1:] < indptr[:-1]).any():
            raise _malformed("indptr must rise from 0 to the number of entries")
        return indptr

    def _check_range(self, indices: np.ndarray, axis: int) -> None:
        if indices.size and not 0 <= indices.min() <= indices.max() < self._shape[axis]:
            rows, columns = self._shape
            raise _malformed(
                f"indices must be >= 0, and < {rows} for rows, < {columns} for columns"
            )

    def matrix(self) -> Any:
        layout, archive = self.layout, self._archive
        values = archive["data"].astype(self._dtype, copy=False)
        indices = [
            self._indptr(len(np.atleast_1d(values))).astype(
                np.int32 if values.size <= MAX_DIMENSION else np.int64
            )
            if name == "indptr"
            else _as_indices(archive[name])
            for name in self._names
        ]
        parts: tuple[Any, ...] = (values, *indices)
        if layout == "coo":
            parts = (values, tuple(indices[0] if self._names == ("coords",) else indices))
            for axis in (0, 1):
                self._check_range(parts[1][axis], axis)
        elif layout in ("csr", "csc"):
            self._check_range(indices[0], int(layout == "csr"))
        try:
            if layout == "dia" and (np.abs(indices[0].astype(float)) > sum(self._shape)).any():
                raise ValueError("a diagonal lies outside the matrix")
            matrix = getattr(sparse, f"{layout}_array")(parts, shape=self._shape)
            if "indptr" in self._names:
                matrix.check_format(full_check=True)
            if layout == "bsr" and np.remainder(self._shape, matrix.blocksize).any():
                raise ValueError("the blocks do not tile the matrix")
        except (ValueError, TypeError, IndexError, ZeroDivisionError) as error:
            raise _malformed(error) from None
        return matrix

    def window(self, options: Options) -> Data:
        window = EntryWindow(self._shape, options)
        return window.sparse(self._pieces, self._dtype, lambda part: part.sum_duplicates())

    def _pieces(self) -> Iterator[Entries]:
        data = self._archive.pieces("data", _PIECE_ENTRIES)
        # Being strict reads every array to its end, where its checksum is verified.
        for values, places in zip(data, self._places(), strict=True):
            rows, columns = (part.astype(np.int64, copy=False) for part in places)
            self._check_range(rows, 0)
            self._check_range(columns, 1)
            yield rows, columns, values.astype(self._dtype, copy=False)

    def _places(self) -> Iterator[Any]:
        """The rows and the columns of each piece."""
        pieces, size, count = self._archive.pieces, _PIECE_ENTRIES, self._count
        if self.layout != "coo":
            indptr = self._indptr(count)
            for number, across in enumerate(pieces("indices", size)):
                lines = np.searchsorted(indptr, number * size + np.arange(len(across)), "right") - 1
                yield (lines, across) if self.layout == "csr" else (across, lines)
        elif self._names != ("coords",):
            yield from zip(pieces("row", size), pieces("col", size), strict=True)
        elif self._archive.header("coords")[1]:
            yield from ((pairs[::2], pairs[1::2]) for pairs in pieces("coords", 2 * size))
        else:
            halves = range(count), range(count, 2 * count)
            yield from zip(*(pieces("coords", size, half) for half in halves), strict=True)
