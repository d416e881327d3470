"""What every constraint tells the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from pyasync._spec import Part


class Constraint(ABC):
    @abstractmethod
    def _spec(self) -> Part:
        """The description that the engine's register of constraints reads, by its `kind`."""


def as_constraints(
    given: Constraint | Iterable[Constraint] | None, dim: int
) -> tuple[Constraint, ...]:
    if given is None:
        return ()
    constraints = tuple(given) if isinstance(given, Iterable) else (given,)
    for constraint in constraints:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"constraints must be from pyasync.constraints, got {constraint!r}")
        for name, value in constraint._spec().items():
            if isinstance(value, np.ndarray) and len(value) != dim:
                raise ValueError(f"{name} has {len(value)} entries, but {dim} are needed")
    return constraints
