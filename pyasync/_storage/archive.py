"""The container of what is stored: an npz archive of plain arrays, with a versioned JSON header."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyasync._storage.atomic import atomic_write
from pyasync._storage.npy import read_header, read_npy

Arrays = Mapping[str, NDArray[Any]]

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError)
_UNREADABLE = (*_DAMAGE, AttributeError, RuntimeError)


def write(
    path: str | os.PathLike[str], kind: str, version: int, header: Mapping[str, Any], arrays: Arrays
) -> None:
    text = json.dumps({"format": kind, "version": version, **header})
    with atomic_write(path) as file:
        members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
        np.savez(file, **members)


@contextmanager
def read(
    path: str | os.PathLike[str], kind: str, newest: int
) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays. What goes wrong in using them is reported as a damaged file."""
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                arrays = {
                    member.filename.removesuffix(".npy"): _array(archive, member)
                    for member in archive.infolist()
                }
            header = json.loads(arrays.pop("header").tobytes())
            found, version = header["format"], int(header["version"])
        except (*_UNREADABLE, OSError):
            raise ValueError(f"{name} is not a {kind} file, or is damaged") from None
    if found != kind:
        raise ValueError(f"{name} is not a {kind} file: its format is {found!r}")
    if not 1 <= version <= newest:
        raise ValueError(f"{name} has format version {version}; this release reads up to {newest}")
    try:
        yield header, arrays
    except _DAMAGE as error:
        raise ValueError(f"{name} is a damaged {kind} file: {error!r}") from None


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as stream:
        shape, _, dtype = read_header(stream)
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError("an array is shorter than its header says")
        stream.seek(0)
        return read_npy(stream)
