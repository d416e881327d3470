"""Solves with real ranks."""

import json
import os
import random
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import Lasso

import pyasync

CASES = Path(__file__).with_name("cases.py")
NAMES = re.findall(r"^def (case_\w+)", CASES.read_text(), re.MULTILINE)
# The others are mostly waiting, or do not depend on the number of ranks.
WITH_TWO = [name for name in NAMES if not re.search("paused|sleep|one_rank$|refusals", name)]
BY_RANKS = {
    2: WITH_TWO,
    4: [name for name in NAMES if name != "case_auto_with_threads_in_each_rank"],
}


@pytest.fixture(scope="module")
def reports(mpiexec, tmp_path_factory):
    launched = {}

    def of(ranks):
        if ranks not in launched:
            folder = tmp_path_factory.mktemp("ranks")
            launched[ranks] = folder, mpiexec(ranks, CASES, folder, *BY_RANKS[ranks])
        folder, job = launched[ranks]
        assert job.returncode == 0, job.stdout + job.stderr
        return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]

    return of


@pytest.mark.parametrize("ranks, name", [(r, name) for r in BY_RANKS for name in BY_RANKS[r]])
def test_case(reports, ranks, name):
    for report in reports(ranks):
        assert report[name] is None, report[name]


_FAILS_OUTSIDE_SOLVE = """
import numpy as np
from pyasync import Problem, executors, losses, solve
on = executors.MPI(sharded=True)
solve(Problem(losses.LeastSquares(np.eye(3), [1, 2, np.nan if on.comm.rank else 3])), on=on)
"""


def test_an_uncaught_error_outside_solve_ends_the_job(mpiexec):
    job = mpiexec(2, "-c", _FAILS_OUTSIDE_SOLVE)
    assert job.returncode != 0 and "b contains NaN" in job.stderr
    assert "timed out" not in (job.stdout + job.stderr).lower()


_RUNS_UNTIL_KILLED = """
import os, signal, sys
import numpy as np
from pyasync import Problem, executors, losses, methods, penalties, solve
data, path, fatal_write = np.load(sys.argv[1]), sys.argv[2], int(sys.argv[3])
on, writes, save = executors.MPI(), [], np.savez
def savez(file, **arrays):
    save(file, **arrays)
    writes.append(file)
    if len(writes) == 1:
        print(os.getpid(), flush=True)
    if len(writes) == fatal_write:
        file.truncate(100)
        os.kill(os.getpid(), signal.SIGKILL)
np.savez = savez
problem = Problem(losses.LeastSquares(data["X"], data["y"]), penalties.L1(20.0))
if fatal_write >= 0:
    solve(problem, methods.AsyncBCU(1e-3), on, tol=0, max_epochs=10**9, checkpoint=path)
result = solve(problem, on=on, tol=1e-11, max_epochs=10**9, checkpoint=path)
if on.comm.rank == 0:
    result.save(path + ".result")
"""


def test_a_killed_job_resumes_with_other_ranks(mpiexec, tmp_path):
    X, y = load_diabetes(return_X_y=True)
    np.savez(tmp_path / "data.npz", X=X, y=y)
    script = ("-c", _RUNS_UNTIL_KILLED, tmp_path / "data.npz", path := tmp_path / "state")

    def stored_epochs():
        with np.load(path) as archive:
            return json.loads(archive["header"].tobytes())["epochs"]

    assert mpiexec(2, *script, 4).returncode != 0
    assert (before := stored_epochs()) > 0
    with mpiexec.started(3, *script, 0) as job:
        writer = int(job.stdout.readline())
        time.sleep(random.uniform(0, 0.5))
        os.kill(writer, signal.SIGKILL)
        assert job.wait(timeout=60) != 0
    assert (reached := stored_epochs()) >= before

    assert mpiexec(2, *script, -1).returncode == 0
    result = pyasync.Result.load(f"{path}.result")
    assert result.history["epochs"][0] == reached and result.status == "converged"
    best = Lasso(20 / len(y), fit_intercept=False, tol=1e-14, max_iter=10**5).fit(X, y).coef_
    objective = np.sum((X @ best - y) ** 2) / 2 + 20 * np.abs(best).sum()
    assert result.objective == pytest.approx(objective, rel=1e-10)


