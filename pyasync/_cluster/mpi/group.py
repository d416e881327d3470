"""The ranks of one solve. No call into MPI blocks, so a rank that waits can sleep, and can hear
that another has failed."""

import builtins
import json
import os
import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyasync import _core
from pyasync._cluster.mpi.ledger import Ledger, mpi
from pyasync._cluster.mpi.pickling import pickled
from pyasync._cluster.ranks import DATA, OBJECT, Ranks, require_all_same
from pyasync._inputs.arrays import Vector
from pyasync._inputs.warn import warn
from pyasync._launch import require_launched_together
from pyasync.executors import Threads

T = TypeVar("T")
Task: TypeAlias = Generator[Any, None, T]
"""Work that all ranks do together, and in the same order. It yields the requests it waits for."""

FAILURE = 1
PATIENCE = 0.1
"""Seconds after which a silent rank is taken to be paused, and the others go on without it."""

_AWAKE = 2e-3
"""Seconds for which a waiting rank only gives way to others: even the briefest nap takes long."""
_NAP_SHARE, _LONGEST_NAP = 1 / 32, 5e-3
"""Of the wait so far, which a nap may prolong by as much; and in seconds."""
_PIECE_BYTES = 1 << 30
"""Before MPI 4, and so in Open MPI 5, a message holds fewer than 2³¹ items."""
_LAST_WORDS = 5.0
_MESSAGE_CHARACTERS, _RELAYED = 2000, "_from_another_rank"

# If a rank does not help to wind up a failed solve, MPI may yet write to its buffers.
_abandoned: list[object] = []
_innermost: ContextVar["Group | None"] = ContextVar("group", default=None)


def sleep_until(done: Callable[[], object], seconds: float = np.inf) -> bool:
    """Whether `done` came true in time."""
    began = time.monotonic()
    while not done():
        if (waited := time.monotonic() - began) > seconds:
            return False
        if waited < _AWAKE and hasattr(os, "sched_yield"):
            os.sched_yield()
        else:
            time.sleep(min(_NAP_SHARE * waited, _LONGEST_NAP))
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


class _Piece(NamedTuple):
    """Of a message that is being received."""

    tag: int
    buffer: NDArray[np.uint8]
    request: Any


