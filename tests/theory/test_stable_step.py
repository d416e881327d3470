import math

import numpy as np
import pytest
from scipy import sparse

from pyasync.theory import Constant, Empirical, Poisson, stable_step
from pyasync.theory._stability import _gradient_sizes


def delayed_scalar_limit(tau):
    """x⁺ = x − a x(k − τ) is stable exactly for a below this (Levin and May, 1976)."""
    return 2 * math.sin(math.pi / (4 * tau + 2))


@pytest.mark.parametrize(
    ("Q", "law", "expected"),
    [
        ([[4.0]], Constant(0), 2 / 4),
        (sparse.diags_array([1.0, 2.0, 5.0]), Poisson(0), 2 / 5),
        ([[1e-9]], Constant(5), delayed_scalar_limit(5) * 1e9),
        # With equal columns, the sum of x follows the scalar recursion whichever block is drawn.
        (np.ones((20, 20)), Constant(140), delayed_scalar_limit(140)),
    ],
)
def test_known_limits(Q, law, expected):
    assert stable_step(Q, law) == pytest.approx(expected, rel=0.02)


def test_chunks_reproduce_the_plain_recursion():
    random = np.random.default_rng(0)
    A = random.standard_normal((9, 6))
    Q, steps = A.T @ A, np.array([1e-3, 4e-4])
    blocks = random.integers(6, size=(6, 128))
    delays = random.choice([0, 1, 5, 130, 400], size=blocks.shape)
    views = np.maximum(np.arange(blocks.size).reshape(blocks.shape) - delays, 0)
    iterates = [np.ones((6, 2))]
    for block, view in zip(blocks.ravel(), views.ravel(), strict=True):
        x = iterates[-1].copy()
        x[block] -= steps * (Q[block] @ iterates[view])
        iterates.append(x)
    expected = [np.linalg.norm(Q @ x, axis=0) for x in iterates[::128]]
    found = _gradient_sizes(Q, Q @ np.ones(6), blocks, views, steps)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_the_same_seed_gives_the_same_step_and_Q_is_left_alone():
    Q, law = np.array([[2.0, 1.0], [1.0, 2.0]]), Empirical([1, 2, 0, 1])
    assert stable_step(Q, law, seed=3) == stable_step(sparse.csc_array(Q), law, seed=3)
    assert Q.tolist() == [[2, 1], [1, 2]]


@pytest.mark.parametrize(
    ("Q", "law", "message"),
    [
        (np.ones((2, 3)), Poisson(1), "square"),
        (np.zeros((2, 2)), Poisson(1), "not zero"),
        ([[1, 0.5], [0, 1]], Poisson(1), "symmetric"),
        ([[1, np.nan], [np.nan, 1]], Poisson(1), "NaN"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], Poisson(1), "positive semidefinite"),
        (np.eye(2), Poisson(1e6), "at most 30,000"),
    ],
)
def test_bad_input_is_named(Q, law, message):
    with pytest.raises(ValueError, match=message):
        stable_step(Q, law)
