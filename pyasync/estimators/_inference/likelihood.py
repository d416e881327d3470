"""What a summary asks of a model's likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from pyasync._inputs.arrays import Vector
from pyasync.estimators._fitting.objective import Objective
from pyasync.estimators._inference.sampling import Sampling


class Derivatives(NamedTuple):
    """Of the loss summed over the rows, at a dispersion of 1.

    Any intercept comes first. It is that of the columns less `origin`, so that a column which is
    far from zero costs no digits.
    """

    gradient: Vector
    information: Vector
    sizes: Vector
    """The diagonal of `information` before anything cancelled."""
    rounding: float
    """Bounds the error of `information`, as a share of `sizes`."""
    meat: Callable[[Vector], Vector]
    """For a sandwich: the sum of the outer products of the independent parts of the gradient. It
    is asked for once, with the estimates after the last step, which changes them only slightly."""
    pearson: float
    """Pearson's χ², or what stands for it: the size of the noise in the rows."""
    origin: Vector | None = None


class Likelihood(ABC):
    ratio: str | None = None
    """What the field calls the exponential of a coefficient, if it has a meaning."""
    estimates_dispersion = False
    given_dispersion: float | None = None
    is_least_squares = False
    """If so, the model's own errors give Student's t, and not only a normal law in the limit."""

    @abstractmethod
    def derivatives(
        self, data: Objective, estimates: Vector, sampling: Sampling, threads: int
    ) -> Derivatives:
        """At `estimates`, which begin with any intercept. `data.X` has been checked."""

    def cluster_correction(self, sampling: Sampling, n_estimates: int) -> float:
        """Multiplies a clustered covariance, whose residuals the fit has made too small."""
        return 1.0

    def notes(self, pearson_ratio: float) -> list[str]:
        """Doubts about the model's own errors, given χ² over its degrees of freedom."""
        return []
