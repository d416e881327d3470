from dataclasses import dataclass

from pyasync.methods._coordinate import Order, ProximalMethod


@dataclass(frozen=True)
class AsyncBCU(ProximalMethod):
    """Asynchronous block coordinate update: Algorithm 1 of Peng, Xu, Yan and Yin.

    A block takes a proximal step from its newest value, along a gradient that may be stale.

    Parameters
    ----------
    step : str or float
        "expected-delay" is the step of their Theorem 5, or of Theorem 2 without a penalty. On p + 1
        threads it starts from Poisson(p) and moves to the measured delays. "max-delay" is their
        (80b), for the largest delay. Any other key of `theory.step_sizes` but "asyflexa" takes that
        bound's step. A number multiplies the gradient.
    order : {"uniform", "shuffled", "cyclic", "partitioned"}
        How blocks are chosen. The theorems assume "uniform".
    """

    step: str | float = "expected-delay"
    order: Order = "uniform"
