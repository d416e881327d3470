"""Counts, survival, tasks and groups beside their peers: `python -m benchmarks.families`.

Ours has its default settings, and must be within 1e-6 of the optimum, as a share of the objective
at zero. A peer's tolerance is tightened by factors of ten until it is as close. For the
cross-validated path, peers keep their defaults and are not judged.
"""

import argparse
import math
import multiprocessing
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks import report
from benchmarks.family_peers import PEERS
from benchmarks.family_problems import FITS, Fit
from benchmarks.quiet import pause, undisturbed

ACCURACY, WARM_UP = 1e-6, 120
MOST_FITS, ENOUGH_SECONDS = 5, 2
Solver = Callable[[Fit, float | None], Any]


def ours(fit: Fit, tol: float | None) -> Any:
    model = fit.model(**{} if tol is None else {"tol": tol}).fit(fit.X, fit.y)
    return model.coef_, model.intercept_


def climb(fit: Fit, solver: Solver, goal: float, pipe: Any) -> None:
    """Sends each fit's seconds, and whether it was accurate."""
    warnings.simplefilter("ignore")
    solver(fit.sample(), 1e-2)  # imports and compiles
    pipe.send(None)
    for tol in [None] if solver is ours or fit.kind == "cv" else [10.0**-k for k in range(1, 12)]:
        times: list[float] = []
        while len(times) < MOST_FITS and sum(times) < ENOUGH_SECONDS:
            pause()
            start = time.perf_counter()
            answer = solver(fit, tol)
            times.append(time.perf_counter() - start)
            is_accurate = fit.kind == "cv" or fit.objective(*answer) <= goal
            pipe.send((statistics.median(times), is_accurate))
            if not is_accurate:
                break
        else:
            return


def measure(fit: Fit, solver: Solver, goal: float, limit: float) -> tuple[float, bool]:
    """The seconds, and whether they are to an accurate answer or only a lower bound."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=climb, args=(fit, solver, goal, sender))
    process.start()
    sender.close()
    found, wait = (math.inf, False), WARM_UP
    try:
        while receiver.poll(wait):
            found, wait = receiver.recv() or found, limit + 1
        return found if found[1] else (limit, False)
    except EOFError:
        return found if found[1] else (math.inf, False)
    finally:
        process.kill()
        process.join()


def race(name: str, fit: Fit, limit: float, with_peers: bool) -> list[Any]:
    """A line of the table. A peer that fails, or never gets close enough, does not count."""
    goal = math.inf
    if fit.kind != "cv":
        best, none = ours(fit, 1e-11), fit.model(alpha=1e9).fit(fit.X, fit.y)
        goal = fit.objective(*best) + ACCURACY * fit.objective(none.coef_, none.intercept_)
    mine = undisturbed(partial(measure, fit, ours, goal, limit), name)
    fastest, peer = (math.inf, False), ""
    for label, (solver, kinds) in PEERS.items():
        if fit.kind in kinds and with_peers:
            allowed = min(limit, 1.25 * fastest[0])
            found = undisturbed(partial(measure, fit, solver, goal, allowed), f"{name}: {label}")
            print(f"{name}: {label} {'> ' * (not found[1])}{found[0]:.3g}", flush=True)
            fastest, peer = min((fastest, peer), (found, label), key=lambda it: it[0][0])
    shape, note = " × ".join(f"{n:,}" for n in fit.X.shape), ", unfinished" * (not fastest[1])
    return [name, shape, mine[0], peer + note, fastest[0] / mine[0] if mine[1] else 0.0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(FITS)}")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--limit", type=float, default=30, help="seconds for one fit")
    arguments, lines = parser.parse_args(), []
    for name in arguments.names or FITS:
        with report.skipping_missing_data(name):
            lines.append(race(name, FITS[name](), arguments.limit, not arguments.no_peers))
            print(*map(report.shown, lines[-1]), sep="  ", flush=True)
    print(
        "\n"
        + report.table(["fit", "X", "seconds", "fastest peer", "gain"], report.with_means(lines, 4))
    )


if __name__ == "__main__":
    main()
