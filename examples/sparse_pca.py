"""Sparse PCA: maximise ½xᵀΣx − alpha‖x‖₁ in the unit ball, with a penalty of our own."""

import numpy as np

from pyasync import Problem, losses, penalties, solve

# Of 200 noisy features, the first 10 share a hidden factor.
rng = np.random.default_rng(0)
direction = np.where(np.arange(200) < 10, 10**-0.5, 0)
data = 3 * rng.standard_normal((300, 1)) * direction + rng.standard_normal((300, 200))
covariance = np.cov(data, rowvar=False)
alpha = 1.0


def value(x):
    return alpha * np.abs(x).sum() if np.linalg.norm(x) <= 1 + 1e-9 else np.inf


def prox(x, step):
    shrunk = np.sign(x) * np.maximum(np.abs(x) - step * alpha, 0)
    return shrunk / max(1, np.linalg.norm(shrunk))


# The ball ties all the variables together, so they form one block. Zero is a stationary point, so
# the run starts from the ordinary principal component.
problem = Problem(losses.Quadratic(-covariance), penalties.Custom(value, prox))
ordinary = np.linalg.eigh(covariance).eigenvectors[:, -1]
result = solve(problem, x0=ordinary)

print(result)
print("features used:", np.flatnonzero(result.x))
print(
    f"cosine with the truth: {abs(result.x @ direction):.3f}; PCA: {abs(ordinary @ direction):.3f}"
)
