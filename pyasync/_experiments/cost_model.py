"""Virtual workers for the simulator: when each would read and commit, on a core of its own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyasync._inputs.arrays import Vector

SPREAD = 0.25
DESCRIPTION = (
    "Cost model: each worker has its own core, and an update takes it a gamma-distributed time "
    f"with a standard deviation of {SPREAD:.0%} of the mean. "
    "Memory traffic and hand-overs are free."
)
SYNCHRONOUS = "Synchronous workers split each update evenly, and wait for the slowest."

# Updates of the slowest worker, after which the workers no longer run in step.
_WARM_UP = 20


class Timeline(NamedTuple):
    """Updates in the order of their commits. Those before `first` only warm the workers up."""

    worker: NDArray[np.int64]
    read: Vector
    commit: Vector
    first: int

    def missed(self, latency: ArrayLike = 0.0) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each update's delay, and the most updates of any one worker that its view lacks.

        A commit of worker j becomes visible to worker i after `latency[i, j]`.
        """
        count = self.worker.max() + 1
        latency = np.broadcast_to(latency, (count, count))
        now = np.arange(self.first, len(self.commit))
        oldest, most = now, np.zeros_like(now)
        for other in range(count):
            theirs = np.flatnonzero(self.worker == other)
            visible = self.read[now] - latency[self.worker[now], other]
            seen = np.searchsorted(self.commit[theirs], visible, side="right")
            oldest = np.minimum(oldest, np.append(theirs, len(self.commit))[seen])
            most = np.maximum(most, np.searchsorted(theirs, now) - seen)
        return now - oldest, most


def timeline(costs: ArrayLike, updates: int, seed: int, spread: float = SPREAD) -> Timeline:
    """`updates` commits of workers that never wait, and take `costs` for an update on average."""
    random, costs = np.random.default_rng(seed), np.asarray(costs, dtype=float)
    start = _WARM_UP * costs.max()
    horizon = 1.5 * (2 * start + updates / (1 / costs).sum())
    ends = [cost * _durations(random, math.ceil(horizon / cost), spread).cumsum() for cost in costs]
    worker = np.repeat(np.arange(len(costs)), [len(times) for times in ends])
    read = np.concatenate([np.append(0.0, times[:-1]) for times in ends])
    commit = np.concatenate(ends)
    first = int((commit < start).sum())
    order = commit.argsort()[: first + updates]
    return Timeline(worker[order], read[order], commit[order], first)


def delays(workers: int, updates: int, seed: int, spread: float = SPREAD) -> NDArray[np.int64]:
    """The delays of equally fast workers."""
    return timeline(np.ones(workers), updates, seed, spread).missed()[0]


def synchronous_speedup(workers: int) -> float:
    """`workers` divided by the mean of the longest of that many durations."""
    from scipy.integrate import quad
    from scipy.stats import gamma

    duration = gamma(SPREAD**-2, scale=SPREAD**2)
    return workers / quad(lambda time: 1 - duration.cdf(time) ** workers, 0, 10)[0]


def _durations(random: np.random.Generator, count: int, spread: float) -> Vector:
    return random.gamma(spread**-2, spread**2, count)
