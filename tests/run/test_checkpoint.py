import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso

from pyasync import LinearSVC, Problem, executors, losses, methods, penalties, solve, theory
from pyasync.cli import main
from tests.process import posix

STORED = Path(__file__).parents[1] / "stored" / "0.1.0" / "lasso-v1.checkpoint"
# No random generator, so that the stored sample's problem is the same for ever.
A = (np.arange(30 * 12).reshape(30, 12) ** 3 % 101 - 50) / 16 * (np.arange(12) != 5)
B = np.arange(30) ** 2 % 17 - 8.0
BEST = Lasso(4 / 30, fit_intercept=False, tol=1e-14).fit(A, B).coef_


def lasso(A=A, b=B, alpha=4.0):
    return Problem(losses.LeastSquares(A, b), penalties.L1(alpha))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize(
    "method, on",
    [
        (methods.Auto(), executors.Threads(2)),
        (methods.AsyncBCU(), executors.Simulated(theory.Poisson(2))),
        (methods.AsySPCD(), executors.Synchronous(2)),
        (methods.SACD(), executors.Threads(1)),
        (methods.AsyFLEXA(), executors.Threads(2)),
        (methods.Inertial(batch_size=30, beta=0.5), executors.Synchronous(2)),
    ],
    ids=repr,
)
def test_a_run_goes_on_where_it_stopped(path, method, on):
    first = solve(lasso(), method, on, tol=0, max_epochs=2, checkpoint=path)
    seen = []
    options = {"tol": 1e-12, "max_epochs": 5000, "callback": seen.append, "checkpoint": path}
    second = solve(lasso(), method, executors.Threads(1), x0=np.ones(12), **options)
    assert seen[0].epochs == second.history["epochs"][0] == 2
    np.testing.assert_array_equal(seen[0].x, first.x)
    assert second.status == "converged" and second.epochs == seen[-1].epochs
    np.testing.assert_allclose(second.x, BEST, atol=1e-6)
    assert solve(lasso(), tol=1e-10, checkpoint=path, max_epochs=9999).epochs == second.epochs


def test_the_schedule_and_the_cap_count_earlier_epochs(path):
    epochs = []
    method = methods.Inertial(batch_size=10, schedule=lambda k, e: (epochs.append(e) or 1e-5, 0))
    for cap in (2, 4):
        result = solve(lasso(), method, executors.Threads(1), max_epochs=cap, checkpoint=path)
    assert result.epochs == 4
    assert epochs == sorted(epochs) and set(epochs) == {0, 1, 2, 3}
    assert solve(lasso(), max_epochs=1, checkpoint=path).epochs == 4


@pytest.mark.parametrize("form", [np.asfortranarray, np.float32, sp.csr_array, sp.csc_array])
def test_the_stored_sample_resumes_however_the_matrix_is_held(path, form):
    shutil.copy(STORED, path)
    result = solve(lasso(form(A)), tol=1e-12, checkpoint=path)
    assert result.history["epochs"][0] == 3
    np.testing.assert_allclose(result.x, BEST, atol=1e-6)


@pytest.mark.parametrize(
    "other, part",
    [
        (lasso(alpha=4.5), "penalty"),
        (lasso(b=-B), "target"),
        (lasso(A=-A), "matrix"),
        (lasso(A=A[:, ::-1]), "matrix"),
        (lasso(A=A + 1e-12 * np.eye(30, 12)), "matrix"),
        (lasso(A=A[:, :11]), "number of variables"),
        (Problem(losses.Logistic(A, np.sign(B + 0.5)), penalties.L1(4)), "loss"),
    ],
)
def test_another_problem_is_refused_by_name(path, other, part):
    shutil.copy(STORED, path)
    with pytest.raises(ValueError, match=f"run.checkpoint' belongs to another problem.*{part}"):
        solve(other, checkpoint=path)
    assert path.read_bytes() == STORED.read_bytes()


