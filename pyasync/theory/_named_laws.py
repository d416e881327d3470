"""The laws of delays that have a name and one parameter."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyasync._inputs.checks import LARGEST_INTEGER, is_symbolic, real, whole
from pyasync.theory._law import TAIL, Floats, Integers, Law, exact, log_expm1


def _parameter(name: str, value: Any, *, integer: bool) -> Any:
    if is_symbolic(value):
        if value.is_negative:
            raise ValueError(f"{name} must be at least 0, got {value}")
        if integer and value.is_integer is False:
            raise ValueError(f"{name} must be a whole number, got {value}")
        return value
    if integer:
        return whole(name, value)
    if real(name, value) > LARGEST_INTEGER:
        raise ValueError(f"{name} must be below 2**63, got {value}")
    return float(value)


@dataclass(frozen=True)
class _ByMean(Law):
    mean: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", _parameter("the mean delay", self.mean, integer=False))

    @property
    def T(self) -> Any:
        """E[j]."""
        return self.mean

    @property
    def tau(self) -> int | None:
        """None, as delays are unbounded; 0 where the mean is."""
        return 0 if self.mean == 0 else None


@dataclass(frozen=True)
class _ByLargest(Law):
    tau: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", _parameter("the delay tau", self.tau, integer=True))

    @property
    def _tau(self) -> Any:
        return self.tau if is_symbolic(self.tau) else float(self.tau)


class Poisson(_ByMean):
    """Poisson delays: the model of Peng et al. for `mean + 1` equally fast workers.

    Parameters
    ----------
    mean : float or sympy expression
        The mean delay.

    Examples
    --------
    >>> from pyasync import theory
    >>> law = theory.Poisson(7)
    >>> print(law.T, law.S)
    7.0 56.0
    """

    @property
    def S(self) -> Any:
        """E[j²]."""
        return self.mean * (self.mean + 1)

    def _log_growth(self, excess: Floats) -> Floats:
        return log_expm1(self.mean * excess)

    def _log_weighted_growth(self, excess: Floats) -> Floats:
        return np.log(self.mean) + log_expm1(np.log1p(excess) + self.mean * excess)

    def _generating(self, rho: Any) -> Any:
        import sympy

        return sympy.exp(exact(self.mean) * (rho - 1))

    def _weighted_generating(self, rho: Any) -> Any:
        return rho * exact(self.mean) * self._generating(rho)

    def _transform(self, omega: Floats) -> NDArray[np.complex128]:
        return np.exp(self.mean * np.expm1(-1j * omega))

    def _span(self) -> tuple[int, int]:
        if self.mean == 0:
            return 0, 0
        # Bernstein's inequality puts less than TAIL beyond each end.
        level = -math.log(TAIL)
        below = math.sqrt(2 * level * self.mean)
        above = level / 3 + math.hypot(level / 3, below)
        return max(0, math.floor(self.mean - below)), math.ceil(self.mean + above)

    def _weights(self, delays: Integers) -> Floats:
        # By ratios of neighbours: log-factorials of large delays would cancel.
        with np.errstate(divide="ignore"):
            logs = np.concatenate(([0.0], np.cumsum(np.log(self.mean / delays[1:]))))
        return np.exp(logs - logs.max())


class Geometric(_ByMean):
    """Geometric delays on 0, 1, 2, ... with the given `mean`: workers with exponential times.

    The tail is heavy: M, N and gamma2 are infinite from ρ = 1 + 1/mean on.

    Parameters
    ----------
    mean : float or sympy expression
        The mean delay.

    Examples
    --------
    >>> from pyasync import theory
    >>> law = theory.Geometric(4)
    >>> print(law.S, law.M(1.5))
    36.0 inf
    """

    @property
    def S(self) -> Any:
        """E[j²]."""
        return self.mean * (2 * self.mean + 1)

    def _log_growth(self, excess: Floats) -> Floats:
        load = self.mean * excess
        return np.where(load < 1, np.log(load) - np.log1p(-load), np.inf)

    def _log_weighted_growth(self, excess: Floats) -> Floats:
        load = self.mean * excess
        finite = np.log(self.mean * (excess + load * (2 - load))) - 2 * np.log1p(-load)
        return np.where(load < 1, finite, np.inf)

    def _generating(self, rho: Any) -> Any:
        return self._over_slack(1, rho, power=1)

    def _weighted_generating(self, rho: Any) -> Any:
        return self._over_slack(exact(self.mean) * rho, rho, power=2)

    def _transform(self, omega: Floats) -> NDArray[np.complex128]:
        return 1 / (1 - self.mean * np.expm1(-1j * omega))

    def _over_slack(self, numerator: Any, rho: Any, power: int) -> Any:
        import sympy

        load = exact(self.mean) * (rho - 1)
        return sympy.Piecewise((numerator / (1 - load) ** power, load < 1), (sympy.oo, True))

    def _span(self) -> tuple[int, int]:
        if self.mean == 0:
            return 0, 0
        return 0, math.floor(-math.log(TAIL) / math.log1p(1 / self.mean))

    def _weights(self, delays: Integers) -> Floats:
        return (self.mean / (1 + self.mean)) ** delays


class Constant(_ByLargest):
    """Every delay is exactly `tau`: `tau + 1` workers that take turns.

    Parameters
    ----------
    tau : int or sympy expression
        The largest delay.

    Examples
    --------
    >>> from pyasync import theory
    >>> print(theory.Constant(3).S)
    9.0
    """

    @property
    def T(self) -> Any:
        """E[j]."""
        return self._tau

    @property
    def S(self) -> Any:
        """E[j²]."""
        return self._tau**2

    def _log_growth(self, excess: Floats) -> Floats:
        return log_expm1(self._tau * np.log1p(excess))

    def _log_weighted_growth(self, excess: Floats) -> Floats:
        return np.log(self._tau) + self._log_growth(excess)

    def _generating(self, rho: Any) -> Any:
        return rho**self.tau

    def _weighted_generating(self, rho: Any) -> Any:
        return self.tau * rho**self.tau

    def _transform(self, omega: Floats) -> NDArray[np.complex128]:
        return np.exp(-1j * self._tau * omega)

    def _span(self) -> tuple[int, int]:
        return self.tau, self.tau


class Uniform(_ByLargest):
    """Each of the delays 0, 1, ..., `tau` is equally likely.

    Parameters
    ----------
    tau : int or sympy expression
        The largest delay.

    Examples
    --------
    >>> from pyasync import theory
    >>> print(theory.Uniform(4).T)
    2.0
    """

    @property
    def T(self) -> Any:
        """E[j]."""
        return self._tau / 2

    @property
    def S(self) -> Any:
        """E[j²]."""
        return self._tau * (2 * self._tau + 1) / 6

    def _log_M(self, excess: Floats) -> Floats:
        # With h = log(ρ)/2 and n = τ + 1, M = exp(τh) sinh(nh) / (n sinh h).
        half = np.log1p(excess) / 2
        return self._tau * half + (_log_sinhc((self._tau + 1) * half) - _log_sinhc(half))

    def _log_growth(self, excess: Floats) -> Floats:
        return log_expm1(self._log_M(excess))

    def _log_weighted_growth(self, excess: Floats) -> Floats:
        # N = ρ dM/dρ = M (T + shift), so N − T = M (T (1 − 1/M) + shift).
        half, count, log_M = np.log1p(excess) / 2, self._tau + 1, self._log_M(excess)
        shift = (count * _langevin(count * half) - _langevin(half)) / 2
        return log_M + np.log(shift - self.T * np.expm1(-log_M))

    def _generating(self, rho: Any) -> Any:
        count = self.tau + 1
        return (rho**count - 1) / (count * (rho - 1))

    def _weighted_generating(self, rho: Any) -> Any:
        tau, count = self.tau, self.tau + 1
        return rho * (tau * rho**count - count * rho**tau + 1) / (count * (rho - 1) ** 2)

    def _transform(self, omega: Floats) -> NDArray[np.complex128]:
        count = self._tau + 1
        return np.expm1(-1j * count * omega) / (count * np.expm1(-1j * omega))

    def _span(self) -> tuple[int, int]:
        return 0, self.tau


# Below this the two functions that follow cancel, and their series are exact to 1e-14.
_SERIES_BELOW = 0.05


def _log_sinhc(x: Floats) -> Floats:
    """log(sinh(x) / x)."""
    square = x * x
    series = square * (1 / 6 - square * (1 / 180 - square * (1 / 2835 - square / 37800)))
    return np.where(x < _SERIES_BELOW, series, x + np.log(-np.expm1(-2 * x) / (2 * x)))


def _langevin(x: Floats) -> Floats:
    """coth(x) − 1/x, the derivative of `_log_sinhc`."""
    square = x * x
    series = x * (1 / 3 - square * (1 / 45 - square * (2 / 945 - square / 4725)))
    return np.where(x < _SERIES_BELOW, series, 1 / np.tanh(x) - 1 / x)
