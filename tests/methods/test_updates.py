"""Each method and executor against the papers' updates, written out in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD
from tests.methods import plain

A, b = plain.regression()
y, ZERO, ALPHA = np.sign(b), np.zeros(12), 1.5
NO_DELAY = [Threads(1), Synchronous(1), Simulated(theory.Constant(0))]
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]
LOSSES = {
    "squares": (lambda M: losses.LeastSquares(M(A), b), lambda x: A.T @ (A @ x - b)),
    "quadratic": (lambda M: losses.Quadratic(M(A.T @ A), -A.T @ b), lambda x: A.T @ (A @ x - b)),
    "logistic": (lambda M: losses.Logistic(M(A), y), lambda x: -A.T @ (y * expit(-y * (A @ x)))),
    "hinge": (
        lambda M: losses.SquaredHinge(M(A), y),
        lambda x: -2 * A.T @ (y * np.maximum(0, 1 - y * (A @ x))),
    ),
}
squares_gradient = LOSSES["squares"][1]


def l1(x, step):
    return plain.soft(x, ALPHA * step)


def lasso(**blocks):
    return Problem(losses.LeastSquares(A, b), penalties.L1(ALPHA), **blocks)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("on", NO_DELAY, ids=repr)
def test_async_bcu_is_the_papers_update(loss, layout, on):
    make, gradient = LOSSES[loss]
    blocks = np.split(np.random.default_rng(1).permutation(12), [1, 4, 9])
    problem = Problem(make(layout), penalties.L1(ALPHA), blocks=blocks)
    found, _ = plain.iterates(problem, AsyncBCU(0.004), on, 20, seed=5)
    drawn = plain.drawn_blocks(4, 20, seed=5)
    assert_allclose(
        found, plain.delayed_proximal(gradient, l1, ZERO, blocks, drawn, 0.004), atol=1e-12
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("method", "order"), [(AsySPCD(), "partitioned"), (SACD(), "uniform")])
def test_the_default_step_is_the_full_one(method, order, layout):
    problem = Problem(losses.LeastSquares(layout(A), b), penalties.L1(ALPHA))
    found, result = plain.iterates(problem, method, Threads(1), 6)
    step, drawn = 1 / (A**2).sum(axis=0).max(), plain.drawn_blocks(12, 6, order)
    expected = plain.delayed_proximal(
        squares_gradient, l1, ZERO, plain.consecutive(12, 1), drawn, step
    )
    assert_allclose(found, expected, atol=1e-9)
    assert result.step == pytest.approx(step)


def test_orders_of_blocks():
    epochs = {
        o: np.reshape(plain.drawn_blocks(8, 400, o), (400, 8))
        for o in ("uniform", "shuffled", "cyclic", "partitioned")
    }
    assert (epochs["cyclic"] == np.arange(8)).all()
    for order in ("shuffled", "partitioned"):
        assert (np.sort(epochs[order]) == np.arange(8)).all()
        assert len(np.unique(epochs[order], axis=0)) > 350
    assert (np.sort(epochs["uniform"]) != np.arange(8)).any(axis=1).sum() > 350
    assert np.abs(np.bincount(epochs["uniform"].ravel()) - 400).max() < 5 * np.sqrt(350)


def test_methods_that_should_coincide_do():
    L_c = lasso().constants().L_c
    same = [AsyncBCU(1 / L_c), SACD(), AsySPCD(order="uniform"), AsyFLEXA(), AsyFLEXA(beta=L_c / 2)]
    first, *others = (plain.iterates(lasso(), m, on, 5)[0] for m in same for on in NO_DELAY)
    for other in others:
        assert_allclose(other, first, atol=1e-12)
    exact = ("second-order", "partial-convexity", "difference-of-convex")
    first, *others = (
        plain.iterates(lasso(block_size=4), AsyFLEXA(s), Threads(1), 5)[0] for s in exact
    )
    for other in others:
        assert_allclose(other, first, atol=1e-8)


@pytest.mark.parametrize("loss", ["squares", "quadratic", "logistic"])
@pytest.mark.parametrize("trace", [[3], [0, 7, 1, 30, 2, 2, 11], [500]])
def test_a_trace_is_replayed_exactly(trace, loss):
    make, gradient = LOSSES[loss]
    problem = Problem(make(np.asarray), penalties.L1(ALPHA), block_size=2)
    found, result = plain.iterates(problem, AsyncBCU(0.002), Simulated(trace), 14)
    blocks, drawn = plain.consecutive(12, 2), plain.drawn_blocks(6, 14)
    assert_allclose(
        found, plain.delayed_proximal(gradient, l1, ZERO, blocks, drawn, 0.002, trace), atol=1e-12
    )
    assert result.delays == theory.Empirical(np.bincount(np.resize(trace, 84)))


@pytest.mark.parametrize(("size", "workers"), [(1, 3), (1, 5), (8, 2)])
def test_synchronous_workers_all_read_the_same_iterate(size, workers):
    blocks = plain.consecutive(12, size)
    found, result = plain.iterates(
        lasso(block_size=size), AsyncBCU(0.005), Synchronous(workers), 10
    )
    drawn, delays = plain.drawn_blocks(len(blocks), 10), np.arange(len(blocks)) % workers
    assert_allclose(
        found,
        plain.delayed_proximal(squares_gradient, l1, ZERO, blocks, drawn, 0.005, delays),
        atol=1e-12,
    )
    assert result.delays == theory.Empirical(10 * np.bincount(delays))


def counting_views(on, count=30, epochs=6, method=None):
    """Each update adds 1 to its block, so a view shows just which updates it holds."""
    views = []

    def note(x, indices):
        views.append((indices[0], x))
        return -1.0

    loss = losses.Custom(lambda x: -x.sum(), lambda x: x * 0 - 1, count, block_gradient=note)
    result = solve(Problem(loss), method or AsyncBCU(1.0), on, tol=0, max_epochs=epochs)
    drawn = np.eye(count)[plain.drawn_blocks(count, epochs)]
    return views, np.vstack([np.zeros(count), drawn.cumsum(axis=0)]), result


def test_inconsistent_views_are_no_past_iterates_and_no_staler_than_their_delay():
    for reads, expected in (("consistent", False), ("inconsistent", True)):
        views, past, result = counting_views(Simulated(theory.Constant(8), reads))
        mixed = [x for _, x in views if not (past == x).all(axis=1).any()]
        assert (len(mixed) > len(views) / 2) == expected == bool(mixed)
        assert all(((past[:-8] <= x) & (x <= past[8:])).all(axis=1).any() for x in mixed)
        assert_array_equal(result.x, past[-1])


def test_an_inconsistent_view_misses_a_subset_of_the_last_updates_with_the_oldest_among_them():
    """The model of Liu and Wright. In a cycle, a view shows just what it misses."""
    count, delay, method = 30, 8, AsyncBCU(1.0, "cyclic")
    views, *_ = counting_views(Simulated([delay], "inconsistent"), count, method=method)
    past = np.vstack([np.zeros(count), np.tile(np.eye(count), (6, 1)).cumsum(axis=0)])
    sizes = set()
    for block, x in views:
        now = int(x[block]) * count + block
        ages = (block - np.flatnonzero(past[now] != x)) % count
        assert set(past[now] - x) <= {0, 1}
        assert ages.max(initial=0) == min(delay, now)
        sizes.add(len(ages))
    assert sizes == set(range(delay + 1))


@pytest.mark.parametrize(
    "on",
    [Threads(4), Synchronous(4), Simulated(theory.Poisson(9)), Simulated([9], "inconsistent")],
    ids=repr,
)
@pytest.mark.parametrize("method", [AsyncBCU(1.0), AsyFLEXA(beta=0.5)], ids=repr)
def test_no_update_is_lost_to_another_on_the_same_block(on, method):
    loss = losses.Quadratic(sp.csr_array((6, 6)), -np.ones(6))
    result = solve(Problem(loss), method, on, tol=0, max_epochs=200)
    assert_array_equal(result.x, np.bincount(plain.drawn_blocks(6, 200)))


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array, None])
@pytest.mark.parametrize("surrogate", ["prox-linear", "second-order", "partial-convexity"])
def test_asyflexa_solves_its_surrogate(surrogate, layout):
    make, gradient = LOSSES["logistic"]
    beta, gamma = 2.0, 0.7

    def target(x, block):
        (j,), p = block, expit(A @ x)
        curvature = {"prox-linear": 0, "second-order": A[:, j] ** 2 @ (p * (1 - p))}.get(surrogate)

        def slope(u):
            if curvature is None:
                return gradient(np.where(np.arange(12) == j, u, x))[j] + 2 * beta * (u - x[j])
            return gradient(x)[j] + (curvature + 2 * beta) * (u - x[j])

        if abs(slope(0)) <= ALPHA:
            return 0.0
        return brentq(lambda u: slope(u) - ALPHA * np.sign(slope(0)), -50, 50, xtol=1e-14)

    loss = make(layout) if layout else losses.Custom(lambda x: 0, gradient, 12)
    problem = Problem(loss, penalties.L1(ALPHA), block_size=1)
    found, _ = plain.iterates(problem, AsyFLEXA(surrogate, gamma, beta=beta), Threads(1), 4)
    assert_allclose(
        found,
        plain.flexa(target, ZERO, plain.consecutive(12, 1), plain.drawn_blocks(12, 4), gamma),
        atol=1e-7,
    )


def test_the_difference_of_convex_surrogate_linearises_what_is_subtracted():
    beta, weight, knee, squares = 1.0, 30.0, 2.0, (A**2).sum(axis=0)

    def subtracted(x):
        return weight * np.tanh(x)

    def target(x, block):
        (j,) = block
        of_penalty = np.clip(x[j] / knee, -ALPHA, ALPHA)
        slope = squares_gradient(x)[j] - subtracted(x[j]) - of_penalty
        return l1(x[j] - slope / (squares[j] + 2 * beta), 1 / (squares[j] + 2 * beta))

    loss = losses.Custom(
        lambda x: 0,
        lambda x: squares_gradient(x) - subtracted(x),
        12,
        subtracted_gradient=subtracted,
    )
    problem = Problem(loss, penalties.MCP(ALPHA, knee), block_size=1)
    found, _ = plain.iterates(
        problem, AsyFLEXA("difference-of-convex", 0.8, beta=beta), Threads(1), 4
    )
    assert_allclose(
        found,
        plain.flexa(target, ZERO, plain.consecutive(12, 1), plain.drawn_blocks(12, 4), 0.8),
        atol=1e-8,
    )


def test_asyflexa_reports_the_papers_stationarity_measure():
    result = solve(lasso(), AsyFLEXA(), Threads(1), tol=0, max_epochs=3)
    now, start = (np.linalg.norm(x - l1(x - squares_gradient(x), 1)) for x in (result.x, ZERO))
    assert result.stationarity == pytest.approx(now / start)


def test_the_simulator_follows_its_law_and_its_seed():
    on = Simulated(theory.Poisson(4), "inconsistent")
    first, again, other = (
        solve(lasso(), AsyncBCU(1e-5), on, tol=0, max_epochs=500, seed=s) for s in (1, 1, 2)
    )
    assert first.x.tobytes() == again.x.tobytes() != other.x.tobytes()
    assert pytest.approx(4, abs=5 * np.sqrt(4 / 6000)) == first.delays.T
    assert pytest.approx(4, rel=0.1) == first.delays.S - first.delays.T**2
