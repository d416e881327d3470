"""What every rank runs: `mpiexec -n 4 python cases.py FOLDER [CASE ...]`.

Starting ranks is slow, so one launch runs all the cases, and each rank writes FOLDER/RANK.json.
"""

import json
import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py.MPI import COMM_WORLD as WORLD

from pyasync import Problem, losses, methods, penalties, solve
from pyasync._cluster.mpi.group import sleep_until
from pyasync._cluster.mpi.rows import RowShard
from pyasync.executors import MPI, Threads

FOLDER, RANK, SIZE = Path(sys.argv[1]), WORLD.rank, WORLD.size
LAST = RANK == SIZE - 1
TIGHT = {"tol": 1e-10, "max_epochs": 20_000}

random = np.random.default_rng(0)
A = random.standard_normal((150, 96)) * (random.random((150, 96)) < 0.7)
A[:, 7] = 0
B = A[:, ::12] @ random.standard_normal(8) + 0.3 * random.standard_normal(150)
Y = np.sign(B + random.standard_normal(150))
LASSO = Problem(losses.LeastSquares(A, B), penalties.L1(8.0), block_size=8)
NET = Problem(losses.LeastSquares(sp.csr_array(A), B), penalties.ElasticNet(9.0), block_size=8)
LOGISTIC = Problem(losses.Logistic(A, Y), penalties.ElasticNet(8.0, 0.7), block_size=8)
OFFSET, WILD = np.cos(np.arange(150)), B + 500 * (np.arange(150) % 15 == 0)
HUBER = Problem(losses.Huber(A, WILD, delta=0.8, offset=OFFSET), penalties.L1(8.0), block_size=8)

ROWS, SIGNAL = random.standard_normal((1200, 20)), random.standard_normal(20)
MAGNITUDES = np.abs(ROWS @ SIGNAL)
MAGNITUDES[::25] = 30 * random.random(48)


