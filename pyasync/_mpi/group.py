"""The ranks of one solve. No call into MPI blocks, so a rank that waits can sleep, and can hear
that another has failed."""

import builtins
import json
import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyasync import _core
from pyasync._inputs.arrays import Vector
from pyasync._launch import load_mpi
from pyasync.executors import Threads

mpi = load_mpi()

T = TypeVar("T")
Task: TypeAlias = Generator[Any, None, T]
"""Work that all ranks do together, and in the same order. It yields the requests it waits for."""

FAILURE, DATA = 1, 2
PATIENCE = 0.1
"""Seconds after which a silent rank is taken to be paused, and the others go on without it."""

_SPIN, _LONGEST_NAP, _LAST_WORDS = 5e-5, 5e-3, 5.0
_MESSAGE_CHARACTERS, _RELAYED = 2000, "_from_another_rank"

# A collective operation cannot be cancelled, so MPI may yet write to the buffers of a failed solve.
_abandoned: list[object] = []
_innermost: ContextVar["Group | None"] = ContextVar("group", default=None)


def sleep_until(done: Callable[[], object], seconds: float = np.inf) -> bool:
    """Whether `done` came true in time. Naps are an eighth of the wait so far."""
    began = time.monotonic()
    while not done():
        if (waited := time.monotonic() - began) > seconds:
            return False
        if waited > _SPIN:
            time.sleep(min(waited / 8, _LONGEST_NAP))
    return True


class Pending(Generic[T]):
    """A task that is advanced between other work."""

    value: T

    def __init__(self, group: "Group", task: Task[T]) -> None:
        self._group, self._task, self._request, self._done = group, task, None, False
        group.in_flight.add(self)

    def advance(self) -> bool:
        """Whether the task is done, and has its `value`."""
        while not self._done and (self._request is None or self._request.Test()):
            try:
                self._request = next(self._task)
            except StopIteration as stop:
                self.value, self._done = stop.value, True
                self._group.in_flight.remove(self)
        return self._done


class Group:
    def __init__(self, comm: Any) -> None:
        # A communicator of its own keeps these messages apart from the caller's.
        self.comm, request = comm.Idup()
        self._enclosing = _innermost.get()
        (self._enclosing.wait if self._enclosing else sleep_until)(request.Test)
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.peers = [rank for rank in range(self.size) if rank != self.rank]
        self.in_flight: set[object] = set()

    def listen(self) -> None:
        """Raise the error of another rank, if one has failed."""
        if self._enclosing:
            self._enclosing.listen()
        status = mpi.Status()
        if not self.comm.Iprobe(tag=FAILURE, status=status):
            return
        text = bytearray(status.Get_count(mpi.BYTE))
        self.comm.Recv(text, status.source, FAILURE)
        name, message = json.loads(text)
        message = f"{message} (on rank {status.source})"
        kind = getattr(builtins, name, None)
        error: BaseException = RuntimeError(message)
        if isinstance(kind, type) and issubclass(kind, BaseException):
            with suppress(TypeError):
                error = kind(message)
        vars(error)[_RELAYED] = True
        raise error

    def wait(self, done: Callable[[], object], seconds: float = np.inf) -> bool:
        def listening() -> object:
            self.listen()
            return done()

        return bool(done()) or sleep_until(listening, seconds)

    def finish(self, task: Task[T]) -> T:
        pending = Pending(self, task)
        self.wait(pending.advance)
        return pending.value

    def reduced(self, values: ArrayLike, operation: Any = mpi.SUM) -> Task[Vector]:
        values = np.array(values, np.float64, ndmin=1)
        yield self.comm.Iallreduce(mpi.IN_PLACE, values, operation)
        return values

    def gathered(self, values: NDArray[Any], counts: list[int]) -> Task[NDArray[Any]]:
        values = np.ascontiguousarray(values)
        whole = np.empty(sum(counts), values.dtype)
        yield self.comm.Iallgatherv(values, [whole, counts])
        return whole

    def broadcast(self, values: ArrayLike) -> Task[Vector]:
        """The first rank's `values`."""
        values = np.array(values, np.float64)
        yield self.comm.Ibcast(values)
        return values

    def barrier(self) -> Task[None]:
        yield self.comm.Ibarrier()

    def sum(self, values: ArrayLike) -> Vector:
        return self.finish(self.reduced(values))

    def max(self, value: float) -> float:
        return float(self.finish(self.reduced(value, mpi.MAX))[0])

    def share(self, value: Any) -> list[Any]:
        """Every rank's `value`, which JSON can hold."""
        text = np.frombuffer(json.dumps(value).encode() + b",", np.uint8)
        sizes = self.finish(self.gathered(np.array([len(text)]), [1] * self.size)).tolist()
        return json.loads(b"[" + self.finish(self.gathered(text, sizes))[:-1].tobytes() + b"]")

    def require_same(self, name: str, value: Any) -> None:
        first, *others = self.share(value)
        for rank, theirs in enumerate(others, 1):
            if theirs != first:
                raise ValueError(
                    f"the ranks differ in their {name}: {first} on rank 0, {theirs} on rank {rank}"
                )

    def cores(self) -> int:
        """This rank's share of the cores that it may use."""
        affinity = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        place = [mpi.Get_processor_name(), hash(tuple(affinity))]
        sharers = self.share(place).count(place)
        return max(1, min(Threads()._budget(), _core.available_cores() // sharers))

    def spans(self, count: int, what: str) -> list[int]:
        """Where each rank's even share of `count` items starts, and then `count`."""
        if count < self.size:
            raise ValueError(f"{self.size} ranks cannot share {count} {what}; use fewer ranks")
        return [rank * count // self.size for rank in range(self.size + 1)]

    def _announce(self, error: BaseException) -> None:
        _abandoned.append(self)
        if _RELAYED in vars(error):
            return
        kind = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
        message = str(error) or type(error).__name__
        text = json.dumps([kind.__name__, message[:_MESSAGE_CHARACTERS]]).encode()
        requests = [self.comm.Isend(text, peer, FAILURE) for peer in self.peers]
        _abandoned.append(requests)
        sleep_until(lambda: mpi.Request.Testall(requests), _LAST_WORDS)


@contextmanager
def joined(comm: Any) -> Iterator[Group]:
    """An exception inside this block, on any rank, is raised on all."""
    group = Group(comm)
    token = _innermost.set(group)
    try:
        yield group
        group.finish(group.barrier())
    except BaseException as error:
        group._announce(error)
        raise
    finally:
        _innermost.reset(token)
    group.comm.Free()
