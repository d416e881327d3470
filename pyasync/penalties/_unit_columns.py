"""The constraint of the factorisation in Peng et al., section 6.3."""

from pyasync._blocks import Blocks
from pyasync._spec import UnitColumnsSpec
from pyasync.penalties._base import Penalty


class UnitColumns(Penalty):
    """For a `Factorization` in its own blocks: W, H ≥ 0, and each column of W has unit norm."""

    _convex = False
    _by_coordinate = False

    def __init__(self, rank: int) -> None:
        self._rank = rank
        self._shown = (rank,)

    def _spec(self) -> UnitColumnsSpec:
        return {"kind": "unit-columns", "count": self._rank}

    def _check(self, blocks: Blocks) -> None:
        if len(blocks) != 2 * self._rank:
            raise ValueError(f"{self!r} needs {2 * self._rank} blocks, but there are {len(blocks)}")
