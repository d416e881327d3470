"""Small fits, first fits and scaling: `python -m benchmarks.costs`."""

import multiprocessing
import statistics
import timeit
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import datasets, linear_model

from benchmarks.problems import penalised
from pyasync import Lasso


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def median_seconds(model: Any, X: Any, y: np.ndarray, repeat: int) -> float:
    return statistics.median(timeit.repeat(lambda: model.fit(X, y), number=1, repeat=repeat))


def first_two_fits() -> list[float]:
    X, y = datasets.load_diabetes(return_X_y=True)
    return timeit.repeat(lambda: Lasso(0.1).fit(X, y), number=1, repeat=2)


def seconds_for_twenty_epochs(rows: int, columns: int, stored: int) -> float:
    rng = np.random.default_rng(0)
    X = sp.random_array((rows, columns), density=stored / rows / columns, format="csc", rng=rng)
    y = X @ rng.standard_normal(columns) + rng.standard_normal(rows)
    model = Lasso(penalised("lasso", X, y, 0.02).strength, tol=0, max_iter=20)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return median_seconds(model, X, y, 5)


def main() -> None:
    X, y = datasets.load_diabetes(return_X_y=True)
    for alpha in (1.0, 0.1, 0.01):
        mine, theirs = (
            median_seconds(kind(alpha), X, y, 501) for kind in (Lasso, linear_model.Lasso)
        )
        print(f"diabetes, alpha {alpha}: {1e3 * mine:.2f} ms; scikit-learn {1e3 * theirs:.2f} ms")
    first, second = in_new_process(first_two_fits)
    print(f"first fit in a process {1e3 * first:.1f} ms; second {1e3 * second:.1f} ms")
    small = seconds_for_twenty_epochs(50_000, 20_000, 10**6)
    for label, shape in (
        ("denser", (50_000, 20_000)),
        ("taller", (500_000, 20_000)),
        ("wider", (50_000, 200_000)),
    ):
        ratio = seconds_for_twenty_epochs(*shape, 10**7) / small
        print(f"20 epochs on ten times the non-zeros, {label}: {ratio:.1f} times as long")


if __name__ == "__main__":
    main()
