"""The step at which delayed coordinate descent on a quadratic really stops being stable.

On ½xᵀQx, the move of an update is linear in the moves before it. So a chunk of updates is one
triangular system, and a run costs a few matrix operations for each chunk and not for each update.
"""

import math
from typing import Any

import numpy as np

from pyasync._inputs.checks import whole
from pyasync.theory._law import Floats, Integers, Law, require_numeric

_CHUNK = 128
_STEPS_AT_ONCE = 7
_PRECISION = 1.01
# A run lasts this many epochs or mean delays, whichever is longer.
_LENGTH = 300
_FEWEST_UPDATES = 16_000
_MOST_UPDATES = 9_000_000


def stable_step(Q: Any, law: Law, *, seed: int = 0) -> float:
    """The largest step at which AsyncBCU on ½xᵀQx does not blow up, found by simulation.

    Each coordinate is a block, blocks are drawn uniformly, and reads are consistent. A step counts
    as unstable if the gradient is larger at some time in the second half of a long run than it
    ever was in the first. The result is good to a few per cent, and is a measurement, not a bound:
    stay well below it.

    Parameters
    ----------
    Q : array or sparse matrix
        Symmetric and positive semidefinite. The time taken grows with the square of its order,
        which like the mean delay may be at most 30,000.
    law : Poisson, Constant, Uniform, Geometric or Empirical
        The delays.
    seed : int, default 0
        Fixes the blocks and the delays.

    Returns
    -------
    float
        The step, which multiplies the gradient.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import theory
    >>> print(round(theory.stable_step(np.eye(20), theory.Constant(0))))
    2
    """
    require_numeric(law)
    Q, L_c = _scaled(Q)
    n = Q.shape[0]
    updates = max(_FEWEST_UPDATES, _LENGTH * max(n, law.T))
    if updates > _MOST_UPDATES:
        raise ValueError(
            f"stable_step simulates at most {_MOST_UPDATES // _LENGTH:,} coordinates and that "
            f"mean delay, got {n:,} and {law.T:g}"
        )
    shape = (math.ceil(updates / _CHUNK), _CHUNK)
    random = np.random.default_rng(whole("seed", seed))
    start = Q @ random.standard_normal(n)
    blocks = random.integers(n, size=shape)
    delays, probabilities = law._table()
    times = np.arange(blocks.size).reshape(shape)
    views = np.maximum(times - random.choice(delays, size=shape, p=probabilities), 0)

    # In units of 1/L_c. Even if every update that a view missed pushed the same way, the first of
    # these would move a fraction of the way to the minimum; the second overshoots it threefold.
    lowest = stable = 0.25 / (1 + law.T)
    unstable = 4.0
    while unstable > stable * _PRECISION:
        steps = np.geomspace(stable, unstable, _STEPS_AT_ONCE + 2)
        first = np.append(_blows_up(Q, start, blocks, views, steps[1:-1]), True).argmax()
        stable, unstable = steps[first], steps[first + 1]
    if stable == lowest:
        raise ValueError("no step is stable: Q must be positive semidefinite")
    return float(stable / L_c)


def _scaled(Q: Any) -> tuple[Any, float]:
    """Q divided by its largest diagonal entry, and that entry."""
    from scipy import sparse

    if np.iscomplexobj(Q):
        raise ValueError("Q must be real")
    is_sparse = sparse.issparse(Q)
    if is_sparse:
        Q = Q.copy()
        if hasattr(Q, "check_format"):
            Q.check_format()
    Q = sparse.csr_array(Q, dtype=float) if is_sparse else np.asarray(Q, dtype=float)
    if Q.ndim != 2 or Q.shape[0] != Q.shape[1] or Q.shape[0] == 0:
        raise ValueError(f"Q must be a square matrix, got shape {Q.shape}")
    if not np.isfinite(Q.data if is_sparse else Q).all():
        raise ValueError("Q holds NaN or infinity")
    L_c = float(Q.diagonal().max())
    if L_c <= 0 or Q.diagonal().min() < 0 or abs(Q).max() > L_c * (1 + 1e-6):
        raise ValueError("Q must be positive semidefinite and not zero")
    Q = Q / L_c
    if abs(Q - Q.T).max() > 1e-6:
        raise ValueError("Q must be symmetric")
    return Q, L_c


def _blows_up(Q: Any, start: Floats, blocks: Integers, views: Integers, steps: Floats) -> Any:
    """For each step, whether the gradient peaks in the second half of the run."""
    peaks = _gradient_sizes(Q, start, blocks, views, steps)
    half = len(peaks) // 2
    return ~(peaks[half:].max(axis=0) <= peaks[:half].max(axis=0)) | ~np.isfinite(peaks[-1])


def _gradient_sizes(
    Q: Any, start: Floats, blocks: Integers, views: Integers, steps: Floats
) -> Floats:
    """The norm of the gradient before the first chunk and after each, with a column for each step.

    `blocks` and `views` have a row for each chunk: the block that an update moves, and how many
    updates from the start of the run its view includes. `start` is the first gradient.
    """
    from scipy.linalg.blas import dtrsv

    sources, offsets = np.divmod(views, _CHUNK)
    last_read = np.arange(len(blocks))
    np.maximum.at(last_read, sources, last_read.copy()[:, None])
    gradient = np.repeat(start[:, None], steps.size, axis=1)
    sizes = [np.linalg.norm(gradient, axis=0)]
    past: dict[int, tuple[Floats, Floats]] = {}
    with np.errstate(all="ignore"):
        for now, chosen in enumerate(blocks):
            rows = Q[chosen] if isinstance(Q, np.ndarray) else Q[chosen].toarray()
            seen = np.arange(_CHUNK) < offsets[now][:, None]
            known, coupling = gradient[chosen], np.zeros((_CHUNK, _CHUNK))
            for source in np.unique(sources[now]).tolist():
                readers = np.flatnonzero(sources[now] == source)
                felt = rows[readers].take(blocks[source], axis=1) * seen[readers]
                if source == now:
                    coupling[readers] = felt
                    continue
                old_gradient, old_moves = past[source]
                known[readers] = old_gradient[chosen[readers]] + felt @ old_moves
                if last_read[source] == now:
                    del past[source]
            moves = np.empty_like(known)
            for column, step in enumerate(steps):
                np.fill_diagonal(coupling, 1 / step)
                moves[:, column] = -dtrsv(coupling.T, known[:, column], trans=1)
            if last_read[now] > now:
                past[now] = gradient, moves
            gradient = gradient + rows.T @ moves
            sizes.append(np.linalg.norm(gradient, axis=0))
            # Subnormal numbers would slow the rest of a run that has converged.
            gradient[:, sizes[-1] < 1e-150] = 0
    return np.array(sizes)
