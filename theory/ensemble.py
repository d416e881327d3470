"""Many runs of Algorithm 1 of Peng et al. side by side, in NumPy.

Several claims compare one update with the next, while `solve` reports once an epoch. So those
claims are held against this transcription, and `test_peng.py` holds it against the simulator.
"""

from types import SimpleNamespace

import numpy as np


def run_ensemble(case, law, step, updates, runs=200):
    """F, ‖∇f‖² and ‖d‖² before each update (rows) of each run (columns).

    d is the move that all blocks would make together from the update's stale gradient.
    """
    random, n = np.random.default_rng(0), len(case.c)
    delays, probabilities = law._table()
    drawn = random.choice(delays, size=(updates + 1, runs), p=probabilities)
    every_run, depth = np.arange(runs), drawn.max() + 1
    x = np.tile(case.start, (runs, 1))
    gradient = x @ case.Q + case.c
    # Before the run starts, every iterate is the first (Remark 1).
    past = np.tile(gradient, (depth, 1, 1))
    records = []
    for k, delay in enumerate(drawn):
        past[k % depth] = gradient
        stale = past[(k - delay) % depth, every_run]
        d = case.prox(x - step * stale, step) - x
        records.append([case.objective(x, gradient), (gradient**2).sum(1), (d**2).sum(1)])
        first = case.size * random.integers(n // case.size, size=runs)
        for coordinate in first + np.arange(case.size)[:, None]:
            move = d[every_run, coordinate]
            x[every_run, coordinate] += move
            gradient += move[:, None] * case.Q[coordinate]
    objective, gradient2, move2 = np.transpose(records, (1, 0, 2))
    return SimpleNamespace(objective=objective, gradient2=gradient2, move2=move2)
