"""Nonnegative factorisation of a three-way tensor, with a loss of our own.

A block is one column of one factor. The loss is quadratic in it, with a constant that depends on
the other two factors.
"""

import numpy as np

from pyasync import Problem, executors, losses, methods, penalties, solve

SIDE, RANK = 12, 3
rng = np.random.default_rng(0)


def factors(x):
    return x.reshape(3, RANK, SIDE)


def compose(x):
    return np.einsum("ri,rj,rk->ijk", *factors(x))


def partners(x, indices):
    """The axis that a block belongs to, and the matching columns of the other two factors."""
    axis, column = divmod(indices[0] // SIDE, RANK)
    return axis, *np.delete(factors(x)[:, column], axis, axis=0)


def value(x):
    return np.sum((compose(x) - tensor) ** 2) / 2


def block_gradient(x, indices):
    axis, u, v = partners(x, indices)
    return np.moveaxis(compose(x) - tensor, axis, 0) @ v @ u


def gradient(x):
    return np.concatenate([block_gradient(x, [first]) for first in range(0, len(x), SIDE)])


def lipschitz(x, indices):
    _, u, v = partners(x, indices)
    return max(1e-3, (u @ u) * (v @ v))


dim = 3 * RANK * SIDE
tensor = compose(np.maximum(rng.standard_normal(dim), 0))
loss = losses.Custom(
    value, gradient, dim, block_gradient=block_gradient, lipschitz=lipschitz, start=rng.random(dim)
)
problem = Problem(loss, penalties.NonNegative(), block_size=SIDE)
result = solve(problem, methods.AsyncBCU(), on=executors.Threads(2), tol=1e-7)

error = np.linalg.norm(compose(result.x) - tensor) / np.linalg.norm(tensor)
print(result)
print(f"relative error: {error:.1e}")
