"""Fits over MPI beside plain ones, on over 500 MB of data: `python -m benchmarks.ranks`.

Every rank has one thread and is given the whole matrix. Fits take turns, and a figure is the median
of the turns' ratios. `--launch` replaces `mpiexec -n 2`, to put the ranks on other hosts.
"""

import argparse
import io
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import pyasync
from benchmarks import report

TURNS = 7
KINDS = "lasso", "logistic"
# Of the least alpha that zeroes the model.
SHARES = {"wide": 0.1, "correlated": 0.01, "tall": 0.01, "sparse": 0.1}
FILES = {"part-{rank}": 1e-4, "tall": 1e-4, "wide": 1e-4}  # alpha: about that share too


def sparse_lines(rng: np.random.Generator, count: int, length: int, each: int = 44) -> Any:
    """CSC, with `each` entries in each of `count` columns."""
    indices = rng.integers(length // each, size=(count, each), dtype=np.int32)
    indices += length // each * np.arange(each, dtype=np.int32)
    starts = each * np.arange(count + 1, dtype=np.int32)
    return sp.csc_array(
        (rng.standard_normal(indices.size), indices.ravel(), starts), (length, count)
    )


def data(shape: str, rank: int = 0, ranks: int = 1) -> tuple[Any, np.ndarray]:
    """A rank's rows of the tall matrix, or its columns of another; and their part of the signal."""
    rng = np.random.default_rng(rank)
    if shape == "sparse":
        X = sparse_lines(rng, 1_000_000 // ranks, 200_000)
    elif shape == "tall":
        X = rng.standard_normal((250_000 // ranks, 300))
    else:
        X = rng.standard_normal((30_000 // ranks, 2500)).T
    if shape == "correlated":
        for j in range(1, X.shape[1]):
            X[:, j] = 0.8 * X[:, j] + 0.6 * X[:, j - 1]
    carriers = {"sparse": 10_000, "wide": 100, "correlated": 600, "tall": 100}[shape]
    count = carriers if shape == "tall" else carriers // ranks
    coef, shared = np.zeros(X.shape[1]), np.random.default_rng(99)
    coef[shared.choice(len(coef), count, replace=False)] = shared.standard_normal(count)
    return X, X @ coef


def model_of(kind: str, alpha: float, rows: int, **params: Any) -> Any:
    if kind == "lasso":
        return pyasync.Lasso(alpha, **params)
    return pyasync.LogisticRegression(1 / (alpha * rows), 1.0, **params)


def target(kind: str, signal: np.ndarray) -> np.ndarray:
    y = np.random.default_rng(7).normal(signal, signal.std() / 3)
    return y if kind == "lasso" else 1.0 * (y > 0)


def speed(shape: str) -> list[list[Any]]:
    from mpi4py.MPI import COMM_SELF, COMM_WORLD

    from pyasync._cluster.mpi.group import Group, sleep_until

    (X, signal), lines, groups = data(shape), [], []
    Group.__init__ = (lambda init: lambda *it: groups.append(it[0]) or init(*it))(Group.__init__)
    places = [
        {"n_jobs": 1},
        *({"on": pyasync.executors.MPI(it, threads=1)} for it in (COMM_SELF, COMM_WORLD)),
        {"n_jobs": 1},
    ]
    for kind in KINDS:
        y = target(kind, signal)
        alpha = SHARES[shape] * np.abs(X.T @ (y - y.mean())).max() / len(y)
        seconds, objectives = np.ones((TURNS, 4)), np.zeros(4)
        for turn, k in np.ndindex(seconds.shape):
            sleep_until(COMM_WORLD.Ibarrier().Test)
            # A rank that sat out the last fit may still be asleep, which is not this fit's time.
            COMM_WORLD.Barrier()
            if k >= 2 or COMM_WORLD.rank == 0:
                model, start = model_of(kind, alpha, len(y), **places[k]), time.perf_counter()
                objectives[k] = model.fit(X, y).result_.objective
                seconds[turn, k] = time.perf_counter() - start
        # Evenly shared work waits for the slower core, so that is the one that counts.
        seconds[:, 3] = np.max(COMM_WORLD.allgather(seconds[:, 3]), axis=0)
        plain, one, two, beside = seconds.T
        assert COMM_WORLD.rank or np.ptp(objectives) <= 1e-4 * objectives[0], objectives
        size = " × ".join(f"{n:,}" for n in X.shape)
        ratios = np.median([one / plain, plain / two, COMM_WORLD.size * plain / beside], axis=1)
        lines.append(
            [f"{kind}, {shape}", size, np.median(plain), str(groups[-1].messages), *ratios]
        )
    return lines


def memory(shape: str, kind: str) -> list[float]:
    """Each rank's peak above its idle size, its shard included, as a share of X."""
    from benchmarks.workers import resident

    on = pyasync.executors.MPI(
        sharded=True, split="rows" if shape == "tall" else "columns", threads=1
    )
    pyasync.Lasso(on=on).fit(np.eye(8), np.arange(8.0))
    idle, comm = resident("VmRSS"), on.comm
    X, signal = data(shape, comm.rank, comm.size)
    y = target(kind, signal if shape == "tall" else comm.allreduce(signal))
    first = pyasync.path(pyasync.Lasso(on=on), X, y, 1).alphas[0]
    rows = comm.allreduce(len(y)) if shape == "tall" else len(y)
    model_of(kind, SHARES[shape] * first, rows, on=on).fit(X, y)
    size = comm.allreduce(X.data.nbytes + (X.indices.nbytes if sp.issparse(X) else 0))
    return comm.allgather((resident("VmHWM") - idle) / size)


def write_files(folder: Path) -> None:
    """A million sparse rows of 44 entries with a target, in a file for each rank and in one; and
    the sparse matrix of `data`, stored by row."""

    def save(name: str, X: Any, y: np.ndarray) -> None:
        parts = {it: getattr(X, it) for it in ("data", "indices", "indptr", "format", "shape")}
        np.savez(folder / f"{name}.npz", **parts, y=y)

    X = sparse_lines(np.random.default_rng(0), 1_000_000, 100_000).T
    save("tall", X, y := target("lasso", X[:, ::100].sum(axis=1)))
    for rank in range(4):
        rows = slice(rank * 250_000, (rank + 1) * 250_000)
        save(f"part-{rank}", X[rows], y[rows])
    X, signal = data("sparse")
    save("wide", X.tocsr(), target("lasso", signal))
    np.savez(folder / "small.npz", X=np.eye(8), y=np.arange(8.0))


def memory_of_files(folder: str, name: str) -> list[float]:
    """As `memory`, for `pyasync solve` on those files."""
    from benchmarks.workers import resident
    from pyasync.cli import main

    def solve(name: str) -> None:
        sys.argv[1:] = [
            "solve",
            "lasso",
            f"{folder}/{name}.npz",
            f"--alpha={FILES.get(name, 1)}",
            "--mpi",
        ]
        with suppress(SystemExit), redirect_stdout(io.StringIO()):
            main()

    solve("small")
    idle = resident("VmRSS")
    solve(name)
    size = sum(it.stat().st_size for it in Path(folder).glob(name.format(rank="?") + ".npz"))
    return pyasync.executors.MPI().comm.allgather((resident("VmHWM") - idle) / size)


def launch(command: list[str], *job: str) -> Any:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    limits = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PATH": path}
    script = [sys.executable, "-m", "benchmarks.ranks", "--job", *job]
    return json.loads(subprocess.check_output([*command, *script], env=limits, timeout=600))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", default=list(SHARES))
    parser.add_argument("--launch", default="mpiexec -n 2")
    parser.add_argument("--memory", action="store_true", help="on four ranks, instead")
    parser.add_argument("--job", choices=["speed", "memory", "files"], help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        job = {"speed": speed, "memory": memory, "files": memory_of_files}[arguments.job]
        found = job(*arguments.shapes)
        if pyasync.executors.MPI().comm.rank == 0:
            print(json.dumps(found))
    elif arguments.memory:
        with tempfile.TemporaryDirectory() as folder:
            write_files(Path(folder))
            jobs = {
                f"{kind}, {it}": ("memory", it, kind) for it in arguments.shapes for kind in KINDS
            }
            jobs |= {f"{it}.npz": ("files", folder, it) for it in FILES}
            for name, given in jobs.items():
                first, *others = launch(["mpiexec", "-n", "4"], *given)
                print(f"{name}: {first:.1%} of X on the first rank, {max(others):.1%} on another")
    else:
        lines = [
            it
            for shape in arguments.shapes
            for it in launch(shlex.split(arguments.launch), "speed", shape)
        ]
        header = ["fit", "X", "plain seconds", "messages", "one rank's time", "speed-up by ranks"]
        print(report.table([*header, "plain fits at once"], report.with_means(lines, 4)))


if __name__ == "__main__":
    main()
