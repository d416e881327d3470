"""A sparse matrix that is spoilt in use ends the run with an ordinary error, on any worker."""

import pytest
import scipy.sparse as sp

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD, Auto, Inertial
from tests.methods import plain
from tests.process import assert_threads_end, forks, linux, run_forked, thread_count

pytestmark = [linux, forks]

A, b = plain.regression(120, 40)
THREADS = [Threads(1), Threads(3), Synchronous(2), Synchronous(5)]
EXECUTORS = [*THREADS, Simulated(theory.Poisson(3))]


def assert_raises_everywhere(layout, loss, method, executors):
    """In a child process, which an alarm ends if it hangs."""

    def attempt(on, part, line):
        matrix, before = layout(A), thread_count()
        problem = Problem(loss(matrix, abs(b)), penalties.L1(1e-3))

        def spoil(now):
            place = matrix.indptr[line] if part == "indices" else line + 1
            getattr(matrix, part)[place] = 10**6

        with pytest.raises(RuntimeError, match="changed while in use"):
            solve(problem, method, on, tol=0, max_epochs=100, callback=spoil)
        assert_threads_end(before)

    def attempt_all():
        # Which worker meets the fault depends on where it is.
        for on in executors:
            for part, line in ("indices", 0), ("indices", 1), ("indices", 38), ("indptr", 20):
                attempt(on, part, line)

    assert run_forked(attempt_all)


@pytest.mark.parametrize("method", [AsyncBCU(), AsySPCD(), SACD(), AsyFLEXA()], ids=repr)
def test_published_methods(method):
    assert_raises_everywhere(sp.csc_array, losses.LeastSquares, method, EXECUTORS)


def test_auto(exact_threads):
    assert_raises_everywhere(sp.csc_array, losses.LeastSquares, Auto(), THREADS)


@pytest.mark.parametrize("loss", [losses.LeastSquares, losses.PhaseRetrieval])
def test_inertial(loss):
    assert_raises_everywhere(sp.csr_array, loss, Inertial(), EXECUTORS)
