"""Cannelli, Facchinei, Kungurtsev and Scutari: Tables 1 and 2.

The paper gives the Lasso's size and constants, but not its data. Ours is Gaussian, with half as
many rows as variables.
"""

import numpy as np
import scipy.sparse as sp

from pyasync import Problem, executors, losses, methods, penalties
from pyasync._experiments import cost_model
from pyasync._experiments.bench import Bench, gram
from pyasync._experiments.report import Report
from pyasync._inputs.arrays import Vector

# The caption of Table 2: the surrogate's strong convexity, the paper's L_f, and the relaxation.
_CONVEXITY, _LIPSCHITZ, _GAMMA = 50, 10, 0.1
_METHOD = methods.AsyFLEXA(gamma=_GAMMA, order="partitioned", beta=_CONVEXITY / 2)
_NODE = 10
# Ours: a sparse row has a tenth of the entries, and a message takes as long as a dense update.
_SPARSER, _LATENCY = 10, 1.0


def delays(bench: Bench) -> Report:
    """Table 1, by two readings of its delay: our age, and the updates missed of one worker."""
    n, epochs = bench.pick((200, 10), (2000, 100), (10_000, 500))
    threads = min(bench.cores, _NODE)
    note = (
        f"{cost_model.DESCRIPTION} Unbalanced: half of the workers have rows {_SPARSER} times "
        "sparser, and are that much faster. A message between nodes takes one dense update's time. "
        "Hatched bars are simulated."
    )
    title = "Cannelli et al., Table 1: delays by machine and workload"
    report = Report(title, note, 3, 3.2, variables=n, epochs=epochs)
    loads = {"balanced": 1.0, "unbalanced": 1 / _SPARSER}
    if threads > 1:
        Q, c, penalty = _lasso(bench, n)
        for load, matrix in zip(loads, (Q, _with_sparse_rows(Q)), strict=True):
            problem = Problem(losses.Quadratic(matrix, c), penalty)
            law = bench.solve(problem, _METHOD, executors.Threads(threads), epochs).delays
            found = {"mean": law.T, "largest": law.tau, "mean_of_one": None, "largest_of_one": None}
            report.add("delays", on="threads", workers=threads, load=load, **found)
    for nodes in (1, 2):
        node = np.repeat(np.arange(nodes), _NODE)
        for load, light in loads.items():
            costs = np.resize([1.0, light], len(node))
            timeline = cost_model.timeline(costs, n * epochs, bench.seed)
            ages, of_one = timeline.missed(_LATENCY * (node[:, None] != node))
            found = {"mean": ages.mean(), "largest": ages.max()}
            found |= {"mean_of_one": of_one.mean(), "largest_of_one": of_one.max()}
            report.add("delays", on="simulator", workers=len(node), load=load, **found)
    _draw_delays(report)
    return report


def _draw_delays(report: Report) -> None:
    rows = report.tables["delays"]
    machines = {_NODE: f"{_NODE} simulated", 2 * _NODE: f"2 nodes of {_NODE}, simulated"}
    names = [
        f"{row['workers']} real threads" if row["on"] == "threads" else machines[row["workers"]]
        for row in rows
    ]
    panels = report.figure.subplots(1, 2, sharey=True)
    titles = {"": "Age of the view", "_of_one": "Most updates missed of any one worker"}
    hatches = ["//" if row["on"] == "simulator" else "" for row in rows]
    for axes, (suffix, title) in zip(panels, titles.items(), strict=True):
        for shift, name in ((-0.2, "mean"), (0.2, "largest")):
            values = np.array([row[name + suffix] for row in rows], dtype=float)
            places = np.arange(len(rows)) + shift
            bars = axes.barh(places, values, 0.4, label=name, hatch=hatches, edgecolor="white")
            axes.bar_label(bars, fmt="%.4g", fontsize=8, padding=2)
        axes.set(title=title, xlabel="updates")
        axes.margins(x=0.12)
        axes.legend(fontsize=8)
    labels = [f"{name}, {row['load']}" for name, row in zip(names, rows, strict=True)]
    panels[0].set_yticks(range(len(rows)), labels)
    panels[0].invert_yaxis()


def speedup(bench: Bench) -> Report:
    """Table 2. The goal is the objective that one worker reaches in four fifths of the epochs."""
    sizes = bench.pick([120], [250, 500, 1000, 2000], [5000, 10_000, 20_000, 40_000])
    counts, epochs = bench.counts((1, 2, 4, 8, 10, 20, 30, 40)), bench.pick(50, 150, 150)
    title = "Cannelli et al., Table 2: speed-up of AsyFLEXA on the Lasso"
    constants = {"convexity": _CONVEXITY, "lipschitz": _LIPSCHITZ, "gamma": _GAMMA}
    report = Report(title, bench.note(counts), 2, 3.3, variables=sizes, epochs=epochs, **constants)
    series = {}
    for n in sizes:
        Q, c, penalty = _lasso(bench, n)
        problem = Problem(losses.Quadratic(Q, c), penalty)
        # Full steps find the optimum. Given beta, no float64 copy of Q is made to find L_c.
        exact = methods.AsyFLEXA(order="shuffled", beta=float(Q.diagonal().max()) / 2)
        floor = bench.solve(problem, exact, executors.Threads(1), 50).objective
        runs = [bench.run(problem, _METHOD, count, epochs, timed=True) for count in counts]
        level = runs[0].result.history["objective"][4 * epochs // 5] - floor
        gains = series[f"{n:,} variables"] = [run.speedup(runs[0], level, floor) for run in runs]
        for run, gain in zip(runs, gains, strict=True):
            found = {"largest_delay": run.result.delays.tau, "speedup": gain}
            report.add("speed-up", variables=n, **run.row(), **found)
        # The next matrix is four times as large.
        del Q, problem
    left, right = report.figure.subplots(1, 2)
    results = {run.label: run.result for run in runs}
    report.descents(left, f"{sizes[-1]:,} variables", results, floor, "objective above the optimum")
    report.speedups(right, "To one worker's objective", runs, series)
    return report


def _lasso(bench: Bench, n: int) -> tuple[Vector, Vector, penalties.L1]:
    """The Hessian in float32, the linear term and the penalty, scaled to the paper's L_f."""
    random = bench.random()
    A = random.standard_normal((n, n // 2), dtype=np.float32).T
    truth = random.standard_normal(n) * (np.arange(n) % 20 == 0)
    b = A @ truth.astype(np.float32) + 0.01 * random.standard_normal(len(A), dtype=np.float32)
    Q = gram(A)
    scale = _LIPSCHITZ / np.sqrt(np.einsum("ij,ij->i", Q, Q).max())
    Q *= scale
    c = -scale * (A.T @ b).astype(float)
    return Q, c, penalties.L1(0.1 * np.abs(c).max())


def _with_sparse_rows(Q: Vector) -> sp.csc_array:
    """Diagonal blocks of Q, so still convex: one over half of the rows, and small ones after it."""
    half = len(Q) // 2
    parts = [np.arange(half), *np.array_split(np.arange(half, len(Q)), _SPARSER)]
    return sp.block_diag([sp.csc_array(Q[np.ix_(part, part)]) for part in parts], format="csc")
