import numpy as np
import pytest

from pyasync import Problem, constraints, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import Inertial

random = np.random.default_rng(0)
A, truth = random.standard_normal((320, 10)), random.standard_normal(10)
b = A @ truth
EXECUTORS = [Threads(2), Synchronous(2), Simulated(theory.Poisson(2))]


def absolute(x, rows):
    return np.sign(A[rows] @ x - b[rows]) @ A[rows] / len(rows)


def custom(estimate=absolute, value=lambda x: np.abs(A @ x - b).mean(), **options):
    return losses.Custom(value, None, 10, stochastic_gradient=estimate, n_samples=320, **options)


def test_it_follows_the_built_in_loss():
    def squares(x, rows):
        return (A[rows] @ x - b[rows]) @ A[rows] * (320 / len(rows))

    mine = custom(squares, lambda x: np.sum((A @ x - b) ** 2) / 2)
    found, expected = (
        solve(Problem(loss, penalties.L1(9)), Inertial(1e-4), Threads(1), max_epochs=4)
        for loss in (mine, losses.LeastSquares(A, b))
    )
    np.testing.assert_allclose(found.x, expected.x, rtol=1e-10)
    assert found.objective == pytest.approx(expected.objective)


@pytest.mark.parametrize("on", EXECUTORS, ids=str)
def test_defaults_solve_a_nonsmooth_loss(on):
    result = solve(Problem(custom()), on=on, max_epochs=100)
    np.testing.assert_allclose(result.x, truth, atol=0.03)


@pytest.mark.parametrize("on", EXECUTORS, ids=str)
def test_errors_and_nan_in_mid_run_are_reported(on):
    def beyond(outcome):
        """A loss that misbehaves on minibatches once x is near the solution."""
        return Problem(custom(lambda x, rows: (outcome if near(x, rows) else absolute)(x, rows)))

    def near(x, rows):
        return len(rows) < 320 and np.linalg.norm(x - truth) < 0.5

    with pytest.raises(ZeroDivisionError):
        solve(beyond(lambda x, rows: 1 / 0), on=on)
    with pytest.raises(ValueError, match="stochastic_gradient must return shape"):
        solve(beyond(lambda x, rows: x[1:]), on=on)
    with pytest.warns(RuntimeWarning, match="diverged"):
        assert np.isfinite(solve(beyond(lambda x, rows: x * np.nan), on=on).x).all()


def test_what_cannot_work_is_refused():
    with pytest.raises(ValueError, match="n_samples"):
        losses.Custom(np.sum, None, 10, stochastic_gradient=absolute)
    with pytest.raises(ValueError, match="not finite at the starting point"):
        solve(Problem(custom(value=lambda x: np.nan)))
    with pytest.raises(ValueError, match="constraints"):
        solve(Problem(custom(), constraints=constraints.OutsideBall(1)), Inertial())
