"""Signals, threads that cannot be started, and the simulator's memory."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pyasync import Problem, losses, penalties, solve, theory
from pyasync.executors import Simulated, Synchronous, Threads
from pyasync.methods import SACD, AsyFLEXA, AsyncBCU, AsySPCD
from tests.methods import plain
from tests.process import ended_by_ctrl_c, linux, too_little_room_for_threads

pytestmark = linux

LASSO = Problem(losses.LeastSquares(*plain.regression(120, 100)), penalties.L1(5))


@pytest.mark.parametrize("on", [Threads(3), Synchronous(2), Simulated(theory.Poisson(3))], ids=repr)
@pytest.mark.parametrize("method", [AsyncBCU(1e-9), AsySPCD(), AsyFLEXA("second-order")], ids=repr)
def test_ctrl_c_ends_an_endless_run(method, on):
    with ended_by_ctrl_c():
        solve(LASSO, method, on, tol=0, max_epochs=10**12)


def solve_with_little_room(on, megabytes):
    best = solve(LASSO, tol=1e-10).objective
    with too_little_room_for_threads(megabytes):
        for method in (AsyncBCU(2e-3), AsySPCD(2e-3), SACD(2e-3), AsyFLEXA(gamma=0.2)):
            result = solve(LASSO, method, on, max_epochs=5000)
            assert result.status == "converged"
            assert result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("megabytes", [24, 64], ids=["room for none", "room for some"])
@pytest.mark.parametrize("on", ["Threads(64)", "Synchronous(64)"])
def test_threads_that_cannot_be_started(on, megabytes, pytestconfig):
    # A new interpreter, since a fork would inherit room from earlier tests.
    code = f"from {__name__} import *; solve_with_little_room({on}, {megabytes})"
    subprocess.run([sys.executable, "-c", code], cwd=pytestconfig.rootpath, check=True, timeout=120)


PEAKS = """
import numpy as np, scipy.sparse as sp
from pyasync import Problem, executors, losses, methods, solve, theory
from tests.process import peak_bytes

problem = Problem(losses.Quadratic(sp.eye_array(5000, format="csc"), np.ones(5000)))
for tau, epochs in (10, 1), (10, 200), (50_000, 200):
    on = executors.Simulated(theory.Constant(tau), "inconsistent")
    print(peak_bytes(lambda: solve(problem, methods.SACD(1e-4), on, tol=0, max_epochs=epochs)))
"""


def test_the_simulators_memory_follows_the_largest_delay_and_not_the_run():
    # A new interpreter, since memory that earlier tests freed would hide the growth.
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", PEAKS], cwd=root, timeout=300)
    _, long_run, long_delays = np.array(printed.split(), int)
    assert long_run < 1_000_000  # a byte for each update
    assert 20 < long_delays / 50_000 < 1000  # an iterate takes 40,000 bytes
