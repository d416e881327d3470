"""The arrays of an npz file, each read when it is asked for, whole or in pieces."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from pyasync._storage.npy import check_end, read_header, read_npy
from pyasync.io._data import listing, quote


class Npz:
    def __init__(self, stream: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(stream)
        self.names = [name[:-4] for name in self._zip.namelist() if name.endswith(".npy")]

    def shape(self, name: str) -> tuple[int, ...]:
        with self._zip.open(f"{name}.npy") as stream:
            return read_header(stream)[0]

    def header(self, name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
        with self.opened(name) as stream:
            shape, by_column, dtype = read_header(stream)
            if dtype.hasobject:
                # This refuses the array, and says why.
                stream.seek(0)
                read_npy(stream)
            return shape, by_column, dtype

    def __getitem__(self, name: str) -> np.ndarray:
        with self.opened(name) as stream:
            return read_npy(stream)

    def pieces(self, name: str, size: int, span: range | None = None) -> Iterator[np.ndarray]:
        """The numbers in the order stored, or a span of them, `size` at a time."""
        with self.opened(name) as stream:
            shape, _, dtype = read_header(stream)
            span = range(math.prod(shape)) if span is None else span
            for part in (range(span.start), span):
                for first in part[::size]:
                    length = min(size, part.stop - first) * dtype.itemsize
                    if len(content := stream.read(length)) < length:
                        raise ValueError("the array is damaged or cut short")
                    if part is span:
                        yield np.frombuffer(content, dtype)
            if span.stop == math.prod(shape):
                check_end(stream)

    @contextmanager
    def opened(self, name: str) -> Iterator[IO[bytes]]:
        if name not in self.names:
            raise ValueError(f"no array is named {quote(name)}; there are {listing(self.names)}")
        with self._zip.open(f"{name}.npy") as stream:
            try:
                yield stream
            except ValueError as error:
                raise ValueError(f"array {quote(name)}: {error}") from None
