"""Stating a problem."""

import numpy as np
import pytest

from pyasync import Problem, losses, penalties, solve

SQUARES = losses.LeastSquares(np.eye(2), [-3, 3])


@pytest.mark.parametrize(
    ("bounds", "x"), [((None, 1), [-3, 1]), ((0, None), [0, 3]), ((), [-3, 3])]
)
def test_none_is_no_bound(bounds, x):
    assert solve(Problem(SQUARES, penalties.Box(*bounds))).x == pytest.approx(x)


@pytest.mark.parametrize("labels", [[-1, 1], [0, 1], [False, True]])
def test_logistic_labels(labels):
    found = Problem(losses.Logistic(np.eye(2), labels)).objective([2, 3])
    assert found == pytest.approx(np.log1p(np.exp([2, -3])).sum())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: losses.Logistic(np.eye(3), [-1, 0, 1]), "only -1 and \\+1, but holds 0"),
        (lambda: losses.Logistic(np.eye(2), [1, 2]), "but holds 2"),
        (lambda: losses.LeastSquares(np.eye(2), None), "b must hold numbers, got None"),
        (lambda: Problem(SQUARES, blocks=2), "blocks must be non-empty lists"),
        (lambda: Problem(SQUARES, blocks=[[0]]), "1 is missing"),
        (lambda: Problem(SQUARES, blocks=[[0], [0, 1]]), "0 is repeated"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_an_array_of_alphas_is_pointed_to_weights():
    with pytest.raises(TypeError, match="weights"):
        penalties.L1(np.ones(2))
