"""Small problems, and the papers' algorithms in plain NumPy."""

import numpy as np

from pyasync import Problem, executors, losses, methods, solve


def regression(rows=40, cols=12, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, cols)) * (rng.random((rows, cols)) < 0.6)
    return A, A[:, :3] @ [2.0, -1.5, 1.0] + 0.3 * rng.standard_normal(rows)


def soft(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def consecutive(dim, size):
    return [np.arange(start, min(dim, start + size)) for start in range(0, dim, size)]


def iterates(problem, method, on, epochs, **options):
    """The point at the start and after each epoch, and the result."""
    seen = []
    options |= {"tol": 0, "max_epochs": epochs, "callback": lambda now: seen.append(now.x)}
    result = solve(problem, method, on, **options)
    return np.array(seen), result


def drawn_blocks(count, epochs, order="uniform", seed=0):
    """The blocks that a seed draws, as a loss sees them on one thread."""
    drawn = []

    def note(x, indices):
        drawn.append(indices[0])
        return 0.0

    loss = losses.Custom(lambda x: 0, lambda x: x + 1, count, block_gradient=note)
    method = methods.AsyncBCU(1.0, order)
    solve(Problem(loss), method, executors.Threads(1), tol=0, max_epochs=epochs, seed=seed)
    return drawn


def delayed_proximal(gradient, prox, x0, blocks, drawn, step, delays=(0,)):
    """(2) of Peng et al., keeping every iterate. Returns those at the ends of epochs."""
    past = [np.array(x0, float)]
    for k, index in enumerate(drawn):
        block, x = blocks[index], past[-1].copy()
        stale = past[max(0, k - delays[k % len(delays)])]
        x[block] = prox(x[block] - step * gradient(stale)[block], step)
        past.append(x)
    return np.array(past[:: len(blocks)])


def flexa(target, x0, blocks, drawn, gamma):
    """Algorithm 1 of Cannelli et al. with no delay, for a `target(x, block)` that solves (3)."""
    past = [np.array(x0, float)]
    for index in drawn:
        block, x = blocks[index], past[-1].copy()
        x[block] += gamma * (target(past[-1], block) - x[block])
        past.append(x)
    return np.array(past[:: len(blocks)])
