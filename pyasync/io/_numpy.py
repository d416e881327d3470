"""NumPy's npy and npz files, and SciPy's sparse npz. Nothing is ever unpickled."""

from dataclasses import replace
from typing import IO

from pyasync._storage.npy import read_header, read_npy
from pyasync.io._data import Data, Options, listing
from pyasync.io._matrix import split_matrix
from pyasync.io._npz import Npz
from pyasync.io._source import Source
from pyasync.io._sparse_npz import SPARSE_PARTS, read_sparse_npz
from pyasync.io._window import read_window

NPY_MARK = b"\x93NUMPY"
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")

_MATRIX_NAMES = ("X", "x", "A", "data", "features")
_TARGET_NAMES = ("y", "Y", "b", "target", "labels")


def read_npy_matrix(stream: IO[bytes], options: Options) -> Data:
    if options.window:
        shape, by_column, dtype = read_header(stream)
        if len(shape) == 2 and 0 not in shape and dtype.kind in "biuf":
            return read_window(stream, (shape[0], shape[1]), by_column, dtype, options)
        stream.seek(0)
    return split_matrix(read_npy(stream), options)


def read_npz(source: Source, options: Options) -> Data:
    archive = Npz(source.binary())
    if options.array is None and {"format", "shape", "data"} <= set(archive.names):
        name, used = None, SPARSE_PARTS
    else:
        name = options.array or _matrix_name(archive, options.target)
        used = {name}
    others = [name for name in archive.names if name not in used]

    def matrix(options: Options) -> Data:
        if name is None:
            return read_sparse_npz(source, archive, options)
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


def _matrix_name(archive: Npz, target: str | None) -> str:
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
