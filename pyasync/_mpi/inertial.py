"""The inertial method over MPI. The first rank is the master, and works on its own rows too.

A worker is sent an iterate, answers with a subgradient, and is sent the next, so one message at
most is on its way between the two. Checks are worked out between updates.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from pyasync._inputs.arrays import Vector
from pyasync._mpi.group import DATA, PATIENCE, Pending, Task
from pyasync._mpi.master import Master
from pyasync._mpi.progress import Checked, Progress
from pyasync._mpi.rows import RowShard
from pyasync._result import Result
from pyasync._run.options import Run
from pyasync.executors import MPI
from pyasync.losses import PhaseRetrieval
from pyasync.methods import Inertial
from pyasync.methods._inertial._plan import make_plan

# The master's own subgradients in a row, unless all the workers are paused.
_LEAD = 4
_GO, _STOP = 1.0, 0.0


def solve_inertial(shard: RowShard, method: Inertial, on: MPI, run: Run) -> Result:
    return method._around(shard.problem, run, lambda: _Rank(shard, method, on, run).solve())


class _Rank:
    def __init__(self, shard: RowShard, method: Inertial, on: MPI, run: Run) -> None:
        self.shard, self.group, self.method, self.on = shard, shard.group, method, on
        delay = 0 if on.synchronous else min(self.group.size - 1, method._staleness_limit(on))
        self.plan = plan = make_plan(method, shard.whole, run, delay, 2 * delay)
        # Callbacks make checks more frequent, and only the master need have any.
        self.check_every = int(-self.group.max(-plan.check_every))
        self.last_epoch = run.epochs_left
        self.random = np.random.default_rng([run.seed, run.first_epoch, self.group.rank])
        self.exact = plan.batch_size >= shard.whole.samples
        self.batch = math.ceil(plan.batch_size * (shard.share if on.synchronous else 1))
        self.first = reference = self.group.finish(self._certify(plan.start))
        if plan.reference is not None:
            reference = self.group.finish(self._certify(plan.reference))
        loss = shard.whole.problem.loss
        size = float(np.mean(loss._b**2)) if isinstance(loss, PhaseRetrieval) else 0.0
        self.progress = Progress(self.group, run, reference, self.first, size)
        self.master = Master(shard, method, plan, self.first.x, self.progress, delay, run.seed)
        self.mailboxes: list[Any] = []
        self.group.in_flight.add(self)

    def solve(self) -> Result:
        group, progress = self.group, self.progress
        role = self._in_step if self.on.synchronous else self._work if group.rank else self._lead
        status = group.finish(progress.record(0, self.first)) or role()
        if self.method.iterate == "random" and status in ("max_epochs", "stopped"):
            progress.last = group.finish(self._certify(self.master.drawn))
        if group.rank:
            progress.delays.clear()
        group.in_flight.remove(self)
        result = self.method._result(self.plan, self.on, progress.outcome(status))
        return replace(result, step=group.share(self.master.alpha)[0])

    def _certify(self, x: Vector) -> Task[Checked]:
        """Of the master's `x`."""
        x = yield from self.group.broadcast(x)
        return (yield from self.shard.certify(x, 2 * self.plan.scales.rho))

    def _check(self, epochs: int) -> Task[str | None]:
        found = yield from self._certify(self.master.x)
        return (yield from self.progress.record(epochs, found))

    def _next_check(self, epochs: int) -> int:
        return min(epochs + self.check_every, self.last_epoch)

    def _subgradient(self, x: Vector) -> Vector:
        began, own = time.perf_counter(), self.shard.samples
        if self.exact:
            samples = np.arange(own.start, own.stop)
        else:
            samples = self.random.integers(own.start, own.stop, self.batch)
        gradient = self.shard.subgradient(x, samples)
        if self.method._slowdown > 1 and self.group.rank == self.group.size - 1:
            time.sleep((self.method._slowdown - 1) * (time.perf_counter() - began))
        return gradient

    def _in_step(self) -> str:
        """Every rank computes its share of each minibatch, and makes the same update."""
        master, epochs = self.master, 0
        while True:
            epochs = self._next_check(epochs)
            master.horizon = epochs * self.plan.schedule.updates_per_epoch
            while master.clock < master.horizon:
                master.step(self.group.sum(self.shard.share * self._subgradient(master.x)))
                self.progress.delays[0] += 1
            if status := self.group.finish(self._check(epochs)):
                return status

    def _lead(self) -> str:
        group, master, comm = self.group, self.master, self.group.comm
        gradients = np.zeros((group.size, self.shard.dim))
        read_at, check = [0] * group.size, None
        # For each worker: the iterate on its way there, and the subgradient on its way back.
        boxes = self.mailboxes = [()] * group.size

        def hand_out(worker: int) -> None:
            sent = comm.Isend(np.append(master.x, _GO), worker, DATA)
            boxes[worker] = sent, comm.Irecv(gradients[worker], worker, DATA)
            read_at[worker] = master.updates

        def has_answered(worker: int) -> bool:
            return all(request.Test() for request in boxes[worker])

        def has_news() -> bool:
            return any(map(has_answered, group.peers)) or (check is not None and check.advance())

        for worker in group.peers:
            hand_out(worker)
        epochs, lead, alone = self._next_check(0), 0, not group.peers
        master.horizon = epochs * self.plan.schedule.updates_per_epoch
        while True:
            group.listen()
            if check is not None and check.advance():
                if status := check.value:
                    break
                check = None
            # While a paused worker holds a check up, updates go on but the schedule stands still.
            if check is None and master.clock >= master.horizon:
                check, last = Pending(group, self._check(epochs)), epochs == self.last_epoch
                group.wait(check.advance, np.inf if last else 0.0)
                epochs = self._next_check(epochs)
                master.horizon = epochs * self.plan.schedule.updates_per_epoch
                continue
            for worker in filter(has_answered, group.peers):
                master.receive(worker, gradients[worker], read_at[worker])
                hand_out(worker)
                lead, alone = 0, False
            if alone or lead < _LEAD:
                master.receive(0, self._subgradient(master.x), master.updates)
                lead += 1
            else:
                alone = not group.wait(has_news, PATIENCE)
        group.wait(lambda: all(map(has_answered, group.peers)))
        for worker in group.peers:
            boxes[worker] = (comm.Isend(np.append(master.x, _STOP), worker, DATA),)
        group.wait(lambda: all(map(has_answered, group.peers)))
        return status

    def _work(self) -> str:
        group, comm, message = self.group, self.group.comm, np.zeros(self.shard.dim + 1)
        epochs = self._next_check(0)
        check = Pending(group, self._check(epochs))

        def has_mail() -> bool:
            nonlocal check, epochs
            if check.advance() and not check.value:
                epochs = self._next_check(epochs)
                check = Pending(group, self._check(epochs))
            return all(request.Test() for request in self.mailboxes)

        while True:
            self.mailboxes.append(comm.Irecv(message, 0, DATA))
            group.wait(has_mail)
            if message[-1] == _STOP:
                group.wait(check.advance)
                return str(check.value)
            self.mailboxes = [comm.Isend(self._subgradient(message[:-1]), 0, DATA)]
