"""A step left to its default shortens where delays make it unstable. A stated step is obeyed."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from sklearn.datasets import load_digits
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.preprocessing import PolynomialFeatures, scale

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD
from tests.methods import plain

pytestmark = pytest.mark.filterwarnings("error")

FULL_STEPS = [AsySPCD(), SACD(), AsyFLEXA()]
Q = 0.7 * np.eye(60) + 0.3
ANSWER = np.random.default_rng(0).standard_normal(60)
COUPLED = Problem(losses.Quadratic(Q, -Q @ ANSWER))


def shortened(problem, method, on, **options):
    with pytest.warns(RuntimeWarning, match="default step .* was shortened") as caught:
        result = solve(problem, method, on, **options)
    (warning,) = caught
    assert f"to {result.step:.3g}," in str(warning.message) and warning.filename == __file__
    assert result.status == "converged"
    return result


@pytest.fixture(scope="module")
def digits():
    """A Lasso on standardised products of pixels, and its least objective."""
    X, y = (part[:150] for part in load_digits(return_X_y=True))
    products = PolynomialFeatures(include_bias=False).fit_transform(X[:, 16:48])
    A, b = scale(products[:, products.std(axis=0) > 0]), y - y.mean()
    alpha = np.abs(A.T @ b).max() / 10
    best = Lasso(alpha / len(b), fit_intercept=False, tol=1e-10, max_iter=10**5).fit(A, b)
    problem = Problem(losses.LeastSquares(A, b), penalties.L1(alpha))
    return problem, problem.objective(best.coef_)


@pytest.mark.parametrize("method", FULL_STEPS, ids=repr)
def test_thirty_two_workers_on_products_of_pixels(digits, method):
    problem, least = digits
    result = shortened(problem, method, Simulated([31]), tol=1e-4, max_epochs=5000)
    assert result.objective == pytest.approx(least, rel=1e-5)
    full = 1 if isinstance(method, AsyFLEXA) else 1 / 150
    assert result.step / full in [pytest.approx(share) for share in (1 / 2, 1 / 4)]
    assert (result.guarantee.certified, result.guarantee.theorem) == (True, None)


@pytest.mark.parametrize("method", FULL_STEPS, ids=repr)
@pytest.mark.parametrize(
    "on",
    [Synchronous(12), Simulated(theory.Poisson(20)), Simulated([200], "inconsistent")],
    ids=repr,
)
def test_each_executor(method, on):
    result = shortened(COUPLED, method, on, max_epochs=5000)
    assert np.abs(result.x - ANSWER).max() < 1e-3


def test_free_threads():
    # Too small a beta is unstable under any schedule.
    result = shortened(COUPLED, AsyFLEXA(beta=0.1), Threads(3), max_epochs=5000)
    assert np.abs(result.x - ANSWER).max() < 1e-3


def test_the_run_goes_on_from_its_best_point_as_from_a_start():
    on = Simulated([15])
    with pytest.warns(RuntimeWarning, match="diverged"):
        stated = solve(COUPLED, SACD(1.0, "cyclic"), on, tol=0)
    with pytest.warns(RuntimeWarning, match="shortened"):
        found, _ = plain.iterates(COUPLED, SACD(order="cyclic"), on, stated.epochs + 2)
    expected = plain.delayed_proximal(
        lambda x: Q @ (x - ANSWER),
        lambda x, step: x,
        stated.x,
        plain.consecutive(60, 1),
        [*range(60)] * 2,
        0.5,
        [15],
    )
    np.testing.assert_allclose(found[-2:], expected[1:], atol=1e-7)


def test_a_swing_between_bounds():
    root = np.linalg.cholesky(Q).T
    problem = Problem(losses.LeastSquares(root, root @ ANSWER), penalties.Box(-1.5, 1.5))
    best = lsq_linear(root, root @ ANSWER, (-1.5, 1.5), method="bvls").x
    stated = solve(problem, SACD(1.0), Simulated([15]))
    assert stated.status == "max_epochs" and np.abs(stated.x - best).max() > 1
    assert np.abs(shortened(problem, SACD(), Simulated([15]), tol=1e-10).x - best).max() < 1e-3


def test_a_swing_on_a_loss_whose_gradient_is_bounded():
    random = np.random.default_rng(0)
    A = random.standard_normal((100, 10)) + random.standard_normal((100, 1))
    y = np.sign(A[:, 0] - A[:, 1] + 3 * random.standard_normal(100))
    best = LogisticRegression(C=np.inf, fit_intercept=False, tol=1e-10).fit(A, y).coef_[0]
    result = shortened(Problem(losses.Logistic(A, y)), SACD(), Simulated([10]), max_epochs=5000)
    assert np.abs(result.x - best).max() < 1e-2


def test_a_slow_divergence():
    Q = np.full((3, 3), 0.501) + 0.499 * np.eye(3)
    # In lockstep the sum of the errors is multiplied by −1.002 in each epoch.
    problem = Problem(losses.Quadratic(Q, -Q @ np.ones(3)))
    result = shortened(problem, SACD(order="cyclic"), Synchronous(3), max_epochs=200)
    assert result.x == pytest.approx(1, abs=1e-4)


def test_a_step_found_by_backtracking():
    def gradient(x):
        return Q @ (x - ANSWER) + (x - ANSWER) ** 3

    def value(x):
        return (x - ANSWER) @ Q @ (x - ANSWER) / 2 + np.sum((x - ANSWER) ** 4) / 4

    problem = Problem(losses.Custom(value, gradient, 60))
    with np.errstate(all="ignore"):
        result = shortened(problem, SACD(), Simulated([4]), max_epochs=5000)
    assert np.abs(result.x - ANSWER).max() < 1e-3


def test_a_theorems_step_under_a_burst_of_delays():
    on = Simulated([40] * 3000 + [0] * 100_000)
    with pytest.warns(RuntimeWarning, match="diverged"):
        stated = solve(COUPLED, AsyncBCU("expected-delay"), on)
    result = shortened(COUPLED, AsyncBCU(), on)
    assert np.abs(result.x - ANSWER).max() < 1e-3 and result.step < stated.step
    assert {*result.guarantee.unmet} - {*stated.guarantee.unmet} == {"one constant step"}


@pytest.mark.parametrize("method", [AsySPCD(1.0), SACD(1.0), AsyFLEXA(gamma=1.0)], ids=repr)
def test_a_stated_step_is_obeyed(method):
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = solve(COUPLED, method, Simulated([15]))
    assert (result.status, result.step) == ("diverged", 1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_stable_run_is_left_alone_also_once_only_rounding_is_left(dtype):
    problem = Problem(losses.Quadratic(Q.astype(dtype), -Q @ ANSWER))
    default, stated = (
        solve(problem, method, Simulated(theory.Poisson(4)), tol=0)
        for method in (AsyFLEXA(), AsyFLEXA(gamma=1.0))
    )
    assert (np.diff(default.history["objective"][:20]) > 0).any()
    assert default.stationarity < 1e-12 and default.x.tobytes() == stated.x.tobytes()


def test_a_problem_without_a_minimum_is_not_blamed_on_the_step():
    problem = Problem(losses.Quadratic(np.array([[1.0, -3], [-3, 1]]), [1.0, 1]))
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = solve(problem, SACD(), Simulated([1]))
    assert (result.status, result.step) == ("diverged", pytest.approx(1))


def test_a_default_looks_like_its_value_and_survives_copying():
    assert (SACD().step, AsyFLEXA().gamma, AsyncBCU().step) == (None, 1, "expected-delay")
    for default, stated in (
        (AsyFLEXA(), AsyFLEXA(gamma=1.0)),
        (AsyncBCU(), AsyncBCU("expected-delay")),
    ):
        assert (default, hash(default), repr(default)) == (stated, hash(stated), repr(stated))
    for copied in (
        pickle.loads(pickle.dumps(AsyFLEXA())),
        copy.deepcopy(AsyFLEXA()),
        dataclasses.replace(AsyFLEXA(), order="shuffled"),
    ):
        shortened(COUPLED, copied, Simulated([15]))
