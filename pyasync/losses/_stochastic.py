"""Losses that only the inertial method solves."""

from abc import abstractmethod

from pyasync._spec import FiniteSumSpec
from pyasync.losses._base import Loss, Samples


class StochasticLoss(Loss):
    _convex = False

    @abstractmethod
    def _samples(self) -> Samples: ...

    def _spec(self) -> FiniteSumSpec:
        return {"kind": "finite-sum", "sum": self._samples().spec}
