import numpy as np
import pytest
from sklearn.datasets import load_digits


@pytest.fixture(scope="session")
def digits():
    X = load_digits().data
    X.flags.writeable = False
    return X


@pytest.fixture
def counts():
    """Half zeros, with more rows than one worker takes at a time."""
    random = np.random.default_rng(0)
    return random.poisson(random.exponential(0.5, (150, 4)) @ random.random((4, 70))).astype(float)


@pytest.fixture(scope="session")
def stationarity():
    """The length of a coordinate step on each entry, in the norm of the curvatures."""

    def measure(X, W, H, l1=(0, 0), l2=(0, 0), floor=0):
        total, residual = 0, W @ H - X
        sides = (W, residual @ H.T, H.T), (H.T, residual.T @ W, W)
        for (factor, gradient, other), a, b in zip(sides, l1, l2, strict=True):
            curvature = (other**2).sum(0) + b
            moved = factor - (gradient + a + b * factor) / np.where(curvature, curvature, np.inf)
            total += (curvature * (factor - np.maximum(moved, floor)) ** 2).sum()
        return np.sqrt(total)

    return measure
