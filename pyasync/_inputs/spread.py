"""A matrix whose shards are on several ranks, as the leading rank hands it to the engine."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyasync._inputs.products import engine_times
from pyasync._spec import MatrixSpec, ProblemSpec, Vector


@dataclass(frozen=True)
class Spread:
    spec: MatrixSpec
    whole: tuple[int, int]
    size: int
    """The entries that are stored, on all the ranks."""
    threads: int
    rows: NDArray[np.intp] | None = None
    """Some of the rows, for products alone."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole if self.rows is None else (len(self.rows), self.whole[1])

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self.spec["values"].dtype

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __matmul__(self, coefs: Vector) -> Vector:
        found = engine_times(self.spec, self.whole[0], coefs, self.threads)
        return found if self.rows is None else found[self.rows]


def placed(problem: ProblemSpec) -> AbstractContextManager[ProblemSpec]:
    """As `Link.placed`, if the loss's matrix is on several ranks."""
    loss: Any = problem["loss"]
    spread = loss.get("each", loss).get("matrix", {}).get("spread")
    return spread["link"].placed(problem) if spread else nullcontext(problem)
