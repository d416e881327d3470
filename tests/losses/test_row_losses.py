"""What every row loss shares: an offset, and the rules for a curvature without a bound."""

import numpy as np
import pytest

from pyasync import Problem, losses, methods, penalties, solve
from pyasync.executors import Threads

random = np.random.default_rng(0)
A, OFFSET = random.standard_normal((60, 5)), random.standard_normal(60)
Y = np.sign(A[:, 0] + OFFSET + random.standard_normal(60))
TIGHT = {"on": Threads(1), "tol": 1e-12, "max_epochs": 5000}
METHODS = [
    methods.Auto(),
    methods.AsyncBCU(),
    methods.AsySPCD(),
    methods.AsyFLEXA("second-order"),
    methods.Inertial(batch_size=60),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("loss", [losses.LeastSquares, losses.Logistic, losses.SquaredHinge])
def test_an_offset_is_a_column_whose_coefficient_is_held_at_one(loss, method):
    held = penalties.Box([-0.4] * 5 + [1], [0.4] * 5 + [1])
    best = solve(Problem(loss(np.c_[A, OFFSET], Y), held), **TIGHT)
    result = solve(Problem(loss(A, Y, offset=OFFSET), penalties.Box(-0.4, 0.4)), method, **TIGHT)
    assert result.status == "converged" and result.gap is not None
    assert result.objective == pytest.approx(best.objective, rel=1e-10)
    np.testing.assert_allclose(result.x, best.x[:5], atol=1e-5)


@pytest.mark.parametrize(
    ("offset", "message"),
    [(OFFSET[1:], "offset has 59 entries, but 60"), (OFFSET * np.nan, "offset contains NaN")],
)
def test_a_bad_offset_is_refused(offset, message):
    with pytest.raises(ValueError, match=message):
        losses.Logistic(A, Y, offset=offset)


class Steep(losses.Logistic):
    """Claims no bound on its curvature."""

    def _shape(self):
        return super()._shape()._replace(max_curvature=np.inf)


@pytest.mark.parametrize(
    ("unstated", "missing", "stated"),
    [
        (methods.AsyncBCU(), "step", methods.AsyncBCU(0.05)),
        (methods.AsySPCD(), "step", methods.AsySPCD(0.05)),
        (methods.SACD("sacd"), "step", methods.SACD(0.05)),
        (methods.AsyFLEXA(), "beta", methods.AsyFLEXA(beta=10.0)),
        (methods.AsyFLEXA("second-order"), "beta", methods.AsyFLEXA("second-order", beta=1.0)),
        (methods.Inertial(), "alpha", methods.Inertial(0.02, 0.5, 60)),
    ],
)
def test_without_a_bound_on_the_curvature_a_step_must_be_stated(unstated, missing, stated):
    problem = Problem(Steep(A, Y), penalties.L1(2.0))
    with pytest.raises(ValueError, match=f"Steep: its curvature has no bound.*give {missing}"):
        solve(problem, unstated)
    result = solve(problem, stated, **TIGHT)
    best = solve(Problem(losses.Logistic(A, Y), problem.penalty), **TIGHT)
    assert result.guarantee.certified and result.objective == pytest.approx(best.objective, 1e-10)
