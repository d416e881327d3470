"""Default fits beside scikit-learn's fastest solver: `python -m benchmarks.everyday`.

Each solver has a process of its own, and its time is the median of up to five fits. A peer counts
if its objective is within 0.2% of the lowest, or if none is. Ours has to be within 0.01% of it, or
0.1% for NMF and cross-validation.
"""

import argparse
import math
import multiprocessing
import statistics
import time
import warnings
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import clone

from benchmarks import report
from benchmarks.calls import CALLS, OTHER_CALLS, Call
from benchmarks.quiet import pause, undisturbed

MOST_FITS, ENOUGH_SECONDS = 5, 3


class Timing(NamedTuple):
    seconds: float
    objective: float


def timed(call: Call, model: Any, pipe: Any) -> None:
    warnings.simplefilter("ignore")
    times: list[float] = []
    while len(times) < MOST_FITS and sum(times) < ENOUGH_SECONDS:
        fresh = clone(model)
        pause()
        start = time.perf_counter()
        fresh.fit(call.X, call.y)
        times.append(time.perf_counter() - start)
    pipe.send(Timing(statistics.median(times), call.objective(fresh)))


def measure(call: Call, model: Any, limit: float) -> Timing:
    """A solver that passes the limit is credited with it, and with no objective."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=timed, args=(call, model, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else Timing(limit, math.inf)
    finally:
        process.kill()
        process.join()


def race(name: str, call: Call, limit: float) -> list[Any]:
    """A line of the table."""
    found = {
        solver: undisturbed(partial(measure, call, model, limit), f"{name}: {solver}")
        for solver, model in {"pyasync": call.ours(), **call.peers()}.items()
    }
    lowest = min(timing.objective for timing in found.values())
    ours, allowed = found.pop("pyasync"), 1e-3 if call.model in ("NMF", "LassoCV") else 1e-4
    peer = min(found, key=lambda it: (found[it].objective > 1.002 * lowest, found[it].seconds))
    gain = found[peer].seconds / ours.seconds if ours.objective <= (1 + allowed) * lowest else 0.0
    excess = found[peer].objective / lowest - 1
    note = ", unfinished" if math.isinf(excess) else f", {excess:.1%} above" * int(excess > 0.002)
    return [name, " × ".join(f"{n:,}" for n in call.X.shape), ours.seconds, peer + note, gain]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(CALLS)}")
    parser.add_argument("--others", action="store_true", help="other data and settings instead")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one solver")
    arguments, lines = parser.parse_args(), []
    for name in arguments.names or (OTHER_CALLS if arguments.others else CALLS):
        with report.skipping_missing_data(name):
            lines.append(race(name, (CALLS | OTHER_CALLS)[name](), arguments.limit))
            print(*map(report.shown, lines[-1]), sep="  ", flush=True)
    header = ["fit", "X", "seconds", "scikit-learn's fastest", "gain"]
    print("\n" + report.table(header, report.with_means(lines, 4)))


if __name__ == "__main__":
    main()
