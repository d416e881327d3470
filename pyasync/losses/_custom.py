import numbers
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pyasync._arrays import Spec, Vector, as_vector
from pyasync._blocks import Blocks
from pyasync._functions import Function, function_specs
from pyasync._limits import check_dimension
from pyasync.losses._base import Loss
from pyasync.theory._checks import real, whole

if TYPE_CHECKING:
    from pyasync._problem import Problem
    from pyasync.methods._base import Method


class Custom(Loss):
    """A smooth loss made of your own functions.

    Each is a Python callable, or a compiled one (`scipy.LowLevelCallable`, numba `cfunc`, ctypes)
    that runs without the GIL; docs/extending.md lists the C signatures. Several threads may call
    them at once.

    Parameters
    ----------
    value : callable
        `value(x)`, a number.
    gradient : callable
        `gradient(x)`, a vector like `x`.
    dim : int
        The number of variables.
    block_gradient : callable, optional
        `block_gradient(x, indices)` is `gradient(x)[indices]` for one block, at a lower cost.
        Without it, all the variables form one block unless the problem says otherwise.
    lipschitz : float or callable, optional
        A Lipschitz constant of the gradient; or `lipschitz(x, indices)`, one of a block's gradient
        with the other blocks held at `x`. Without it, steps are found by backtracking.
    convex : bool, optional
        Whether the loss is convex, for `Result.guarantee`.
    subtracted_gradient : callable, optional
        For AsyFLEXA's "difference-of-convex" surrogate: the gradient of a convex function whose
        addition makes the loss convex.
    start : array, optional
        The default starting point, which also sets the scale of `tol`; zeros otherwise.
    """

    def __init__(
        self,
        value: Any,
        gradient: Any,
        dim: int,
        *,
        block_gradient: Any = None,
        lipschitz: Any = None,
        convex: bool | None = None,
        subtracted_gradient: Any = None,
        start: ArrayLike | None = None,
    ) -> None:
        self._dim = whole("dim", dim, least=1)
        check_dimension("dim", self._dim)
        if isinstance(lipschitz, numbers.Number):
            self._lipschitz, lipschitz = real("lipschitz", lipschitz, above=0), None
        self._functions = {
            "value": Function(value, "value", "number"),
            "gradient": Function(gradient, "gradient", "vector"),
            "block_gradient": Function.optional(block_gradient, "block_gradient", "block vector"),
            "block_lipschitz": Function.optional(lipschitz, "lipschitz", "block number"),
        }
        self._subtracted = Function.optional(subtracted_gradient, "subtracted_gradient", "vector")
        self._convex = None if convex is None else bool(convex)
        self._given_start = None if start is None else as_vector(start, "start", self._dim).copy()

    def _spec(self) -> Spec:
        return {"kind": "custom", "dim": self._dim, **function_specs(**self._functions)}

    def _subtracted_spec(self) -> Spec | None:
        """The subtracted function as a loss, of which only the gradient is ever asked."""
        if self._subtracted is None:
            return None
        return self._spec() | function_specs(gradient=self._subtracted, block_gradient=None)

    def _auto_method(self, problem: "Problem") -> "Method":
        from pyasync.methods._safeguarded import Safeguarded

        return Safeguarded()

    def _natural_blocks(self) -> Blocks | None:
        # Smaller blocks would each pay for the whole gradient.
        return None if self._functions["block_gradient"] else Blocks.of_size(self._dim, self._dim)

    def _start(self, seed: int) -> Vector:
        return super()._start(seed) if self._given_start is None else self._given_start
