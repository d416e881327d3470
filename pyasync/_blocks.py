"""A partition of the variables into blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self

from pyasync._inputs.checks import whole
from pyasync._spec import BlocksSpec


@dataclass(frozen=True, eq=False)
class Blocks:
    """Consecutive blocks of `size`, or else block `b` is `coordinates[starts[b]:starts[b + 1]]`."""

    dim: int
    size: int | None
    coordinates: NDArray[np.int64] | None = None
    starts: NDArray[np.int64] | None = None

    @classmethod
    def of_size(cls, dim: int, size: int, name: str = "block_size") -> Self:
        return cls(dim, min(dim, whole(name, size, least=1)))

    @classmethod
    def listed(cls, dim: int, blocks: Iterable[ArrayLike], name: str = "blocks") -> Self:
        parts = [np.asarray(block) for block in blocks] if isinstance(blocks, Iterable) else []
        if not parts or any(p.ndim != 1 or not p.size or p.dtype.kind not in "iu" for p in parts):
            raise ValueError(f"{name} must be non-empty lists of integer indices")
        coordinates = np.concatenate([part.astype(np.int64) for part in parts])
        outside = coordinates[(coordinates < 0) | (coordinates >= dim)]
        if outside.size:
            raise ValueError(f"{name} holds the index {outside[0]}, outside 0 to {dim - 1}")
        times = np.bincount(coordinates, minlength=dim)
        if (times != 1).any():
            index = int(np.argmax(times != 1))
            fault = "repeated" if times[index] else "missing"
            raise ValueError(f"{name} must hold every index once, but {index} is {fault}")
        return cls(dim, None, coordinates, np.cumsum([0, *map(len, parts)], dtype=np.int64))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of their variables, one part after another."""
        firsts = np.cumsum([0, *(part.dim for part in parts)])
        arrays = [part.arrays() for part in parts]
        coordinates = [it[0] + first for it, first in zip(arrays, firsts, strict=False)]
        starts = [it[1][:-1] + first for it, first in zip(arrays, firsts, strict=False)]
        return cls(
            int(firsts[-1]),
            None,
            np.concatenate(coordinates),
            np.concatenate([*starts, firsts[-1:]]),
        )

    def __len__(self) -> int:
        return -(-self.dim // self.size) if self.size else len(self.arrays()[1]) - 1

    def arrays(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """`coordinates` and `starts`, however the blocks were given."""
        if self.coordinates is not None and self.starts is not None:
            return self.coordinates, self.starts
        coordinates = np.arange(self.dim, dtype=np.int64)
        return coordinates, np.append(coordinates[:: self.size], self.dim)

    def spec(self) -> BlocksSpec:
        return {
            "dim": self.dim,
            "size": self.size,
            "coordinates": self.coordinates,
            "starts": self.starts,
        }
