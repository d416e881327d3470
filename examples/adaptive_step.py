"""A step that adapts to each update's delay, beside the fixed steps, where one worker is slow.

Run `python examples/adaptive_step.py`; it draws adaptive_step.png.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

from pyasync import Problem, executors, losses, methods, penalties, solve, theory

random = np.random.default_rng(0)
A = random.standard_normal((400, 200)) + 0.5
A /= np.linalg.norm(A, axis=0)
problem = Problem(losses.LeastSquares(A, A @ random.standard_normal(200)), penalties.L1(0.05))
constants = problem.constants()


def adaptive(update: int, delay: int) -> float:
    """Half of the bound "tight-smooth", as if every delay were this update's."""
    return 1 / (constants.L_c + 2 * delay * constants.L_f / constants.n_blocks)


# Twelve fast workers, and four that are ten times slower.
workers = executors.Simulated(theory.Workers(16, speeds=[1] * 12 + [0.1] * 4))
steps = {
    "the serial step": 1 / constants.L_c,
    "max-delay": "max-delay",
    "expected-delay": "expected-delay",
    "proven": "proven",
    "adaptive": adaptive,
}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "the run diverged")
    results = {
        name: solve(problem, methods.AsyncBCU(step), workers, max_epochs=600)
        for name, step in steps.items()
    }

figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
for name, result in results.items():
    axes.semilogy(result.history["epochs"], result.history["gap"], label=name)
axes.set(xlabel="epochs", ylabel="duality gap", ylim=(1e-5, 1e4))
axes.legend()

if __name__ == "__main__":
    for name, result in results.items():
        print(f"{name:16} {result.status} after {result.epochs} epochs, gap {result.gap:.1e}")
    figure.savefig("adaptive_step.png", dpi=90)
