"""NumPy's npy and npz files, and SciPy's sparse npz. Nothing is ever unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
from scipy import sparse

from pyasync._npy import read_header, read_npy
from pyasync.io._data import Data, Options, listing, quote
from pyasync.io._matrix import check_size, split_matrix
from pyasync.io._source import Source
from pyasync.io._window import read_window

NPY_MARK = b"\x93NUMPY"
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")

_MATRIX_NAMES = ("X", "x", "A", "data", "features")
_TARGET_NAMES = ("y", "Y", "b", "target", "labels")
_SPARSE_INDICES = {
    "csr": ("indices", "indptr"),
    "csc": ("indices", "indptr"),
    "bsr": ("indices", "indptr"),
    "coo": ("row", "col"),
    "dia": ("offsets",),
}
_SPARSE_PARTS = {"format", "shape", "data", "coords", "_is_array"}.union(*_SPARSE_INDICES.values())


def read_npy_matrix(stream: IO[bytes], options: Options) -> Data:
    if options.window:
        shape, by_column, dtype = read_header(stream)
        if len(shape) == 2 and 0 not in shape and dtype.kind in "biuf":
            return read_window(stream, (shape[0], shape[1]), by_column, dtype, options)
        stream.seek(0)
    return split_matrix(read_npy(stream), options)


class _Npz:
    """The arrays of an npz file, each read when it is asked for."""

    def __init__(self, source: Source) -> None:
        self._zip = zipfile.ZipFile(source.binary())
        self.names = [name[:-4] for name in self._zip.namelist() if name.endswith(".npy")]

    def shape(self, name: str) -> tuple[int, ...]:
        with self._zip.open(f"{name}.npy") as stream:
            return read_header(stream)[0]

    def __getitem__(self, name: str) -> np.ndarray:
        with self.opened(name) as stream:
            return read_npy(stream)

    @contextmanager
    def opened(self, name: str) -> Iterator[IO[bytes]]:
        if name not in self.names:
            raise ValueError(f"no array is named {quote(name)}; there are {listing(self.names)}")
        with self._zip.open(f"{name}.npy") as stream:
            try:
                yield stream
            except ValueError as error:
                raise ValueError(f"array {quote(name)}: {error}") from None


def read_npz(source: Source, options: Options) -> Data:
    archive = _Npz(source)
    if options.array is None and {"format", "shape", "data"} <= set(archive.names):
        name, used = None, _SPARSE_PARTS
    else:
        name = options.array or _matrix_name(archive, options.target)
        used = {name}
    others = [name for name in archive.names if name not in used]

    def matrix(options: Options) -> Data:
        if name is None:
            return split_matrix(_sparse_matrix(archive), options)
        if not options.window:
            return split_matrix(archive[name], options)
        with archive.opened(name) as stream:
            return read_npy_matrix(stream, options)

    target = options.target
    if target is None and options.target_file is None:
        target = _target_name(others)
    if target is None or (target not in others and target.lstrip("-").isdigit()):
        return matrix(options)
    return replace(matrix(replace(options, target=None)), y=archive[target])


def _matrix_name(archive: _Npz, target: str | None) -> str:
    names = [name for name in archive.names if name != target]
    matrices = [name for name in names if len(archive.shape(name)) > 1] or names
    usual = [name for name in matrices if name in _MATRIX_NAMES]
    if len(usual or matrices) != 1:
        found = listing(archive.names) or "no arrays"
        raise ValueError(f"the file holds {found}; name the matrix with --array")
    return (usual or matrices)[0]


def _target_name(others: list[str]) -> str | None:
    usual = [name for name in others if name in _TARGET_NAMES]
    if len(usual) == 1:
        return usual[0]
    # numpy.savez(path, X, y) names them arr_0 and arr_1.
    return "arr_1" if others == ["arr_1"] else None


def _sparse_matrix(archive: _Npz) -> Any:
    """As scipy.sparse.load_npz, but checked in full: SciPy's kernels trust the indices."""
    stored = archive["format"]
    layout = "".join(stored.astype(str).ravel()[:1]) if stored.dtype.kind in "SU" else ""
    if layout not in _SPARSE_INDICES:
        raise ValueError(f"the sparse format {quote(layout)} is not known")
    shape, values = archive["shape"], archive["data"]
    if layout == "coo" and "coords" in archive.names:
        indices = list(np.atleast_2d(archive["coords"]))
    else:
        indices = [archive[name] for name in _SPARSE_INDICES[layout]]
    if shape.shape != (2,) or any(part.dtype.kind not in "iu" for part in (shape, *indices)):
        raise ValueError("a sparse matrix needs two dimensions, and whole numbers as indices")
    if values.dtype.kind not in "biuf":
        raise ValueError(f"the matrix holds {values.dtype}, not real numbers")
    rows, columns = shape.tolist()
    check_size((rows, columns), values.size)
    indices = [part.astype(np.int64) for part in indices]
    values = values.astype(np.float32 if values.dtype == np.float32 else np.float64, copy=False)
    try:
        parts = (values, tuple(indices)) if layout == "coo" else (values, *indices)
        if layout == "dia" and (np.abs(indices[0].astype(float)) > rows + columns).any():
            raise ValueError("a diagonal lies outside the matrix")
        matrix = getattr(sparse, f"{layout}_array")(parts, shape=(rows, columns))
        if "indptr" in _SPARSE_INDICES[layout]:
            if (indices[1][1:] < indices[1][:-1]).any() or indices[1][-1] != len(values):
                raise ValueError("indptr must rise from 0 to the number of entries")
            matrix.check_format(full_check=True)
            if layout == "bsr" and np.remainder((rows, columns), matrix.blocksize).any():
                raise ValueError("the blocks do not tile the matrix")
    except (ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        raise ValueError(f"the sparse matrix is malformed: {error}") from None
    return matrix
