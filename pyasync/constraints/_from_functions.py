"""The two kinds of convex upper bound of Cannelli et al., section 5.

Each callable is given the values of one block. It may be compiled, as for `losses.Custom`.
"""

from typing import Any

from pyasync._functions import Function
from pyasync._inputs.checks import real
from pyasync._spec import DifferenceOfConvexSpec, SmoothSpec
from pyasync.constraints._base import Constraint


class Smooth(Constraint):
    """The constraint `value(x_b) ≤ 0` on each block, for a smooth function.

    An update stays inside the upper bound that the descent lemma gives.

    Parameters
    ----------
    value : callable
        A number, from one block's values.
    gradient : callable
        Its gradient, a vector like the block.
    lipschitz : float
        A Lipschitz constant of `gradient`.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, constraints, losses, methods, solve
    >>> outside = constraints.Smooth(lambda x: 1 - x @ x, lambda x: -2 * x, lipschitz=2)
    >>> problem = Problem(losses.LeastSquares(np.eye(2), [0.3, 0.4]), constraints=outside)
    >>> print(solve(problem, methods.AsyFLEXA(), x0=[2, 2]).x.round(2))
    [0.6 0.8]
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
    """The constraint `plus(x_b) − minus(x_b) ≤ 0` on each block.

    An update stays inside the upper bound that keeps `plus` and linearises `minus`.

    Parameters
    ----------
    plus : callable
        A convex and differentiable function of one block's values.
    plus_gradient : callable
        Its gradient, a vector like the block.
    minus : callable
        Another such function.
    minus_gradient : callable
        Its gradient.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, constraints, losses, methods, solve
    >>> outside = constraints.DifferenceOfConvex(
    ...     lambda x: 1.0, np.zeros_like, lambda x: x @ x, lambda x: 2 * x
    ... )
    >>> problem = Problem(losses.LeastSquares(np.eye(2), [0.3, 0.4]), constraints=outside)
    >>> print(solve(problem, methods.AsyFLEXA(), x0=[2, 2]).x.round(2))
    [0.6 0.8]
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
