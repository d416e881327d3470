"""The steps α_k and inertias β_k of each schedule."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyasync._inputs.arrays import Vector
from pyasync._inputs.checks import real

Own = Callable[[int, int], tuple[float, float]]
BY_EPOCH = ("constant", "diminishing", "geometric")
THEOREMS = tuple(
    f"{problem}-{kind}"
    for problem in ("weakly-convex", "composite", "smooth")
    for kind in ("fixed", "diminishing")
)


@dataclass(frozen=True)
class Schedule:
    """The theorems' schedules are as `theory.inertial_bounds` lists them."""

    rule: str | Own
    alpha: float
    beta: float
    updates_per_epoch: int
    epochs: int
    decay: float = 1.0
    retry: float = math.inf
    """The epoch at which a geometric schedule starts again, to fall as far in the epochs left."""
    offset: int = 1
    first_epoch: int = 0
    """Where a resumed run takes the schedule up."""

    @property
    def updates(self) -> int:
        return max(1, self.epochs * self.updates_per_epoch)

    @property
    def beta_cap(self) -> float:
        return self.beta if self.beta < 1 else 0.9

    def __call__(self, first: int, stop: int) -> tuple[Vector, Vector]:
        """The α and β of the updates from `first` up to `stop`, counted from 0."""
        first, stop = (k + self.first_epoch * self.updates_per_epoch for k in (first, stop))
        if callable(self.rule):
            pairs = [self._own(self.rule, done) for done in range(first, stop)]
            alphas, betas = np.array(pairs).T.copy()
            return alphas, betas
        done = np.arange(first, stop, dtype=np.float64)
        alpha, beta = self._named(done, done // self.updates_per_epoch)
        return np.full_like(done, alpha), np.full_like(done, beta)

    def _named(self, done: Vector, epoch: Vector) -> tuple[float | Vector, float | Vector]:
        alpha, beta, count = self.alpha, self.beta, done + self.offset
        match self.rule:
            case "diminishing":
                return alpha / np.sqrt(epoch + 1), np.minimum(beta, 2 / (epoch + 1) ** 0.25)
            case "geometric":
                if self.retry < self.epochs:
                    again = (epoch - self.retry) * self.retry / (self.epochs - self.retry)
                    epoch = np.where(epoch < self.retry, epoch, again)
                return alpha * self.decay**epoch, beta
            case "weakly-convex-fixed" | "composite-fixed":
                return alpha / self.updates**0.5, beta / self.updates**0.25
            case "weakly-convex-diminishing" | "composite-diminishing":
                return alpha / np.sqrt(count), np.minimum(self.beta_cap, beta / count**0.25)
            case "smooth-fixed":
                return alpha / self.updates**0.5, beta
            case "smooth-diminishing":
                return alpha / np.sqrt(count), beta * np.sqrt((count - 1) / count)
        return alpha, beta

    def _own(self, rule: Own, done: int) -> tuple[float, float]:
        pair = rule(done + 1, done // self.updates_per_epoch)
        if not isinstance(pair, tuple | list | np.ndarray) or np.shape(pair) != (2,):
            raise TypeError(f"schedule(k, epoch) must return (alpha, beta), got {pair!r}")
        return real("the schedule's alpha", pair[0]), real("the schedule's beta", pair[1])
