"""A dense matrix that the engine reads in pieces, such as a memory-mapped file of any type."""

import mmap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike, NDArray
from typing_extensions import Self

from pyasync._inputs.limits import share_of_memory
from pyasync._inputs.products import engine_times
from pyasync._spec import AxisSpec, MatrixSpec, Vector

_COPY_SHARE = 0.2
"""Of memory, for any one copy out of a file. A fit holds up to three, and the rest is left to its
vectors and to the file's pages."""
_SMALL_COPY = 8 << 20
"""Bytes in float64. A matrix of up to so many is simply copied."""


def copy_limit() -> int:
    """In bytes."""
    return share_of_memory(_COPY_SHARE)


def is_large(X: Any) -> bool:
    """Whether `X` is an array that is worth reading in pieces, in a type that the engine knows."""
    return isinstance(X, np.ndarray) and 8 * X.size > _SMALL_COPY and X.dtype.itemsize <= 8


def is_large_file(X: Any) -> bool:
    """Whether `X` is such an array and a view of a memory map, or is read in pieces already."""
    owner = X
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return isinstance(X, Mapped) or (is_large(X) and isinstance(owner, mmap.mmap))


@dataclass(frozen=True, eq=False)
class Mapped:
    """Stands for `array[rows] * factors`, which is never formed."""

    array: NDArray[Any]
    rows: NDArray[np.intp] | None = None
    factors: Vector | None = None
    """One for each column."""

    ndim = 2

    @classmethod
    def of(cls, X: NDArray[Any] | Self) -> Self:
        return cls(X) if isinstance(X, np.ndarray) else X

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.array if self.rows is None else self.rows), self.array.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def nbytes(self) -> int:
        return self.size * self.array.itemsize

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of a copy in memory."""
        is_single = self.array.dtype == np.float32 and self.factors is None
        return np.dtype(np.float32 if is_single else np.float64)

    def take(self, rows: NDArray[np.intp]) -> Self:
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def divided(self, spreads: Vector) -> Self:
        return replace(self, factors=(1.0 if self.factors is None else self.factors) / spreads)

    def in_memory(self) -> NDArray[Any] | Self:
        """A plain array in the file's own type, if memory allows."""
        if self.factors is not None or self.nbytes > copy_limit():
            return self
        return self.array if self.rows is None else self.array[self.rows]

    def spec(self) -> MatrixSpec:
        (height, width), (down, across) = self.array.shape, self.array.strides
        offsets = [
            np.arange(height, dtype=np.int64) * down,
            np.arange(width, dtype=np.int64) * across,
        ]
        # Offsets count from the entry with the lowest address, which is last along a reversed axis.
        corner = self.array[tuple(slice(at := int(it.argmin()), at + 1) for it in offsets)]
        offsets = [it - it.min() for it in offsets]
        span = sum(int(it.max()) for it in offsets) + self.array.itemsize
        values = as_strided(corner.reshape(1).view(np.uint8), (span,), (1,), writeable=False)
        chosen = offsets[0] if self.rows is None else offsets[0][self.rows]
        rows: AxisSpec = {"offsets": chosen, "factors": None}
        columns: AxisSpec = {"offsets": offsets[1], "factors": self.factors}
        return {
            "values": values,
            "indices": None,
            "shape": self.shape,
            "by_row": width > 1 and abs(down) > abs(across),
            "mapped": {
                "dtype": self.array.dtype.str,
                "rows": rows,
                "columns": columns,
                "limit": copy_limit(),
            },
        }

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> NDArray[Any]:
        """A copy of some rows, or of some columns."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if self.rows is None:
            part = self.array[rows][..., columns]
        elif isinstance(key, tuple):
            part = self.array[:, columns][self.rows[rows]]
        else:
            part = self.array[self.rows[rows]]
        return (
            np.asarray(part, self.dtype) if self.factors is None else part * self.factors[columns]
        )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        """All of it, for the models that cannot read in pieces."""
        whole = np.asarray(self[:], dtype)
        return whole.copy() if copy else whole

    def __matmul__(self, coefs: Vector) -> Vector:
        return engine_times(self.spec(), len(self), coefs, 1)


def lines_of(spec: MatrixSpec, lines: slice) -> NDArray[Any]:
    """Some rows of a dense matrix that is stored by row, or else some columns, each as a row."""
    order = slice(None, None, 1 if spec["by_row"] else -1)
    if not (layout := spec.get("mapped")):
        return spec["values"].reshape(list(spec["shape"])[order])[lines]
    outer, inner = [layout["rows"], layout["columns"]][order]
    dtype, values = np.dtype(layout["dtype"]), spec["values"]
    # An entry may begin at any byte.
    entries = as_strided(
        values[: dtype.itemsize].view(dtype), (len(values) - dtype.itemsize + 1,), (1,)
    )
    found = entries[outer["offsets"][lines, None] + inner["offsets"]].astype(np.float64)
    if outer["factors"] is not None:
        found *= outer["factors"][lines, None]
    return found if inner["factors"] is None else found * inner["factors"]
