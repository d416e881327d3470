"""The published coordinate methods over MPI.

A rank updates a batch of its blocks on its own threads, takes in the others' contributions, and
publishes its own. Certificates are worked out between batches, so no rank waits for one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyasync._inputs.arrays import Vector
from pyasync._mpi.columns import Columns, Indices
from pyasync._mpi.exchange import Exchange
from pyasync._mpi.group import Pending, Task, mpi
from pyasync._mpi.progress import Progress
from pyasync._problem import Problem
from pyasync._problem.constants import block_constant
from pyasync._problem.spectral import largest_eigenvalue
from pyasync._result import Result
from pyasync._run.options import Run
from pyasync.executors import Threads
from pyasync.methods._base import Method
from pyasync.methods._coordinate import CoordinateMethod, Plan
from pyasync.methods._default_step import warn_of_shortening
from pyasync.methods._guarantee import unmet_assumptions
from pyasync.methods._theorem_step import TheoremStep
from pyasync.theory import Constants, Empirical

_WINDOW, _POWER_STEPS = 4, 6


def solve_published(columns: Columns, method: Method, run: Run) -> Result:
    assert isinstance(method, CoordinateMethod)
    if columns.loss._intercept:
        raise method._refusal(columns.loss, "only Auto solves for an intercept")
    group = columns.group
    plan, batch, window = _plan(columns, method)
    first, progress = columns.begin(run)
    status, halvings, epochs = group.finish(progress.record(0, first.checked)), 0, 0
    while True:
        worker = _Worker(columns, plan, (batch, window), first.x, progress, run, (halvings, epochs))
        status = status or worker.run()
        worker.exchange.close()
        outcome = progress.outcome(status)
        epochs = outcome["epochs"]
        if status != "diverged" or halvings == plan.most_halvings or epochs >= run.epochs_left:
            break
        first, _ = columns.begin(replace(run, x0=outcome["x"]))
        status, halvings = None, halvings + 1
    step, delays = -group.max(-worker.step), Empirical(outcome["delays"])
    if halvings:
        warn_of_shortening(method, halvings, step, delays.T)
    if not isinstance(plan.step, TheoremStep):
        return Result._from_outcome(outcome, step)
    plan.step.current, plan.step.changed = step, bool(group.max(plan.step.changed) or halvings)
    missed = unmet_assumptions(plan.step, columns.problem, "partitioned", delays)
    unmet = dict.fromkeys(name for theirs in group.share(missed) for name in theirs)
    return Result._from_outcome(outcome, step, plan.step.key, tuple(unmet))


class _Share(Problem):
    """A rank's part of a problem, which gives the constants of the whole."""

    def __init__(self, part: Problem, whole: Constants) -> None:
        vars(self).update(vars(part))
        self._whole = whole

    def constants(self) -> Constants:
        return self._whole


