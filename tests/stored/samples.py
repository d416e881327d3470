"""What the stored samples were made from. It uses only what release 0.1.0 made public.

With a release installed, `python tests/stored/samples.py FOLDER` stores that release's samples.
None is ever rewritten.
"""

import io
import json
import pickle
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import pyasync
from pyasync import Problem, constraints, executors, losses, penalties, solve
from pyasync.cli import main

# No random generator, so that the problems are the same for ever.
A = (np.arange(24 * 6).reshape(24, 6) ** 3 % 101 - 50) / 16
B = A @ [2, -1, 0, 0, 0.5, 0] + (np.arange(24) ** 2 % 17 - 8) / 2
SIGNS = np.where(B > 0, 1.0, -1.0)
THIRDS = B.argsort().argsort() // 8
FIRST_EPOCHS = 1


def estimators():
    """Each with its X and y."""
    return {
        "lasso": (pyasync.Lasso(0.1), A, B),
        "elastic-net": (pyasync.ElasticNet(0.1, positive=True), A, np.column_stack([B, -B])),
        "lasso-cv": (pyasync.LassoCV(alphas=5, cv=3), A, B),
        "elastic-net-cv": (pyasync.ElasticNetCV(l1_ratio=[0.3, 0.9], alphas=4, cv=3), A, B),
        "group-lasso": (pyasync.GroupLasso(2, 0.5), A, B),
        "mcp": (pyasync.MCPRegression(0.3), A, B),
        "logistic": (pyasync.LogisticRegression(0.5, 1.0), A, SIGNS),
        "multinomial": (pyasync.LogisticRegression(class_weight="balanced"), A, THIRDS),
        "svm": (pyasync.LinearSVC("l1", C=0.1), A, THIRDS),
        "svm-hinge": (pyasync.LinearSVC(loss="hinge", C=0.1), A, SIGNS),
        "nmf": (pyasync.NMF(2, random_state=0), np.abs(A), None),
        "bilinear": (pyasync.BilinearLogisticRegression(2, shape=(2, 3), tol=0), A, THIRDS),
    }


def problems():
    """Each kind of loss, penalty and constraint."""
    squares = losses.LeastSquares(A, B)
    return {
        "least-squares": Problem(squares),
        "sparse-l1": Problem(losses.LeastSquares(sp.csc_array(A), B), penalties.L1(4.0)),
        "quadratic-box": Problem(losses.Quadratic(A.T @ A, A.T @ B), penalties.Box(-1, 0.5)),
        "logistic-net": Problem(losses.Logistic(A, SIGNS), penalties.ElasticNet(0.5)),
        "squared-hinge": Problem(losses.SquaredHinge(A, SIGNS), penalties.L1(weights=range(6))),
        "hinge-dual": Problem(losses.HingeDual(A, SIGNS), penalties.Box(0, 1)),
        "factorization": Problem(losses.Factorization(np.abs(A), 2), penalties.NonNegative()),
        "phase-retrieval": Problem(losses.PhaseRetrieval(A, np.abs(B))),
        "bilinear": Problem(
            losses.BilinearLogistic(A, THIRDS, 1, shape=(2, 3)), penalties.L1(0.01)
        ),
        "group": Problem(squares, penalties.GroupL2(9.0), blocks=[[0, 3], [1, 2, 5], [4]]),
        "mcp": Problem(squares, penalties.MCP(4.0)),
        "scad": Problem(squares, penalties.SCAD(4.0)),
        "ball": Problem(squares, penalties.Ball(0.5), block_size=3),
        "simplex": Problem(squares, penalties.Simplex()),
        "outside-ball": Problem(squares, constraints=constraints.OutsideBall(3.0)),
    }


def problems_of_functions():
    """A pickle would name the functions, so these have only checkpoints."""
    loss = losses.Custom(lambda x: ((A @ x - B) ** 2).sum() / 2, lambda x: A.T @ (A @ x - B), 6)
    ridge = penalties.Custom(lambda x: x @ x / 2, lambda x, step: x / (1 + step))
    return {
        "custom-loss": Problem(loss, penalties.L1(4.0)),
        "custom-penalty": Problem(losses.LeastSquares(A, B), ridge),
    }


COMMANDS = {
    "lasso": ("lasso --alpha 0.1", A, B),
    "group-lasso": ("group-lasso --groups 2 --alpha 0.1", A, B),
    "mcp": ("mcp --alpha 0.3", A, B),
    "logistic": ("logistic --balanced", A, SIGNS),
    "multinomial": ("logistic --l1-ratio 0.5", A, THIRDS),
    "svm": ("svm", A, SIGNS),
    "svm-wide": ("svm", A.T, SIGNS[:6]),
    "svm-hinge": ("svm --loss hinge", A, SIGNS),
    "nmf": ("nmf --rank 2", np.abs(A), B),
}


def run(problem, checkpoint, epochs, **options):
    start = np.full(6, 2.0) if problem.constraints else None
    limits = {"tol": 1e-10, "max_epochs": epochs, "checkpoint": checkpoint}
    return solve(problem, on=executors.Threads(1), x0=start, **limits, **options)


def run_command(name, checkpoint, epochs):
    """What `pyasync solve --json` prints."""
    words, X, y = COMMANDS[name]
    options = ["--max-epochs", str(epochs), "--tol", "1e-10", "--json"]
    options += ["--checkpoint", str(checkpoint)] if checkpoint else []
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        np.savez(data := Path(folder, "data.npz"), X=X, y=y)
        assert main(["solve", *words.split(), str(data), *options]) in (0, 1)
    return json.loads(printed.getvalue())


def answers(model, X):
    return model.transform(X) if isinstance(model, pyasync.NMF) else model.predict(X)


def store(folder):
    folder.mkdir()
    fitted = {}
    for name, (model, X, y) in estimators().items():
        model.set_params(n_jobs=1, tol=model.tol and 1e-12).fit(X, y)
        fitted[name] = model, answers(model, X)
    (folder / "estimators.pickle").write_bytes(pickle.dumps(fitted))
    (folder / "problems.pickle").write_bytes(pickle.dumps(problems()))
    for name, problem in (problems() | problems_of_functions()).items():
        run(problem, folder / f"{name}.checkpoint", FIRST_EPOCHS)
    for name in COMMANDS:
        run_command(name, folder / f"command-{name}.checkpoint", FIRST_EPOCHS)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(Path(sys.argv[1]))
