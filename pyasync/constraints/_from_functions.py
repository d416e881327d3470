"""The two kinds of convex upper bound of Cannelli et al., section 5.

Each callable is given the values of one block. It may be compiled, as for `losses.Custom`.
"""

from typing import Any

from pyasync._functions import Function
from pyasync._inputs.checks import real
from pyasync._spec import DifferenceOfConvexSpec, SmoothSpec
from pyasync.constraints._base import Constraint


class Smooth(Constraint):
    """`value(x_b) ≤ 0` on each block, where `gradient` has the Lipschitz constant `lipschitz`.

    An update stays inside the upper bound that the descent lemma gives.
    """

    def __init__(self, value: Any, gradient: Any, lipschitz: float) -> None:
        self._value = Function(value, "value", "number")
        self._gradient = Function(gradient, "gradient", "vector")
        self._lipschitz = real("lipschitz", lipschitz)

    def _spec(self) -> SmoothSpec:
        return {
            "kind": "smooth",
            "lipschitz": self._lipschitz,
            "value": self._value.spec(),
            "value_gradient": self._gradient.spec(),
        }


class DifferenceOfConvex(Constraint):
    """`plus(x_b) − minus(x_b) ≤ 0` on each block, for convex and differentiable functions.

    An update stays inside the upper bound that keeps `plus` and linearises `minus`.
    """

    def __init__(self, plus: Any, plus_gradient: Any, minus: Any, minus_gradient: Any) -> None:
        self._functions = {
            "plus": Function(plus, "plus", "number"),
            "plus_gradient": Function(plus_gradient, "plus_gradient", "vector"),
            "minus": Function(minus, "minus", "number"),
            "minus_gradient": Function(minus_gradient, "minus_gradient", "vector"),
        }

    def _spec(self) -> DifferenceOfConvexSpec:
        return {
            "kind": "difference-of-convex",
            "plus": self._functions["plus"].spec(),
            "plus_gradient": self._functions["plus_gradient"].spec(),
            "minus": self._functions["minus"].spec(),
            "minus_gradient": self._functions["minus_gradient"].spec(),
        }
