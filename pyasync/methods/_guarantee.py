"""Which assumptions of a theorem a run did not meet."""

from pyasync._problem import Problem
from pyasync.executors import Simulated
from pyasync.methods._theorem_step import TheoremStep
from pyasync.theory import Empirical

_SMOOTH = ("bcu-smooth", "bcu-smooth-convex")
_PENG = (*_SMOOTH, "bcu-nonsmooth", "bcu-nonsmooth-convex", "max-delay")
_SINGLE = ("asyspcd", "sacd")
_CONVEX = ("bcu-smooth-convex", "bcu-nonsmooth-convex", *_SINGLE)


def unmet_assumptions(
    step: TheoremStep, problem: Problem, order: str, measured: Empirical
) -> tuple[str, ...]:
    """An assumption that cannot be checked counts as unmet."""
    key, on, loss = step.key, step.on, problem.loss
    if isinstance(on, Simulated):
        consistent = on.reads == "consistent" or measured.tau <= 1
        independent = on._trace is None or on._trace.min() == on._trace.max()
    else:
        # A thread's view is always a past iterate, but when it commits is up to the machine.
        consistent, independent = True, measured.tau == 0
    convex = loss._convex or (step.constants.mu > 0 and problem.penalty._strong_convexity() == 0)
    admitted = not step.follows_measurements or step.current <= (step.bound(measured).limit or 0)
    # Each assumption: whether this theorem makes it, and whether it held.
    assumptions = {
        "known Lipschitz constants": (True, step.has_constants),
        "a convex loss": (key in _CONVEX, convex),
        "a convex penalty": (True, problem.penalty._convex),
        "no penalty": (key in _SMOOTH, problem.penalty._is_zero()),
        "a compact feasible set with regular constraints": (True, not problem.constraints),
        "single coordinates": (key in _SINGLE, len(problem._blocks) == loss._dim),
        "blocks drawn uniformly": (key != "asyflexa", order == "uniform"),
        "consistent reads": (key in _PENG, consistent),
        "delays identically distributed and independent of the block": (key in _PENG, independent),
        "delays bounded in advance": (step.needs_largest_delay, not step.follows_measurements),
        "one constant step": (True, not step.changed),
        "a step within the limit for the measured delays": (True, admitted),
    }
    return tuple(name for name, (made, held) in assumptions.items() if made and not held)
