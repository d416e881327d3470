"""This machine's speed-up by threads: `make speedup`.

Each figure is one thread's time over that of so many, as the median of fits that take turns. The
serial share is the time that the widest fit spent outside shared jobs, over one thread's time.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.calls import CALLS, OTHER_CALLS
from benchmarks.compare import prepared
from benchmarks.contenders import ours
from benchmarks.problems import TASKS
from benchmarks.quiet import pause, undisturbed
from pyasync import _core

TURNS = 3
TOL = 1e-4  # the estimators' default


def fit_of(name: str) -> tuple[Callable[[int], Any], Any, int]:
    """The fit as a function of the number of threads; its X; and the outputs of its model."""
    if name in TASKS:
        task = prepared(name)[0]
        outputs = task.strength if task.model == "nmf" else np.size(task.strength)
        return partial(ours, task, TOL), task.X, outputs
    call = (CALLS | OTHER_CALLS)[name]()
    return lambda threads: call.ours(n_jobs=threads).fit(call.X, call.y), call.X, call.outputs()


def measure(fit: Callable[[int], Any], counts: list[int]) -> list[float]:
    """One thread's seconds, the serial share, and the speed-up of each further count."""
    seconds, serial = np.zeros((2, TURNS, len(counts)))
    for turn, k in np.ndindex(seconds.shape):
        pause()
        start, shared = time.perf_counter(), _core.shared_seconds()
        fit(counts[k])
        seconds[turn, k] = time.perf_counter() - start
        serial[turn, k] = seconds[turn, k] - (_core.shared_seconds() - shared)
    alone, *others = np.median(seconds, axis=0)
    return [alone, np.median(serial[:, -1]) / alone, *(alone / other for other in others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(TASKS | CALLS)}")
    cores, lines, shares = _core.available_cores(), [], []
    counts = sorted({cores, *(2**k for k in range(cores.bit_length()))})
    warnings.simplefilter("ignore")
    for name in parser.parse_args().names or TASKS | CALLS:
        with report.skipping_missing_data(name):
            alone, share, *gains = undisturbed(partial(measure, fit_of(name)[0], counts), name)
            shares.append(share)
            lines.append([name, alone, f"{share:.1%}", *gains])
            print(*map(report.shown, lines[-1]), sep="  ", flush=True)
    header = ["fit", "seconds on 1 thread", "serial share", *(f"{n} threads" for n in counts[1:])]
    print("\n" + report.table(header, report.with_means(lines, 3)))
    print(f"\nThe median serial share is {statistics.median(shares):.1%}.")


if __name__ == "__main__":
    main()