def test_custom_losses_are_told_apart_by_their_objective(path):
    def bowl(centre):
        return Problem(
            losses.Custom(lambda x: ((x - centre) ** 2).sum(), lambda x: 2 * (x - centre), 3)
        )

    for _ in range(2):
        np.testing.assert_allclose(solve(bowl(1), checkpoint=path).x, 1, atol=1e-5)
    with pytest.raises(ValueError, match="different objective"):
        solve(bowl(2), checkpoint=path)


def test_other_files_are_left_alone(path):
    solve(lasso()).save(path)
    for content in (path.read_bytes(), STORED.read_bytes()[:200], b"notes"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a pyasync-checkpoint file"):
            solve(lasso(), checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(FileNotFoundError, match="absent"):
        solve(lasso(), checkpoint=path.parent / "absent" / "run")


def test_an_interruption_stores_the_last_check(path):
    def interrupt(now):
        now.x[:] = np.nan
        if now.epochs == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(lasso(), methods.SACD(), tol=0, callback=interrupt, checkpoint=path)
    assert solve(lasso(), checkpoint=path).history["epochs"][0] == 7


def test_a_diverging_run_leaves_a_useful_point(path):
    with pytest.warns(RuntimeWarning, match="diverged"):
        solve(lasso(), methods.SACD(step=1.0), checkpoint=path)
    assert solve(lasso(), checkpoint=path).history["objective"][0] <= B @ B / 2


_KILLED_WHILE_WRITING = """
import os, signal, sys
import numpy as np
from pyasync import Problem, losses, methods, penalties, solve

writes, save = [], np.savez
def die_in_the_third(file, **arrays):
    save(file, **arrays)
    writes.append(file)
    if len(writes) == 3:
        file.truncate(100)
        os.kill(os.getpid(), signal.SIGKILL)
data = np.load(sys.argv[1])
np.savez = die_in_the_third
problem = Problem(losses.LeastSquares(data["A"], data["b"]), penalties.L1(4.0))
solve(problem, methods.SACD(), tol=0, max_epochs=10**9, checkpoint=sys.argv[2])
"""


@posix
def test_a_process_killed_in_the_middle_of_a_write(path):
    np.savez(path.parent / "data.npz", A=A, b=B)
    command = [sys.executable, "-c", _KILLED_WHILE_WRITING, path.parent / "data.npz", path]
    assert subprocess.run(command, timeout=120).returncode == -signal.SIGKILL
    assert len(list(path.parent.glob(".*.tmp"))) == 1
    result = solve(lasso(), tol=1e-12, max_epochs=10**9, checkpoint=path)
    assert result.history["epochs"][0] > 0
    np.testing.assert_allclose(result.x, BEST, atol=1e-6)
    assert not list(path.parent.glob(".*.tmp"))


@pytest.mark.parametrize("model", ["lasso --alpha 0.01", "svm", "nmf --rank 2", "phase-retrieval"])
def test_the_command_line(path, capsys, model):
    y = np.abs(A @ BEST) if model.startswith("phase") else np.arange(30) % 3
    np.savez(data := path.parent / "data.npz", X=np.abs(A) if "nmf" in model else A, y=y)

    def run(epochs):
        options = ["--checkpoint", str(path), "--max-epochs", epochs, "--tol", "1e-12", "--json"]
        assert main(["solve", *model.split(), str(data), *options]) in (0, 1)
        return json.loads(capsys.readouterr().out)

    longer, shorter = run("3"), run("1")
    assert shorter["epochs"] == longer["epochs"] > 1
    assert shorter["objective"] == pytest.approx(longer["objective"])


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("dual", [False, True])
def test_an_svm_intercept_is_the_same_problem_as_a_constant_column(path, layout, dual):
    def fit(X, **parameters):
        model = LinearSVC(dual=dual, tol=1e-8, **parameters)
        model._placement = {"checkpoint": path}
        return model.fit(layout(X), B > 0).result_

    first = fit(np.column_stack([A, np.full(len(A), 2.0)]), fit_intercept=False)
    second = fit(A, intercept_scaling=2)
    assert second.history["epochs"][0] == first.epochs > 0
    with pytest.raises(ValueError, match="matrix"):
        fit(A, intercept_scaling=3)
