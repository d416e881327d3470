"""What every penalty tells the rest of the package."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from pyasync._blocks import Blocks
from pyasync._inputs.arrays import Vector, as_numbers
from pyasync._inputs.checks import real
from pyasync._spec import Part


class Penalty(ABC):
    _convex = True
    _by_coordinate = True
    """Whether the penalty is the same for any blocks."""

    _shown: tuple[ArrayLike, ...] = ()

    @abstractmethod
    def _spec(self) -> Part:
        """The description that the engine's register of penalties reads, by its `kind`."""

    def _convex_part(self) -> "Penalty | None":
        """For a nonconvex penalty, a `Separable` that exceeds it by a smooth convex function."""
        return None

    def _is_zero(self) -> bool:
        return False

    def _strong_convexity(self) -> float:
        return 0.0

    def _check(self, blocks: Blocks) -> None:
        """Refuse vectors whose length does not suit the problem."""
        needed, unit = (blocks.dim, "variable") if self._by_coordinate else (len(blocks), "block")
        for value in self._spec().values():
            if isinstance(value, np.ndarray) and len(value) != needed:
                raise ValueError(
                    f"{type(self).__name__} was given {len(value)} entries, "
                    f"but needs {needed}: one for each {unit}"
                )

    def __repr__(self) -> str:
        shown = ("[...]" if np.ndim(value) else repr(value) for value in self._shown)
        return f"{type(self).__name__}({', '.join(shown)})"


def weighted(alpha: float, weights: ArrayLike | None) -> float | Vector:
    """`alpha` times the weights, where an infinite weight stays infinite even if `alpha` is 0."""
    if isinstance(alpha, np.ndarray) and alpha.ndim:
        raise TypeError("alpha must be a number, got an array; weights vary it by variable")
    alpha = real("alpha", alpha)
    if weights is None:
        return alpha
    each = np.asarray(as_numbers(weights, "the penalty's weights", infinite=True))
    product = np.where(np.isinf(each), np.inf, alpha * np.where(np.isinf(each), 0, each))
    return product if product.ndim else float(product)
