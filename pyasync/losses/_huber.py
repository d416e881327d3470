from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix
from pyasync._inputs.checks import real
from pyasync.losses._linear import LinearLoss


class Huber(LinearLoss):
    """Σ h(aᵢ·x − bᵢ), where h(r) is r²/2 up to |r| = delta, and delta·(|r| − delta/2) beyond.

    `delta` is in the units of `b`. An `offset`, one number a row, is added to aᵢ·x.
    """

    _kind = "huber"
    _has_bounded_gradient = True

    def __init__(
        self, A: Matrix, b: ArrayLike, *, delta: float = 1.35, offset: ArrayLike | None = None
    ) -> None:
        self._parameters = {"delta": real("delta", delta, above=0)}
        super().__init__(A, b, offset, "b")
