"""The likelihoods that are sums over rows: generalised linear models."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pyasync._inputs.arrays import Vector
from pyasync.estimators._fitting.objective import Objective
from pyasync.estimators._inference.design import Design
from pyasync.estimators._inference.likelihood import Derivatives, Likelihood
from pyasync.estimators._inference.sampling import Sampling

_EXACT = 1e-12
"""Residuals below this share of the scores are only rounding."""
_OVERDISPERSED = 1.5
"""With Pearson's χ² at so many times its degrees of freedom, errors are a fifth too small."""


class Terms(NamedTuple):
    """Each row's derivatives in its score."""

    slope: Vector
    expected: Vector
    """The mean of the second derivative, under the model."""
    observed: Vector


class Family(Likelihood):
    @abstractmethod
    def terms(self, y: Vector, scores: Vector) -> Terms: ...

    def derivatives(
        self, data: Objective, estimates: Vector, sampling: Sampling, threads: int
    ) -> Derivatives:
        response, weights = data.response, sampling.weights
        design = Design.of(data.X, response.intercept, threads)
        offset = getattr(response, "offset", None)

        def scores_at(estimates: Vector) -> Vector:
            return design.scores(estimates) + (0.0 if offset is None else offset)

        scores = scores_at(estimates)
        slopes, expected, observed = self.terms(response.y, scores)
        pearson = float(weights @ (slopes * slopes / np.where(expected > 0, expected, np.inf)))
        if self.estimates_dispersion and pearson <= _EXACT**2 * (weights * expected) @ scores**2:
            raise ValueError(
                "the model fits y exactly, so no noise is left to estimate standard errors from"
            )
        # A sandwich does not trust the model, and so does not take its expectations either.
        curvatures = weights * (observed if sampling.is_sandwich else expected)
        information, rounding, origin = design.gram(curvatures)
        shifted = replace(design, origin=origin)

        def meat(estimates: Vector) -> Vector:
            slopes = self.terms(response.y, scores_at(estimates)).slope
            return shifted.meat(weights * slopes, sampling)

        gradient, sizes = shifted.sums(weights * slopes), np.abs(information.diagonal())
        shift = origin if design.intercept else None
        return Derivatives(gradient, information, sizes, rounding, meat, pearson, shift)

    def cluster_correction(self, sampling: Sampling, n_estimates: int) -> float:
        clusters, count = sampling.n_clusters, sampling.observations
        assert clusters is not None
        return clusters / (clusters - 1) * (count - 1) / (count - n_estimates)


class Normal(Family):
    estimates_dispersion = True
    is_least_squares = True

    def terms(self, y: Vector, scores: Vector) -> Terms:
        ones = np.ones(len(y))
        return Terms(scores - y, ones, ones)


class Bernoulli(Family):
    ratio = "odds ratio"

    def terms(self, y: Vector, scores: Vector) -> Terms:
        if y.min() == y.max():
            raise ValueError("only one class has any weight, so its odds have no finite estimate")
        yes, no = special.expit(scores), special.expit(-scores)
        variances = yes * no
        return Terms(np.where(y == 1, -no, yes), variances, variances)


class LogLinear(Family):
    ratio = "relativity"

    def terms(self, y: Vector, scores: Vector) -> Terms:
        if not y.any():
            raise ValueError("y is zero in every row, so its logarithm has no finite estimate")
        return self.terms_at(y, np.exp(scores))

    @abstractmethod
    def terms_at(self, y: Vector, means: Vector) -> Terms: ...

    def notes(self, pearson_ratio: float) -> list[str]:
        if self.estimates_dispersion or pearson_ratio < _OVERDISPERSED:
            return []
        return [
            f"The counts vary {pearson_ratio:.3g} times as much as the model allows, so these "
            "errors are too small: use cov='robust'."
        ]


@dataclass
class PowerVariance(LogLinear):
    """Tweedie's family: the variance goes with the mean to a power."""

    power: float
    estimates_dispersion: bool

    def terms_at(self, y: Vector, means: Vector) -> Terms:
        per_variance = means ** (1 - self.power)
        expected = means * per_variance
        observed = (2 - self.power) * expected + (self.power - 1) * y * per_variance
        return Terms((means - y) * per_variance, expected, observed)


@dataclass
class QuadraticVariance(LogLinear):
    """The negative binomial: the variance is μ + dispersion · μ²."""

    given_dispersion: float

    def terms_at(self, y: Vector, means: Vector) -> Terms:
        inflation = 1 + self.given_dispersion * means
        expected = means / inflation
        observed = expected * (1 + self.given_dispersion * y) / inflation
        return Terms((means - y) / inflation, expected, observed)
