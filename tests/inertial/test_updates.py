"""The engine's iterates against plain NumPy, update by update."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyasync import Problem, _core, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import Inertial
from pyasync.methods._inertial._oracle import Oracle
from tests.methods.plain import soft

ROWS, COLS, BATCH, EPOCHS, SEED = 60, 37, 7, 3, 5
PER_EPOCH = 9
K = EPOCHS * PER_EPOCH
random = np.random.default_rng(0)
A = random.standard_normal((ROWS, COLS)) * (random.random((ROWS, COLS)) < 0.7)
b = np.abs(A @ random.standard_normal(COLS))
y = np.sign(random.standard_normal(ROWS))
START = random.random(COLS) / 10
BATCHES = _core.minibatches(ROWS, BATCH, SEED, 0, K).reshape(K, BATCH)

# Each loss, and the slope of each row's term where the loss is the mean of the terms.
LOSSES = {
    "phase": (
        lambda A: losses.PhaseRetrieval(A, b),
        lambda z, i: 2 * z * np.sign(z**2 - b[i] ** 2),
    ),
    "squares": (lambda A: losses.LeastSquares(A, b), lambda z, i: ROWS * (z - b[i])),
    "logistic": (
        lambda A: losses.Logistic(A, y),
        lambda z, i: -ROWS * y[i] / (1 + np.exp(y[i] * z)),
    ),
    "hinge": (
        lambda A: losses.SquaredHinge(A, y),
        lambda z, i: -2 * ROWS * y[i] * np.maximum(1 - y[i] * z, 0),
    ),
}


def onto_simplex(x, step):
    levels = (np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, len(x) + 1)
    return np.maximum(x - levels.max(), 0)


WEIGHTS = np.linspace(0, 2, COLS)
PENALTIES = {
    "l1": (penalties.L1(3), lambda x, t: soft(x, 3 * t)),
    "weighted": (penalties.L1(3, weights=WEIGHTS), lambda x, t: soft(x, 3 * t * WEIGHTS)),
    "net": (penalties.ElasticNet(4, 0.25), lambda x, t: soft(x, t) / (1 + 3 * t)),
    "box": (penalties.Box(0, 0.08), lambda x, t: np.clip(x, 0, 0.08)),
    "ball": (penalties.Ball(0.3), lambda x, t: x * min(1, 0.3 / np.linalg.norm(x))),
    "group": (penalties.GroupL2(2), lambda x, t: x * max(0, 1 - 2 * t / np.linalg.norm(x))),
    "simplex": (penalties.Simplex(), onto_simplex),
}


def gradient(loss, x, rows):
    return LOSSES[loss][1](A[rows] @ x, rows) @ A[rows] / len(rows)


def transcription(loss="phase", steps=lambda k, e: (1e-3, 0.8), prox=lambda x, t: x, delays=(0,)):
    """x¹, x², ... of Algorithm 1."""
    past = [prox(START, 0)]
    for k, rows in enumerate(BATCHES):
        alpha, beta = steps(k + 1, k // PER_EPOCH)
        g = gradient(loss, past[max(k - delays[k % len(delays)], 0)], rows)
        past.append(prox(past[k] - alpha * g + beta * (past[k] - past[max(k - 1, 0)]), alpha))
    return np.array(past)


def run(method=None, on=None, loss="phase", penalty=None, matrix=A, seed=SEED, **options):
    problem = Problem(LOSSES[loss][0](matrix), penalty)
    method, on = method or Inertial(1e-3, 0.8, BATCH), on or Threads(1)
    return solve(problem, method, on, x0=START, tol=0, max_epochs=EPOCHS, seed=seed, **options)


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("on", [Threads(1), Synchronous(3), Simulated(theory.Constant(0))], ids=str)
def test_without_delay_each_epoch_equals_numpy(loss, on):
    seen = []
    result = run(on=on, loss=loss, callback=lambda now: seen.append(now.x))
    same(seen, transcription(loss)[::PER_EPOCH])
    assert (result.delays.tau, result.dropped, result.epochs) == (0, 0, EPOCHS)


def test_each_full_batch_step_equals_numpy():
    seen, past = [], [START, START]
    run(Inertial(1e-2, 0.8, ROWS), callback=lambda now: seen.append(now.x))
    for _ in range(EPOCHS):
        g = gradient("phase", past[-1], np.arange(ROWS))
        past.append(past[-1] - 1e-2 * g + 0.8 * (past[-1] - past[-2]))
    same(seen, past[1:])


@pytest.mark.parametrize("name", PENALTIES)
def test_every_convex_penalty_equals_numpy(name):
    penalty, prox = PENALTIES[name]
    same(run(penalty=penalty).x, transcription(prox=prox)[-1])


@pytest.mark.parametrize("form", [np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array])
@pytest.mark.parametrize("loss", ["phase", "logistic"])
def test_any_layout_gives_the_same_iterates(form, loss):
    same(run(matrix=form(A), loss=loss).x, transcription(loss)[-1])


def test_float32_follows_to_its_precision():
    np.testing.assert_allclose(run(matrix=A.astype(np.float32)).x, transcription()[-1], atol=1e-6)


@pytest.mark.parametrize("delays", [(1,), (0, 3, 1, 6, 2)])
def test_delayed_subgradients_are_taken_at_past_iterates(delays):
    result = run(on=Simulated(delays))
    same(result.x, transcription(delays=delays)[-1])
    same(result.delays.T, np.resize(delays, K).mean())


def test_stale_subgradients_are_dropped_and_counted():
    result = run(Inertial(1e-3, 0.8, BATCH, max_delay=2), Simulated([9, 2, 3, 0, 1]))
    same(result.x, transcription(delays=(2, 0, 1))[-1])
    assert (result.dropped, result.delays.tau) == (2 * K // 3, 2)


def test_without_a_penalty_it_is_the_momentum_method():
    x, momentum, beta = START, 0, 0.8
    for k, rows in enumerate(BATCHES, 1):
        momentum = beta * momentum + (1 - beta) * gradient("logistic", x, rows)  # (1.4)
        x = x - 1e-3 / np.sqrt(k) / (1 - beta) * momentum  # (1.5)
    same(run(Inertial(1e-3, beta, BATCH, "smooth-diminishing"), loss="logistic").x, x)


def test_without_inertia_it_is_proximal_sgd():
    x = START
    for rows in BATCHES:
        x = soft(x - 1e-3 * gradient("squares", x, rows), 3e-3)
    same(run(Inertial(1e-3, 0, BATCH), loss="squares", penalty=penalties.L1(3)).x, x)


SCHEDULES = {
    "constant": lambda k, e: (0.01, 0.5),
    "diminishing": lambda k, e: (0.01 / (e + 1) ** 0.5, 0.5),
    "weakly-convex-fixed": lambda k, e: (0.01 / K**0.5, 0.5 / K**0.25),
    "weakly-convex-diminishing": lambda k, e: (0.01 / k**0.5, 0.5 / k**0.25),
    "composite-fixed": lambda k, e: (0.01 / K**0.5, 0.5 / K**0.25),
    "composite-diminishing": lambda k, e: (0.01 / (k + 3) ** 0.5, 0.5 / (k + 3) ** 0.25),
    "smooth-fixed": lambda k, e: (0.01 / K**0.5, 0.5),
    "smooth-diminishing": lambda k, e: (0.01 / (k + 3) ** 0.5, 0.5 * ((k + 2) / (k + 3)) ** 0.5),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_named_and_own_schedules(name):
    expected = transcription(steps=SCHEDULES[name], delays=(2,))[-1]
    result = run(Inertial(0.01, 0.5, BATCH, name), Simulated([2]))
    same(result.x, expected)
    same(result.step, SCHEDULES[name](K, EPOCHS - 1)[0])
    same(run(Inertial(batch_size=BATCH, schedule=SCHEDULES[name]), Simulated([2])).x, expected)


def test_geometric_decay():
    expected = transcription(steps=lambda k, e: (0.01 * 0.3**e, 0.5))[-1]
    same(run(Inertial(0.01, 0.5, BATCH, "geometric", decay=0.3)).x, expected)


def test_the_diminishing_schedule_lowers_inertia_in_late_epochs():
    x = previous = np.ones(1)
    for e in range(60):
        x, previous = (
            x - 0.1 / (e + 1) ** 0.5 * x + min(0.9, 2 / (e + 1) ** 0.25) * (x - previous),
            x,
        )
    problem, method = Problem(losses.Quadratic([[1]])), Inertial(0.1, schedule="diminishing")
    same(solve(problem, method, Threads(1), x0=[1], tol=0, max_epochs=60).x, x)


def test_the_random_iterate_is_drawn_in_proportion_to_its_step():
    # A constant gradient of −1 makes x the sum of the steps so far, which names the iterate.
    problem, steps = Problem(losses.Quadratic([[0]], [-1])), [4, 1, 2, 3]
    method = Inertial(schedule=lambda k, e: (steps[k - 1], 0), iterate="random")
    results = [solve(problem, method, Threads(1), tol=0, max_epochs=4, seed=s) for s in range(600)]
    points, counts = np.unique([result.x[0] for result in results], return_counts=True)
    assert points.tolist() == [0, 4, 5, 7]
    np.testing.assert_allclose(counts / 600, np.divide(steps, 10), atol=0.06)
    assert all(result.objective == -result.x[0] for result in results)


def test_a_random_iterate_can_lie_inside_an_epoch():
    distances = np.abs(transcription() - run(Inertial(1e-3, 0.8, BATCH, iterate="random")).x).max(1)
    assert distances.min() < 1e-12
    assert distances.argmin() % PER_EPOCH


def test_single_steps_equal_a_whole_run():
    oracle, x, previous = (
        Oracle(Problem(losses.PhaseRetrieval(A, b), penalties.L1(3))),
        START,
        START,
    )
    for rows in BATCHES:
        x, previous = oracle.update(x, previous, oracle.subgradient(x, rows), 1e-3, 0.8), x
    np.testing.assert_array_equal(x, run(penalty=penalties.L1(3)).x)
    for rows in ([ROWS], [-1], []):
        with pytest.raises(ValueError, match="numbered from 0 to 59"):
            oracle.subgradient(x, np.array(rows, np.int64))


def test_minibatches_are_uniform_and_differ_by_worker_and_seed():
    first, *others = (_core.minibatches(10, 5, *key, 4000) for key in [(0, 0), (0, 1), (1, 0)])
    np.testing.assert_allclose(np.bincount(first) / len(first), 0.1, atol=0.01)
    assert all((first == other).mean() < 0.12 for other in others)
