"""`losses.Poisson` and `losses.Tweedie` under every method, against SciPy's minimum."""

import numpy as np
import pytest
from scipy.optimize import minimize

from pyasync import Problem, losses, methods, penalties, solve
from pyasync.executors import Simulated, Threads
from pyasync.theory import Poisson
from tests.estimators.reference import tweedie
from tests.losses.test_huber import assert_certified

random = np.random.default_rng(0)
A, OFFSET = random.normal(0, 0.5, (80, 5)), random.normal(0, 0.2, 80)
COUNTS = random.poisson(np.exp(A @ [1, -1, 0.5, 0, 0] + OFFSET)) + 0.0


@pytest.mark.parametrize("power", [1, 1.3, 2])
@pytest.mark.parametrize(
    ("method", "on"),
    [
        (methods.Auto(), Threads(2)),
        (methods.AsyncBCU(0.005), Simulated(Poisson(2))),
        (methods.AsySPCD(0.01), Threads(1)),
        (methods.SACD(0.01), Threads(1)),
        (methods.AsyFLEXA(beta=50.0), Threads(1)),
        (methods.Inertial(0.005, 0.3, 80), Threads(1)),
    ],
)
def test_every_method_reaches_the_optimum(method, on, power):
    y = COUNTS + 0.5 * (power == 2)

    def objective(parts):
        values, slopes = tweedie(y, A @ (parts[:5] - parts[5:]) + OFFSET, power)
        return values.sum() + 3 * parts.sum(), 3 + np.r_[slopes @ A, -slopes @ A]

    options = {"ftol": 0, "gtol": 1e-12}
    best = minimize(objective, np.zeros(10), jac=True, bounds=[(0, None)] * 10, options=options)
    loss = (
        losses.Poisson(A, y, offset=OFFSET)
        if power == 1
        else losses.Tweedie(A, y, power, offset=OFFSET)
    )
    result = solve(Problem(loss, penalties.L1(3.0)), method, on, tol=1e-12, max_epochs=5000)
    assert_certified(result, best.fun)


def test_targets_out_of_range_are_refused():
    with pytest.raises(ValueError, match="negative value -1"):
        losses.Poisson(A, COUNTS - 1)
    with pytest.raises(ValueError, match="a zero, but Gamma"):
        losses.Tweedie(A, COUNTS, 2)
