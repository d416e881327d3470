"""Dense blocks of rows that the engine reads where they are: one, or several as a rank's shard."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from pyasync._spec import MatrixSpec


def block_spec(block: NDArray[Any]) -> MatrixSpec:
    by_row = not block.flags.f_contiguous
    values = block.ravel("C" if by_row else "F")
    return {"values": values, "indices": None, "shape": block.shape, "by_row": by_row}


@dataclass(frozen=True, eq=False)
class Stacked:
    """Stands for `np.concatenate(parts)`. They have one type and width, and are contiguous."""

    parts: Sequence[NDArray[Any]]
    columns: Sequence[Any] = ()
    """Their names, if the parts came from frames."""
    is_transposed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        shape = sum(map(len, self.parts)), self.parts[0].shape[1]
        return shape[::-1] if self.is_transposed else shape

    def transposed(self) -> Self:
        return replace(self, is_transposed=not self.is_transposed)

    def spec(self) -> MatrixSpec:
        by_row = not all(part.flags.f_contiguous for part in self.parts)
        return {
            "values": np.empty(0, self.parts[0].dtype),
            "indices": None,
            "shape": self.shape,
            "by_row": by_row != self.is_transposed,
            "stacked": self,
        }

    def blocks(self) -> list[MatrixSpec]:
        """From the first row on. The transpose, which only a dual reads, is one joined copy."""
        if self.is_transposed:
            return [block_spec(np.concatenate(self.parts).T)]
        return [block_spec(part) for part in self.parts]
