"""Seconds to the same accuracy, beside the peers: `python -m benchmarks.compare`.

Each solver, in a process of its own, has its tolerance tightened until the objective, judged in
NumPy, is within 1e-6 of the optimum (as shares of the objective at zero; for NMF, within 0.5% of a
long scikit-learn run). The median of the next three fits is its time. A peer is cut short once an
inaccurate fit of its own takes longer than another peer's accurate one.
"""

import argparse
import json
import multiprocessing
import statistics
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.contenders import OURS, PEERS, ours, peers_for, scikit_learn
from benchmarks.problems import TASKS, Task, remembered
from benchmarks.quiet import pause, undisturbed
from benchmarks.variants import ACCURACY, VARIANTS

WARM_UP = 60  # more seconds for a solver's first fit, in which skglm compiles itself


@remembered
def prepared(name: str) -> tuple[Task, np.ndarray]:
    """The task and its optimum, which for a convex one is certified by a gap of 1e-11."""
    task = (TASKS | VARIANTS)[name]()
    if task.model == "nmf":
        return task, task.objective(scikit_learn(task, 1e-8))
    return task, task.objective(ours(task, 1e-8 if task.model == "svm" else 1e-11))


def climb(name: str, solver: str, to_beat: float, pipe: Any) -> None:
    """Sends the seconds and the excess of each fit, and at last the time to accuracy."""
    warnings.simplefilter("ignore")
    (task, optimum), fit = prepared(name), (OURS | PEERS)[solver]
    allowed = 0.005 * optimum if task.model == "nmf" else ACCURACY.get(name, 1e-6)
    fit(task, 0.3)  # compiles, imports and warms the caches
    pipe.send(None)
    for tol in 10.0 ** -np.arange(0.5, 13, 0.5):
        accurate: list[float] = []
        while len(accurate) < (4 if sum(accurate) < 5 else 2):
            if solver != "no pause":
                pause()
            start = time.perf_counter()
            answer = fit(task, tol)
            seconds = time.perf_counter() - start
            excess = task.objective(answer) - optimum
            pipe.send((seconds, float(excess.max())))
            if not np.all(excess <= allowed):
                break
            accurate.append(seconds)
            if seconds > 2 * to_beat:
                return pipe.send(seconds)
        else:
            return pipe.send(statistics.median(accurate[1:]))
        if seconds > 1.25 * to_beat:
            return pipe.send(f"> {seconds:.2f}")
    pipe.send("inaccurate")


def measure(name: str, solver: str, to_beat: float, limit: float) -> dict[str, Any]:
    """`seconds` is a number, or text that says why there is none."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=climb, args=(name, solver, to_beat, sender))
    process.start()
    sender.close()
    fits: list[tuple[float, float]] = []
    wait = WARM_UP + limit
    try:
        while receiver.poll(wait):
            if (message := receiver.recv()) is None:
                wait = min(limit, 2 * to_beat + 1)
            elif isinstance(message, tuple):
                fits.append(message)
            else:
                return {"seconds": message, "fits": fits}
        return {"seconds": f"> {min(wait, limit):.2g}", "fits": fits}
    except EOFError:
        return {"seconds": "failed", "fits": fits}
    finally:
        process.kill()
        process.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(TASKS)}")
    parser.add_argument(
        "--variants", action="store_true", help="run benchmarks/variants.py instead"
    )
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--limit", type=float, default=40, help="seconds for one fit")
    parser.add_argument("--plot", type=Path, help="draw accuracy against time to this file")
    parser.add_argument("--json", type=Path, help="write every measurement to this file")
    arguments = parser.parse_args()
    rows: dict[str, dict[str, Any]] = {}
    for name in arguments.names or (VARIANTS if arguments.variants else TASKS):
        with report.skipping_missing_data(name):
            task = prepared(name)[0]
            row, peers = rows.setdefault(name, {}), [] if arguments.no_peers else peers_for(task)
            for solver in [*(["pyasync", "1 thread"] if name in VARIANTS else OURS), *peers]:
                to_beat = report.fastest_peer(row)[0]
                attempt = partial(measure, name, solver, to_beat, arguments.limit)
                row[solver] = undisturbed(attempt, f"{name}: {solver}")
                print(f"{name}: {solver} {report.shown(row[solver]['seconds'])}", flush=True)
    print("\n" + report.tables(rows))
    if arguments.json:
        arguments.json.write_text(json.dumps(rows))
    if arguments.plot:
        report.plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
