import numbers

from numpy.typing import ArrayLike

from pyasync._inputs.arrays import Matrix, Vector
from pyasync._inputs.checks import real
from pyasync.losses._linear import LinearLoss


class Tweedie(LinearLoss):
    """Half the Tweedie deviance of `y`, summed over rows, at the means exp(aᵢ·x + offsetᵢ).

    Nothing bounds its curvature, so every method but `Auto` needs its step stated.

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, variables)
        Borrowed where it is contiguous, CSC or CSR, of float64 or float32.
    y : array of shape (rows,)
        The amounts. They may be zero for a power below 2.
    power : float, default 1.5
        The variance goes with the mean to this power: 1 is Poisson and 2 is Gamma. Outside that
        range the loss is not convex, and has no duality gap.
    offset : array of shape (rows,), optional
        Added to each row's product with x.

    Examples
    --------
    >>> from pyasync import Problem, losses, solve
    >>> loss = losses.Tweedie([[1], [1], [1]], [0, 1, 5], power=1.5)
    >>> print(solve(Problem(loss)).x.round(2))  # the logarithm of the mean
    [0.69]
    """

    _kind = "tweedie"

    def __init__(
        self, A: Matrix, y: ArrayLike, power: float = 1.5, *, offset: ArrayLike | None = None
    ) -> None:
        self._parameters = {"power": read_power(power)}
        super().__init__(A, y, offset)
        check_range(self._targets, self._parameters["power"])

    @property
    def _convex(self) -> bool:  # type: ignore[override]
        return 1 <= self._parameters["power"] <= 2


class Poisson(Tweedie):
    """Half the Poisson deviance: Σ μᵢ − yᵢ − yᵢ log(μᵢ/yᵢ), for μᵢ = exp(aᵢ·x + offsetᵢ).

    Parameters
    ----------
    A : array or sparse matrix of shape (rows, variables)
        Borrowed where it is contiguous, CSC or CSR, of float64 or float32.
    y : array of shape (rows,)
        The counts, which need not be whole.
    offset : array of shape (rows,), optional
        Added to each row's product with x.

    Examples
    --------
    >>> from pyasync import Problem, losses, solve
    >>> loss = losses.Poisson([[1], [1], [1]], [0, 1, 5])
    >>> print(solve(Problem(loss)).x.round(2))  # the logarithm of the mean
    [0.69]
    """

    def __init__(self, A: Matrix, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, y, 1.0, offset=offset)


def read_power(power: float) -> float:
    is_negative = isinstance(power, numbers.Real) and power < 0
    number = -real("power", -power) if is_negative else real("power", power)
    if 0 < number < 1:
        raise ValueError(f"no Tweedie distribution has a power between 0 and 1, got {power}")
    return number


def check_range(y: Vector, power: float) -> None:
    name = {1: "Poisson", 2: "Gamma"}.get(power, f"Tweedie (power {power:g}, log link)")  # type: ignore[call-overload]
    if (least := y.min()) < 0:
        raise ValueError(f"y holds the negative value {least:g}, out of the range of {name}")
    if least == 0 and power >= 2:
        raise ValueError(
            f"y holds a zero, but {name} needs positive values; a power below 2 allows zeros"
        )