_COMMANDS = """
import json, sys
from pyasync.cli import main
for command in json.loads(sys.argv[1]):
    code = main(["solve", *map(str, command), "--mpi", "--json"])
    assert code == (2 if "bad" in str(command[1]) or "svm" in command else 0), command
"""


def test_the_command_line(mpiexec, tmp_path):
    frame = load_diabetes(as_frame=True, scaled=False).frame
    frame.to_csv(tmp_path / "d.csv", index=False)
    X, y = load_breast_cancer(return_X_y=True)
    np.savez(tmp_path / "cancer.npz", X=X, y=y)
    random = np.random.default_rng(0)
    rows, signal = random.standard_normal((400, 6)), random.standard_normal(6)
    np.savez(tmp_path / "phases.npz", X=rows, y=np.abs(rows @ signal))
    np.savez(tmp_path / "bad.npz", X=np.where(X[5, 29] == X, np.nan, X), y=y)
    table = [tmp_path / "d.csv", "--target", "target", "--tol", "1e-10"]
    commands = [
        ["lasso", *table, "--checkpoint", tmp_path / "state", "--output", tmp_path / "coef.csv"],
        ["elastic-net", *table, "--positive"],
        ["logistic", tmp_path / "cancer.npz", "--l1-ratio", "1", "--tol", "1e-9"],
        ["phase-retrieval", tmp_path / "phases.npz"],
        ["lasso", tmp_path / "bad.npz"],
        ["svm", tmp_path / "cancer.npz"],
    ]
    job = mpiexec(2, "-c", _COMMANDS, json.dumps(commands, default=str))
    assert job.returncode == 0, job.stderr
    *fits, phases = map(json.loads, job.stdout.splitlines())
    table = frame.drop(columns="target"), frame["target"]
    references = (
        pyasync.Lasso(tol=1e-12).fit(*table),
        pyasync.ElasticNet(positive=True, tol=1e-12).fit(*table),
        pyasync.LogisticRegression(l1_ratio=1, tol=1e-11).fit(X, y),
    )
    for fit, reference in zip(fits, references, strict=True):
        assert fit["objective"] == pytest.approx(reference.result_.objective, rel=1e-8)
        assert fit["guarantee"]["certified"] and fit["n_features"] == reference.n_features_in_
        assert fit["intercept"] == pytest.approx(np.ravel(reference.intercept_)[0], rel=1e-3)
        np.testing.assert_allclose(fit["coef"], reference.coef_.ravel(), rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(np.abs(phases["coef"]), np.abs(signal), atol=1e-3)
    assert phases["n_samples"] == 400
    first, second = job.stderr.splitlines()
    assert "column 30 holds nan" in first and "does not apply to svm" in second
    assert len((tmp_path / "coef.csv").read_text().splitlines()) == 12

    from pyasync.cli import main

    assert main(["solve", *map(str, commands[0])]) == 0


def test_repeats_that_only_another_rank_holds_are_reported(mpiexec, tmp_path):
    commands = []
    for name, storage in (("sums", "general"), ("bad", "symmetric")):
        (file := tmp_path / f"{name}.mtx").write_text(
            f"%%MatrixMarket matrix coordinate real {storage}\n5 5 4\n1 1 1\n2 2 1\n5 5 1\n5 5 1\n"
        )
        commands.append(["lasso", str(file), "--target", "1"])
    job = mpiexec(2, "-c", _COMMANDS, json.dumps(commands))
    assert job.returncode == 0, job.stderr
    assert job.stderr.count("were added up") == job.stderr.count("is given twice") == 1