def _plan(columns: Columns, method: CoordinateMethod) -> tuple[Plan, int, int]:
    """With the blocks in a batch, and the batches by which a rank may lead another."""
    group, problem, loss = columns.group, columns.problem, columns.loss
    named = any(isinstance(getattr(method, name, None), str) for name in ("step", "gamma"))
    count, curvature = int(group.sum(len(problem._blocks))[0]), loss._curvature()
    factor = (curvature.factor if curvature else None) or 1.0
    own = block_constant(loss, problem._blocks) if columns.squares.any() else 0.0
    L_c = group.max(own or 0.0) or 1.0
    L_f = max(L_c, factor * _squared_norm(columns, bound=named))
    # L_r would need the products of all the ranks' columns; this is a bound on it.
    constants = Constants(count, L_c, min(max(math.sqrt(L_c) * math.sqrt(L_f), L_c), L_f), L_f)
    # The delay that halves the step of Peng et al.'s Theorem 5; or that a full step can bear.
    delay = math.sqrt(2 * count * L_c / L_f) if named else count * L_c / L_f / 2
    each = delay / max(group.size - 1, 1)
    window = int(min(max(each, 1), _WINDOW))
    threads = int(group.max(columns.threads))
    batch = max(int(each / (min(window, 2) if named else window)), threads)
    batch = min(batch, -(-count // group.size))
    workers = threads + (group.size - 1) * batch
    plan = method._plan(_Share(problem, constants), Threads(), workers)
    if getattr(method, "step", 0.0) is None:
        plan.step = 1 / L_c
    # Methods that show alike may differ in whether their step was stated.
    plan.most_halvings = -int(group.max(-plan.most_halvings))
    # So far the constant is that of this rank's blocks, or a stand-in if they are all zero.
    plan.lipschitz = group.max(plan.lipschitz if own else 0.0) or plan.lipschitz
    columns.curvatures = group.max((plan.gauge or L_c) if own else 0.0) or 1.0
    return plan, batch, window


def _squared_norm(columns: Columns, bound: bool) -> float:
    """An upper bound on ‖A‖², or else a quick estimate."""

    def apply(vector: Vector) -> Vector:
        return columns.group.sum(columns.times(columns.transposed(vector)))

    if bound:
        return largest_eigenvalue(apply, columns.height)
    vector, size = np.random.default_rng(0).standard_normal(columns.height), 1.0
    for _ in range(_POWER_STEPS):
        vector = apply(vector / (np.linalg.norm(vector) or 1.0))
        size = float(np.linalg.norm(vector))
    return size


class _Worker:
    def __init__(
        self,
        columns: Columns,
        plan: Plan,
        pace: tuple[int, int],
        x: Vector,
        progress: Progress,
        run: Run,
        past: tuple[int, int],
    ) -> None:
        """`past` is the halvings of the step and the epochs that earlier workers left behind."""
        self.columns, self.plan, self.x, self.progress = columns, plan, x, progress
        self.group, self.count = columns.group, len(columns.problem._blocks)
        self.batch, window = pace
        self.described = plan.spec()
        self.share, self.first_epoch = 0.5 ** past[0], past[1]
        self.step: float = self.share * self.described["step"]
        self.last_epoch, self.updates, self.checks = run.epochs_left, 0, 0
        self.random = np.random.default_rng([run.seed, self.group.rank])
        # Only a rank that was taken to be paused can be this far behind.
        self.max_delay = 2 * (window + 1) * len(self.group.peers) * self.batch
        self.own = columns.times(x)
        self.exchange = Exchange(self.group, columns.height, window)
        self.exchange.publish(self.own, 0)
        self.group.wait(self.exchange.has_heard_all)

    def run(self) -> str:
        """Updates until a check ends the run."""
        check: Pending[str | None] | None = None
        due = self.count

        def is_checked() -> bool:
            return check is not None and check.advance()

        for blocks in self._batches():
            self.group.listen()
            self.exchange.keep_pace(is_checked)
            if check is not None and check.advance():
                if check.value:
                    return check.value
                check = None
            self._update(blocks)
            if check is None and self.updates >= due:
                check, due = Pending(self.group, self._check()), self.updates + self.count
                check.advance()
        raise AssertionError("the batches never end")

    def _batches(self) -> Iterator[Indices]:
        while True:
            if self.plan.order == "uniform":
                epoch = self.random.integers(self.count, size=self.count)
            else:
                cyclic = self.plan.order == "cyclic"
                epoch = np.arange(self.count) if cyclic else self.random.permutation(self.count)
            yield from (epoch[k : k + self.batch] for k in range(0, self.count, self.batch))

    def _update(self, blocks: Indices) -> None:
        self.exchange.collect()
        view = {"x": self.x, "predictions": self.own + self.exchange.others}
        request = view | {"blocks": blocks, "step": self.step}
        x, change, delays = self.columns.engine.update(self.described, request)
        if (missed := self.exchange.collect()) > self.max_delay:
            self.progress.dropped += len(blocks)
            return
        self.x, self.own, self.updates = x, self.own + change, self.updates + len(blocks)
        self.exchange.publish(self.own, self.updates)
        self.progress.delays.update({missed + delay: count for delay, count in delays.items()})

    def _check(self) -> Task[str | None]:
        # Recomputing the contribution also rids it of rounding.
        x, self.own = self.x, self.columns.times(self.x)
        epochs = self.first_epoch + self.updates // self.count
        point = yield from self.columns.certify(x, self.own)
        # An epoch ends when every rank has made as many updates as it has blocks.
        slowest = yield from self.group.reduced(epochs, mpi.MIN)
        self.checks += 1
        step = self.plan.step
        # The measured law settles, so it is asked about less and less often.
        due = self.checks % (1 + self.checks // 16) == 0
        if (
            isinstance(step, TheoremStep)
            and step.follows_measurements
            and (due or step.needs_largest_delay)
        ):
            self.step = self.share * step.retune(self.progress.delays)
        return (
            yield from self.progress.record(min(int(slowest[0]), self.last_epoch), point.checked)
        )
