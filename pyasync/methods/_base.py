"""What `solve` asks of a method."""

from abc import ABC, abstractmethod

from pyasync._problem import Problem
from pyasync._result import Result
from pyasync._run.options import Run
from pyasync.executors._base import Executor


class Method(ABC):
    _takes_constraints = False

    @abstractmethod
    def _solve(self, problem: Problem, on: Executor, run: Run) -> Result:
        """Refuse a pairing that makes no sense with `refusal`, before any work; else solve."""

    def _refusal(self, partner: object, reason: str) -> ValueError:
        names = f"{type(self).__name__} cannot be used with {type(partner).__name__}"
        return ValueError(f"{names}: {reason}")