def uneven(count):
    """This rank's share, of sizes 1 : 3 : 5 : ..."""
    return slice(count * RANK**2 // SIZE**2, count * (RANK + 1) ** 2 // SIZE**2)


def everyones(value):
    # Blocking calls spin, and there may be more ranks than cores.
    sleep_until(WORLD.Ibarrier().Test)
    return WORLD.allgather(value)


def assert_optimal(result, problem):
    """Against one machine, in the objective, and in the certificate of the same point."""
    best = solve(problem, on=Threads(1), tol=1e-13, max_epochs=100_000)
    assert result.status == "converged", result
    assert result.objective == pytest.approx(best.objective, rel=1e-8)
    again = solve(problem, on=Threads(1), x0=result.x, max_epochs=0)
    assert result.objective == pytest.approx(again.objective, rel=1e-12)
    assert result.guarantee.certified == (again.gap is not None)
    if again.gap is not None:
        # A run may end on a corrected gap, which is below the plain one.
        excess, rounding = result.objective - best.objective, 1e-11 * best.objective
        assert excess - rounding <= result.gap <= 1.01 * again.gap + rounding
    assert len(set(everyones((result.x.tobytes(), result.epochs, result.step)))) == 1


def assert_recovered(result):
    assert min(np.linalg.norm(result.x - sign * SIGNAL) for sign in (1, -1)) < 1e-4, result


def case_auto():
    for problem in (LASSO, NET, LOGISTIC, HUBER):
        assert_optimal(solve(problem, on=MPI(), **TIGHT), problem)


def case_the_gap_is_that_of_one_machine_far_from_the_optimum():
    free = Problem(LOGISTIC.loss, penalties.L1(3.0, weights=np.r_[0, np.ones(94), 0]))
    for problem in (LASSO, NET, LOGISTIC, HUBER, free):
        alone = solve(problem, on=Threads(1), tol=1e-2)
        for method in (methods.Auto(), methods.Inertial())[: 1 if problem is free else 2]:
            shared = solve(problem, method, MPI(), x0=0.99 * alone.x, max_epochs=0)
            expected = solve(problem, on=Threads(1), x0=0.99 * alone.x, max_epochs=0)
            assert shared.gap == pytest.approx(expected.gap, rel=1e-8) and shared.gap > 1e-4


def case_a_published_method_has_the_certificate_of_one_machine():
    few = penalties.L1(3.0, weights=np.r_[0, np.ones(94), 0])
    start = 0.99 * solve(Problem(LOGISTIC.loss, few), on=Threads(1), tol=1e-2).x
    for problem in (LASSO, NET, HUBER, Problem(LOGISTIC.loss, few, block_size=8)):
        shared, expected = (
            solve(problem, methods.AsyncBCU(), on, x0=start, max_epochs=0)
            for on in (MPI(), Threads(1))
        )
        assert shared.gap == pytest.approx(expected.gap, rel=1e-8) and shared.gap > 1e-4
        assert shared.stationarity == pytest.approx(expected.stationarity, rel=1e-8)
    assert_optimal(solve(problem, methods.SACD(), MPI(), **TIGHT), problem)
    # No rank holds more unpenalised columns than a shard.
    assert solve(Problem(LASSO.loss), methods.SACD(), MPI(), max_epochs=1).gap is None


def case_any_rank_stops_a_published_method():
    result = solve(
        LASSO, methods.SACD(), MPI(), tol=0, callback=lambda now: LAST and now.epochs > 2
    )
    assert result.status == "stopped" and result.epochs > 2
    # Every update that is in the answer has its delay, and the slowest rank made that many epochs.
    assert sum(result.delays.counts.values()) >= 12 * result.epochs
    assert len(set(everyones((result.x.tobytes(), result.epochs)))) == 1


def case_async_bcu():
    for problem in (LASSO, NET, LOGISTIC, HUBER):
        result = solve(problem, methods.AsyncBCU(), MPI(), **TIGHT)
        assert_optimal(result, problem)
        assert result.guarantee.theorem == "bcu-nonsmooth"
        assert "blocks drawn uniformly" in result.guarantee.unmet
        assert 0 < result.step < 1 / problem.constants().L_c


def case_asyflexa():
    surrogates = ("prox-linear", "partial-convexity", "second-order")
    for problem, surrogate in zip((LASSO, NET, LOGISTIC), surrogates, strict=True):
        method = methods.AsyFLEXA(surrogate, 0.9, "shuffled")
        assert_optimal(solve(problem, method, MPI(), **TIGHT), problem)


def case_threads_in_each_rank_and_listed_blocks():
    blocks = np.random.default_rng(1).permutation(96).reshape(12, 8)
    penalty = penalties.L1(8.0, weights=1 + np.arange(96) % 3)
    problem = Problem(losses.LeastSquares(np.float32(A), B), penalty, blocks=blocks)
    start = np.abs(np.arange(96) - 7) / 96
    result = solve(problem, methods.AsySPCD(), MPI(threads=2), x0=start, **TIGHT)
    assert_optimal(result, problem)
    assert result.history["objective"][0] == pytest.approx(problem.objective(start))


def case_auto_with_threads_in_each_rank():
    wide = np.random.default_rng(3).standard_normal((400 * SIZE, 3000)).T
    problem = Problem(losses.Logistic(wide, np.sign(wide.sum(axis=1))), penalties.ElasticNet(50, 0))
    assert_optimal(solve(problem, on=MPI(threads=2), **TIGHT), problem)


def case_uneven_column_shards():
    own, weights = uneven(96), 1.0 + np.arange(96) % 3
    shard = Problem(losses.LeastSquares(A[:, own], B), penalties.L1(5, weights=weights[own]), 6)
    whole = Problem(LASSO.loss, penalties.L1(5, weights=weights))
    for method in (methods.Auto(), methods.SACD()):
        assert_optimal(solve(shard, method, MPI(sharded=True), **TIGHT), whole)


def case_auto_on_hard_problems():
    weights = np.r_[0, np.inf, np.ones(93), 0]
    identical = np.tile(A[:, :1], 300)
    coupled = 0.1 * A + A[:, :1]
    for problem in (
        Problem(losses.LeastSquares(identical, B), penalties.L1(1.0)),
        Problem(losses.LeastSquares(coupled, B), penalties.L1(0.5)),
        Problem(losses.LeastSquares(A[:30], B[:30]), penalties.L1(0.3)),
        Problem(losses.Logistic(A * np.logspace(-2, 2, 96), Y), penalties.L1(0.1)),
        Problem(losses.SquaredHinge(sp.csc_array(A), Y), penalties.ElasticNet(1.0, 0.0)),
        Problem(LASSO.loss, penalties.L1(8.0, weights=weights)),
        Problem(LOGISTIC.loss, penalties.L1(3.0, weights=weights)),
        Problem(LASSO.loss, penalties.Box(0.01, 0.3)),
        Problem(LASSO.loss, penalties.L1(1e6)),
        Problem(LASSO.loss),
        # No row is curved at the start.
        Problem(losses.Huber(A[:, :12], B + 50, delta=0.1), penalties.L1(weights=range(12))),
        Problem(losses.Huber._for_fit(A, 1e-9 * WILD, 1.0, True, delta=1e-9), penalties.L1(8e-9)),
    ):
        for split in ("rows", "columns"):
            result = solve(problem, on=MPI(split=split), tol=1e-11, max_epochs=3000)
            assert_optimal(result, problem)
            objectives = result.history["objective"]
            assert (np.diff(objectives) <= 1e-12 * objectives[0]).all()


def case_a_step_too_long_diverges():
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = solve(LASSO, methods.AsyncBCU(10.0), MPI())
    assert result.objective <= LASSO.objective(np.zeros(96))


def case_phase_retrieval():
    whole = Problem(losses.PhaseRetrieval(ROWS, MAGNITUDES))
    shard = Problem(losses.PhaseRetrieval(ROWS[uneven(1200)], MAGNITUDES[uneven(1200)]))
    start = solve(whole, max_epochs=0).x
    np.testing.assert_allclose(solve(shard, on=MPI(sharded=True), max_epochs=0).x, start, atol=1e-8)
    for problem, on in ((whole, MPI()), (shard, MPI(sharded=True))):
        assert_recovered(result := solve(problem, methods.Inertial(), on, max_epochs=300))
        assert result.delays.tau > 0
    assert_recovered(result := solve(whole, on=MPI(synchronous=True), max_epochs=300))
    assert result.delays.tau == 0


def case_inertial_with_exact_gradients():
    shard = Problem(losses.LeastSquares(A[uneven(150)], B[uneven(150)]), LASSO.penalty)
    for synchronous in (False, True):
        on = MPI(sharded=True, synchronous=synchronous)
        assert_optimal(solve(shard, methods.Inertial(None, 0.5, 150), on, **TIGHT), LASSO)
    assert_optimal(solve(HUBER, methods.Inertial(None, 0.5, 150), MPI(), **TIGHT), HUBER)


def case_uneven_and_slow_row_shards_stay_unbiased():
    """The answer is the mean of the targets, which rise from shard to shard."""
    targets = np.linspace(0, 1, 320)
    shard = losses.LeastSquares(np.ones((320, 1))[uneven(320)], targets[uneven(320)])
    seen, method = [], methods.Inertial(2e-5, 0.0, 8)
    options = {"tol": 0, "max_epochs": 80, "callback": lambda now: seen.append(now.x[0])}
    compute = RowShard.subgradient

    def paced(*arguments):
        """Sleep sets the ranks' speeds, so that other work on their cores hardly changes them."""
        time.sleep(3e-3 if LAST else 1e-3)
        return compute(*arguments)

    with mock.patch.object(RowShard, "subgradient", paced):
        solve(Problem(shard), method, MPI(sharded=True), x0=[0.5], **options)
    # Equal weights would give 0.375 with two ranks, and 0.344 with four.
    assert np.mean(seen[20:]) == pytest.approx(0.5, abs=0.04)


def case_inertial_options_and_other_losses():
    samples = np.random.default_rng(2).standard_normal((64, 3, 4))
    problem = Problem(losses.BilinearLogistic(samples, (samples[:, 0, 0] > 0) * 1, rank=1))
    method = methods.Inertial(batch_size=16, iterate="random", max_delay=SIZE)
    result = solve(problem, method, MPI(), tol=0, max_epochs=20)
    assert (result.status, result.epochs) == ("max_epochs", 20) and result.delays.tau <= SIZE
    assert result.objective == pytest.approx(problem.objective(result.x))
    assert result.history["objective"][-1] < result.history["objective"][0]


def case_a_paused_rank_stops_no_other():
    """The last rank is stopped by a signal for two seconds, while the first counts its updates."""
    pid = everyones(os.getpid())[-1]
    phases = Problem(losses.PhaseRetrieval(ROWS, MAGNITUDES))
    for problem, method, options in (
        (LASSO, methods.AsyncBCU(), TIGHT),
        (phases, methods.Inertial(), {}),
    ):
        counts = []
        watcher = threading.Thread(target=pause, args=(pid, counts))

        def start(now, watcher=watcher):
            if RANK == 0 and now.epochs >= 2 and watcher.ident is None:
                os.kill(pid, signal.SIGSTOP)
                watcher.start()

        with pytest.MonkeyPatch.context() as patch:
            count_updates(patch)
            result = solve(problem, method, MPI(), callback=start, **options)
        assert_optimal(result, LASSO) if problem is LASSO else assert_recovered(result)
        if RANK == 0:
            watcher.join()
            assert counts[1] - counts[0] >= 10, counts


UPDATES = [0]


def count_updates(patch):
    from pyasync._cluster.mpi.exchange import Exchange
    from pyasync._cluster.mpi.master import Master

    for owner, name in ((Exchange, "publish"), (Master, "step")):

        def counted(*arguments, original=getattr(owner, name)):  # noqa: B008
            UPDATES[0] += 1
            return original(*arguments)

        patch.setattr(owner, name, counted)


def pause(pid, counts):
    for _ in range(2):
        time.sleep(1)
        counts.append(UPDATES[0])
    os.kill(pid, signal.SIGCONT)


def case_waiting_ranks_sleep():
    def dawdle(now):
        time.sleep(1.0 * LAST)
        return True

    began = time.thread_time()
    assert solve(LASSO, on=MPI(), callback=dawdle).status == "stopped"
    assert time.thread_time() - began < 0.4


def case_one_ranks_error_reaches_all():
    def fail(now):
        if LAST and now.epochs >= 1:
            raise ZeroDivisionError("only here")

    for method in (methods.Auto(), methods.AsyncBCU(), methods.Inertial()):
        with pytest.raises(ZeroDivisionError, match="only here"):
            solve(LASSO, method, MPI(), tol=0, callback=fail)
    with pytest.raises(FileNotFoundError, match="absent"):
        solve(LASSO, on=MPI(), checkpoint=FOLDER / "absent" / "run")
    assert_optimal(solve(LASSO, on=MPI(), **TIGHT), LASSO)


def case_refusals():
    part = Problem(losses.LeastSquares(A[:, RANK::SIZE], B), LASSO.penalty)
    shifted = Problem(losses.LeastSquares(A, B + RANK))
    for problem, on, options, message in (
        (part, MPI(), {}, "differ in their matrix.*sharded=True"),
        (shifted, MPI(sharded=True), {}, "differ in their target"),
        (LASSO, MPI(), {"tol": 10.0**-RANK}, "differ in their tol"),
        (LASSO, MPI(), {"x0": np.zeros(5)}, "x0 has 5 entries, but 96"),
        (LASSO, MPI(synchronous=True), {}, "is for Inertial"),
        (Problem(losses.FixedPoint([[0.5]])), MPI(), {}, "solved on one machine"),
        (LASSO, MPI(), {"method": methods.Stateful(print, print)}, "lives in one process"),
        (LASSO, MPI(), {"method": methods.AsyncBCU("proven")}, "only on one machine"),
        (LASSO, MPI(), {"method": methods.AsyncBCU(lambda *_: 1.0)}, "only on one machine"),
        (LASSO, MPI(), {"method": methods.AsyncBCU(order=[1] * 96)}, "only on one machine"),
        (LASSO, MPI(), {"method": methods.AsyncBCU(), "trace": True}, "one update at a time"),
        (Problem(LASSO.loss, penalties.MCP(1.0)), MPI(), {"method": methods.SACD()}, "with MCP"),
        (LASSO, MPI(split="rows"), {"method": methods.SACD()}, "it shares out columns"),
        (Problem(losses.Quadratic(np.eye(8), np.ones(8))), MPI(), {}, "with Quadratic"),
        (
            Problem(losses.LeastSquares(A[:, :1], B)),
            MPI(split="columns"),
            {},
            "cannot share 1 columns",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            solve(problem, on=on, **options)
    with pytest.raises(TypeError, match="intracommunicator"):
        MPI(4)


def case_checkpoints_pass_between_executors():
    path, rows = FOLDER / "passed.checkpoint", uneven(150)
    by_column = Problem(losses.LeastSquares(A[:, uneven(96)], B), LASSO.penalty)
    by_row = Problem(losses.LeastSquares(A[rows], B[rows]), LASSO.penalty)
    options = {"checkpoint": path, "tol": 0}
    if RANK == 0:
        solve(LASSO, methods.SACD(), Threads(2), max_epochs=1, **options)
    first = solve(by_row, methods.Inertial(), MPI(sharded=True), max_epochs=3, **options)
    assert (first.history["epochs"][0], first.epochs) == (1, 3)
    second = solve(by_column, on=MPI(sharded=True), checkpoint=path, **TIGHT)
    assert second.history["objective"][0] == pytest.approx(first.objective)
    assert_optimal(second, LASSO)
    third = solve(by_row, on=MPI(sharded=True, split="rows"), checkpoint=path, **TIGHT)
    assert third.history["epochs"][0] == second.epochs
    with pytest.raises(ValueError, match="another problem, with a different penalty"):
        solve(NET, on=MPI(), checkpoint=path)


def case_a_communicator_of_one_rank():
    from mpi4py.MPI import COMM_SELF

    for method in (methods.Auto(), methods.AsyncBCU(), methods.Inertial(None, 0.5, 150)):
        result = solve(LASSO, method, MPI(COMM_SELF, threads=1), **TIGHT)
        assert_optimal(result, LASSO)


def main(cases):
    failures = {}
    for name in sys.argv[2:] or [name for name in list(cases) if name.startswith("case_")]:
        began = time.monotonic()
        try:
            cases[name]()
            failures[name] = None
        except (Exception, pytest.fail.Exception):
            failures[name] = traceback.format_exc()
        (FOLDER / f"{RANK}.json").write_text(json.dumps(failures))
        if RANK == 0 or failures[name]:
            print(name, f"{time.monotonic() - began:.1f} s", failures[name] or "", flush=True)


if __name__ == "__main__":
    main(globals())