class Group(Ranks):
    def __init__(self, comm: Any) -> None:
        super().__init__(comm.rank, comm.size)
        if comm == mpi.COMM_WORLD:
            require_launched_together(comm.size)
        self._enclosing = _innermost.get()
        # A communicator of its own keeps these messages apart from the caller's.
        self.comm = Ledger(
            _duplicate(comm, self._enclosing.wait if self._enclosing else sleep_until)
        )
        self.messages = 0
        """Those of `send` and `receive`, and two for each peer in a sum of `Auto`'s."""
        self.in_flight: set[object] = set()
        self._posted: defaultdict[int, list[Any]] = defaultdict(list)
        self._arriving: defaultdict[int, list[_Piece]] = defaultdict(list)

    def listen(self) -> None:
        """Raise the error of another rank, if one has failed."""
        if self._enclosing:
            self._enclosing.listen()
        status = mpi.Status()
        if not self.comm.plain.Iprobe(tag=FAILURE, status=status):
            return
        text = bytearray(status.Get_count(mpi.BYTE))
        self.comm.plain.Recv(text, status.source, FAILURE)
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

    def reduced(self, values: ArrayLike, operation: str = "sum") -> Task[Vector]:
        values = np.array(values, np.float64, ndmin=1)
        yield self.comm.collective(operation, values)
        return values

    def gathered(self, values: NDArray[Any], counts: list[int]) -> Task[NDArray[Any]]:
        whole, first = np.empty(sum(counts), values.dtype), sum(counts[: self.rank])
        whole[first : first + counts[self.rank]] = values.ravel()
        yield self.comm.collective("gather", whole, counts)
        return whole

    def broadcast(self, values: ArrayLike) -> Task[Vector]:
        """The first rank's `values`."""
        values = np.array(values, np.float64)
        yield self.comm.collective("broadcast", values)
        return values

    def barrier(self) -> Task[None]:
        yield self.comm.collective("barrier", np.empty(0))

    def send(self, messages: Mapping[int, Any], tag: int = OBJECT) -> None:
        """To each rank its own. `DATA` is a vector of doubles, and anything else is pickled."""
        distinct = {id(it): it for it in messages.values()}
        packed = {key: it if tag == DATA else pickled(it) for key, it in distinct.items()}
        requests = [
            self.comm.Isend(piece, rank, tag)
            for rank, it in messages.items()
            for piece in _pieces(packed[id(it)])
        ]
        self.messages += len(requests)
        self.wait(lambda: mpi.Request.Testall(requests))

    def post(self, ranks: Sequence[int], vector: NDArray[Any], is_needed: bool) -> None:
        for rank in ranks:
            if self._has_taken_posts(rank) or is_needed:
                requests = [self.comm.Isend(it, rank, DATA) for it in _pieces(vector)]
                self._posted[rank] += requests
                self.messages += len(requests)

    def _has_taken_posts(self, rank: int) -> bool:
        """A request holds its buffer until it has been seen to end."""
        self._posted[rank] = [request for request in self._posted[rank] if not request.Test()]
        return not self._posted[rank]

    def leave(self) -> None:
        """Waits until all the ranks are done, and nothing is under way."""
        self.finish(self.barrier())
        self.wait(lambda: all(map(self._has_taken_posts, self.peers)))

    def receive(self, rank: int) -> tuple[int, Any]:
        self.wait(partial(self._has_arrived, rank))
        return self._take(rank)

    def glance(self, rank: int) -> tuple[int, Any] | None:
        return self._take(rank) if self._has_arrived(rank) else None

    def _has_arrived(self, rank: int) -> bool:
        """Begins to receive what `rank` has sent. A long message needs its sender's help."""
        pieces, comm, status = self._arriving[rank], self.comm.plain, mpi.Status()
        while not pieces or pieces[-1].request.Test():
            if pieces and len(pieces[-1].buffer) < _PIECE_BYTES:
                return True
            tags = [pieces[0].tag] if pieces else [DATA, OBJECT]
            # Only a probe for any tag keeps the order in which messages of two tags were sent.
            if not comm.Iprobe(rank, mpi.ANY_TAG, status):
                break
            if status.tag not in tags and not any(comm.Iprobe(rank, tag, status) for tag in tags):
                break
            buffer = np.empty(status.Get_count(mpi.BYTE), np.uint8)
            pieces.append(_Piece(status.tag, buffer, self.comm.Irecv(buffer, rank, status.tag)))
        return False

    def _take(self, rank: int) -> tuple[int, Any]:
        tags, buffers, _ = zip(*self._arriving.pop(rank), strict=True)
        self.messages += len(buffers)
        message = buffers[0] if len(buffers) == 1 else np.concatenate(buffers)
        return tags[0], message.view(np.float64) if tags[0] == DATA else pickle.loads(message.data)

    def add_up(self, values: NDArray[Any], members: Sequence[int]) -> None:
        if len(members) < self.size:
            return super().add_up(values, members)
        self.wait(self.comm.collective("sum", values).Test)
        self.messages += 2 * len(self.peers)

    def sum(self, values: ArrayLike) -> Vector:
        return self.finish(self.reduced(values))

    def max(self, value: float) -> float:
        return float(self.finish(self.reduced(value, "max"))[0])

    def share(self, value: Any) -> list[Any]:
        """Every rank's `value`, which JSON can hold."""
        text = np.frombuffer(json.dumps(value).encode() + b",", np.uint8)
        sizes = self.finish(self.gathered(np.array([len(text)]), [1] * self.size)).tolist()
        return json.loads(b"[" + self.finish(self.gathered(text, sizes))[:-1].tobytes() + b"]")

    def require_same(self, name: str, value: Any) -> None:
        require_all_same(name, self.share(value))

    def threads(self, wanted: int | None) -> int:
        return self.threads_among(self.everyones(self.place()), wanted)

    def place(self) -> tuple[str, tuple[int, ...], int]:
        return mpi.Get_processor_name(), *_affinity()

    def threads_among(self, places: list[Any], wanted: int | None) -> int:
        host, bound, allowed = place = places[self.rank]
        beside = sum(it[0] == host for it in places)
        could = min(wanted or Threads()._budget(), allowed // beside)
        if len(bound) < could and self.rank == 0:
            warn(
                f"this rank is bound to {len(bound)} of the {allowed // beside} cores that it "
                "could use: start the job with `mpiexec --bind-to none`, or give MPI(threads=1)",
                RuntimeWarning,
            )
        share = _core.available_cores() // places.count(place)
        return wanted or max(1, min(Threads()._budget(), share))

    def _fail(self, error: BaseException) -> None:
        """Tells the others, and frees the communicator if they all answer in time."""
        _abandoned.append(self)
        if _RELAYED not in vars(error):
            kind = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
            message = str(error) or type(error).__name__
            text = json.dumps([kind.__name__, message[:_MESSAGE_CHARACTERS]]).encode()
            for peer in self.peers:
                self.comm.Isend(text, peer, FAILURE)
        if self.comm.wind_up(lambda done: sleep_until(done, _LAST_WORDS)):
            _abandoned.remove(self)
            self.comm.plain.Free()


def _duplicate(comm: Any, wait: Callable[[Callable[[], object]], bool]) -> Any:
    try:
        own, request = comm.Idup()
    except NotImplementedError:
        # Microsoft MPI has only the call that blocks.
        return comm.Dup()
    wait(request.Test)
    return own


def _pieces(message: Any) -> list[NDArray[np.uint8]]:
    """A whole piece says that another follows, so the last is shorter, and may be empty."""
    whole = np.frombuffer(message, np.uint8)
    return [whole[first : first + _PIECE_BYTES] for first in range(0, len(whole) + 1, _PIECE_BYTES)]


def _affinity() -> tuple[tuple[int, ...], int]:
    """The cores that this thread is bound to, and how many the system would let it have."""
    if not hasattr(os, "sched_getaffinity"):
        return (), 0
    bound = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, range(os.cpu_count() or 1))
        allowed = len(os.sched_getaffinity(0))
        os.sched_setaffinity(0, bound)
    except OSError:
        allowed = len(bound)
    return tuple(sorted(bound)), allowed


@contextmanager
def joined(comm: Any) -> Iterator[Group]:
    """An exception inside this block, on any rank, is raised on all."""
    group = Group(comm)
    token = _innermost.set(group)
    try:
        yield group
        group.leave()
    except BaseException as error:
        group._fail(error)
        raise
    finally:
        _innermost.reset(token)
    group.comm.plain.Free()
