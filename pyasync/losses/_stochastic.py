"""Losses that only the inertial method solves."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from pyasync._arrays import Spec
from pyasync.losses._base import Loss, Samples

if TYPE_CHECKING:
    from pyasync._problem import Problem
    from pyasync.methods._base import Method


class StochasticLoss(Loss):
    _convex = False

    @abstractmethod
    def _samples(self) -> Samples: ...

    def _spec(self) -> Spec:
        return {"kind": "finite-sum", "sum": self._samples().spec}

    def _auto_method(self, problem: "Problem") -> "Method":
        from pyasync.methods import Inertial

        return Inertial()
