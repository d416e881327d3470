"""Cheung, Cole and Tao. The paper has no experiment: this one tests its threshold of order √n."""

import math

import numpy as np
import scipy.sparse as sp

from pyasync import Problem, Result, executors, losses, methods, theory
from pyasync._experiments.bench import Bench
from pyasync._experiments.report import Report

_EPOCHS = 5
# The full step is stated, since a default would shorten where it is meant to diverge.
_METHOD = methods.SACD(1.0)
_RATIOS = (0, 0.01, 0.03, 0.1, 0.2, 0.5, 0.75, 1, 1.25, 1.4, 1.5, 1.55, 1.6, 2)
_DRAWN = (0, 1, 1.5, 1.6, 2)


def overlap(bench: Bench) -> Report:
    sizes = bench.pick([2500], [2500, 10_000, 90_000], [10**4, 10**5, 10**6])
    note = (
        "Simulated: every update misses the q before it. No time is shown. The objective is "
        "½(1 − ε)‖x‖² + ½ε(Σx)² with ε = 1/√n, and the step is 1/L_c."
    )
    title = "Cheung et al.: SACD as the overlap q passes √n"
    report = Report(title, note, 2, 3.3, variables=sizes, epochs=_EPOCHS)
    left, right = report.figure.subplots(1, 2)
    right.set(title="Progress in an epoch", xlabel="q / √n", ylabel="fall of log objective")
    for n in sizes:
        problem, x0 = _coupled(n), bench.random().standard_normal(n)
        results = {}
        for q in sorted({round(ratio * math.sqrt(n)) for ratio in _RATIOS}):
            on = executors.Simulated(theory.Constant(q))
            result = results[q] = bench.solve(problem, _METHOD, on, _EPOCHS, x0=x0)
            report.add("overlap", variables=n, q=q, ratio=q / math.sqrt(n), rate=_rate(result))
        ratios, rates = np.array([*results]) / math.sqrt(n), [*map(_rate, results.values())]
        report.line(right, f"n = {n:,}", ratios, rates, marker=".")
    shown = {f"q = {ratio:g} √n": results[round(ratio * math.sqrt(n))] for ratio in _DRAWN}
    report.descents(left, f"n = {n:,}", shown)
    right.axhline(0, color="0.8", zorder=0)
    right.axvline(math.pi / 2, color="0.4", linestyle=":", label="π/2")
    right.set_ylim(-1, 1.3)
    right.legend(fontsize=8, loc="lower left")
    return report


def _coupled(n: int) -> Problem:
    """L_c = 1 and L_r < √2, which the theorem likes, but Σx has a curvature of about √n.

    That sum follows s′(t) = −s(t − q)/√n, which is stable only for q < (π/2)√n.
    """
    share = 1 / math.sqrt(n)
    parts = [math.sqrt(1 - share) * sp.eye_array(n), sp.csr_array(np.full((1, n), share**0.5))]
    return Problem(losses.LeastSquares(sp.vstack(parts, format="csc"), np.zeros(n + 1)))


def _rate(result: Result) -> float:
    """The mean fall of the objective's logarithm in an epoch; negative if it grew."""
    objective = result.history["objective"]
    with np.errstate(divide="ignore"):
        return float(np.log(objective[0] / objective[-1]) / result.epochs)
