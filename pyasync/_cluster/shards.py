"""A matrix that all the ranks hold shards of. The first runs a job, and the others serve it."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pyasync import _core
from pyasync._cluster.ranks import DATA, Ranks, T, require_all_same
from pyasync._cluster.rows import can_stay, terms_of, with_shard
from pyasync._cluster.shares import Pace, Speedometer, cut, is_tall, pays_to_share, shares
from pyasync._inputs.arrays import Matrix, Vector, matrix_spec, transposed
from pyasync._inputs.limits import share_of_memory
from pyasync._inputs.spread import Spread
from pyasync._run.fingerprint import of_matrix
from pyasync._spec import MatrixSpec, ProblemSpec, WeightedRows
from pyasync.executors import Threads

_ROOM = 0.4
"""The share of its machine's memory that the leader may fill with a working set."""
_SAMPLED = 4096
"""Entries by which whole matrices are compared. To hash them all would take longer than a fit."""
_speedometer = Speedometer()


class Layout(NamedTuple):
    """As the parameters of `executors.MPI`."""

    sharded: bool
    split: str | None
    threads: int | None = None


class _Offer(NamedTuple):
    """What a rank tells the others before a fit. It is one message, since each can be late."""

    layout: list[Any]
    kind: str
    shape: tuple[int, int]
    stored: int
    place: Any
    pace: Pace
    digests: dict[str, Any]


class Shards:
    """This is also the engine's `Link`."""

    def __init__(
        self, ranks: Ranks, layout: Layout, matrix: Matrix, digests: Mapping[str, Any]
    ) -> None:
        """`digests` are of the other parts of the problem that must be the same on every rank."""
        self.ranks, self._given, self._own = ranks, matrix, matrix_spec(matrix)
        self._kept: dict[str, Any] | None = None
        self._hear: Callable[[Any], Any] | None = None
        self._answers: list[Any] = []
        self.by_rows = layout.split == "rows" if layout.sharded or layout.split else is_tall(matrix)
        is_sparse = sp.issparse(matrix)
        self._stored = len(self._own["values"]) if is_sparse else math.prod(matrix.shape)
        is_shared = bool(layout.split) or not is_sparse or pays_to_share(matrix.shape, self._stored)
        offers = ranks.everyones(self._offer(layout, digests, is_shared))
        self._require_agreement(offers, layout)
        self.threads = ranks.threads_among([it.place for it in offers], layout.threads)
        if layout.sharded:
            sizes = [it.shape[not self.by_rows] for it in offers]
            self._stored = sum(it.stored for it in offers)
        elif is_shared:
            sizes = self._take_share([it.pace for it in offers])
        else:
            sizes = [matrix.shape[not self.by_rows]]
        self._members = [rank for rank, size in enumerate(sizes) if size]
        """The ranks that have a shard. The engine numbers them by their places here."""
        self._sizes, self._followers = [sizes[rank] for rank in self._members], self._members[1:]
        whole = sum(sizes), matrix.shape[self.by_rows]
        self.shape, self.own_shape = whole if self.by_rows else whole[::-1], self._own["shape"]
        # Otherwise a working set's columns are smaller than their Gram matrix.
        self._has_small_gram = self.shape[1] ** 2 <= self._stored
        suits = self._has_small_gram or is_sparse
        self.may_keep_rows = self.by_rows and suits and bool(self._followers)

    def _offer(self, layout: Layout, digests: Mapping[str, Any], is_shared: bool) -> _Offer:
        pace = Pace()
        if not layout.sharded and self.ranks.peers:
            digests = {**digests, "matrix": _sample(self._own)}
            pace = _speedometer.read(self._stored) if is_shared else pace
        kind, place = "sparse" if sp.issparse(self._given) else "dense", self.ranks.place()
        shape = self._given.shape
        return _Offer(list(layout[:2]), kind, shape, self._stored, place, pace, dict(digests))

    def _take_share(self, paces: list[Pace]) -> list[int]:
        """Cuts this rank's shard out of the whole matrix, and returns the sizes of all."""
        length, rank = self._given.shape[not self.by_rows], self.ranks.rank
        self.ranks.require_enough(length, "rows" if self.by_rows else "columns")
        sizes = shares(paces, length, self._stored)
        if 0 < sizes[rank] < length:
            first = sum(sizes[:rank])
            self._own = cut(self._given, self.by_rows, first, first + sizes[rank])
        return sizes

    def _require_agreement(self, offers: list[_Offer], layout: Layout) -> None:
        require_all_same("executor", [it.layout for it in offers])
        if layout.sharded:
            across = "number of columns" if self.by_rows else "number of rows"
            require_all_same(across, [it.shape[self.by_rows] for it in offers])
        for part, digest in offers[0].digests.items():
            if any(it.digests.get(part) != digest for it in offers):
                advice = "if each holds only its shard, use MPI(sharded=True)"
                if layout.sharded:
                    advice = "if each holds some of the rows, add split='rows'"
                raise ValueError(f"the ranks' problems differ in their {part}; {advice}")
        require_all_same("matrix's kind", [it.kind for it in offers])

    def can_keep_rows(self, loss: Any, penalty: Any) -> bool:
        return self.may_keep_rows and can_stay(loss, penalty, self._has_small_gram)

    def spread(self, rows: int | None = None) -> Spread:
        """The whole matrix, or one that seems to have so many `rows`."""
        spec = self._own.copy()
        spec["spread"] = {
            "link": self,
            "by_rows": self.by_rows,
            "sizes": self._sizes,
            "transposed": False,
            "room": share_of_memory(_ROOM),
        }
        return Spread(spec, (rows or self.shape[0], self.shape[1]), self._stored, self.threads)

    def keep(self, loss: Any) -> None:
        """Every rank has stated the loss of its own rows, which are the first of `loss`. No other
        is to be solved."""
        self._kept = terms_of(loss, slice(self.own_shape[0]))

    def lead(
        self,
        job: Callable[[Matrix, Threads], T],
        hear: Callable[[Any], Any] | None = None,
        rows: int | None = None,
    ) -> T:
        """The first rank's answer to `job`, on every rank. The others answer `poll` by `hear`."""
        ranks, on = self.ranks, Threads(self.threads)
        if ranks.rank:
            self._hear, views = hear, [self._own, transposed(self._own)]
            if ranks.rank in self._members:
                _core.serve(views, self.by_rows, self.threads, self, self._exchange)
            else:
                self._exchange(None)
            return self._answers[0]
        found = job(self.spread(rows) if self._followers else self._given, on)
        ranks.send(dict.fromkeys(ranks.peers, ("answer", found)))
        return found

    @contextmanager
    def placed(self, problem: ProblemSpec) -> Iterator[ProblemSpec]:
        """The problem for one call of the engine, with its rows left in place if they can be."""
        loss = problem["loss"]
        if self._kept is not None:
            own = self._kept
            self._tell("follow", None)
        elif self.can_keep_rows(loss, problem["penalty"]):
            ends = itertools.accumulate(self._sizes, initial=0)
            own, *theirs = (terms_of(loss, slice(*span)) for span in itertools.pairwise(ends))
            orders = (("follow", terms) for terms in theirs)
            self.ranks.send(dict(zip(self._followers, orders, strict=True)))
        else:
            yield problem
            return
        yield problem | {"loss": with_shard(own, self._own, self)}
        self.send(1, [np.empty(0)] * len(self._followers))

    def weighed(self, rows: WeightedRows) -> WeightedRows:
        """The same for one pass over the rows under the loss's own weights."""
        if self._kept is None:
            return rows
        if not self.ranks.rank:
            self._tell("weigh", None)
        return {"matrix": self._own, "weights": self._kept["weights"], "peers": self}

    @property
    def place(self) -> tuple[int, int]:
        return self._members.index(self.ranks.rank), len(self._members)

    def post(self, message: Vector, is_needed: bool) -> None:
        self.ranks.post([it for it in self._members if it != self.ranks.rank], message, is_needed)

    def glance(self, rank: int) -> Any:
        found = self.ranks.glance(self._members[rank])
        return found and found[1]

    def send(self, first: int, requests: list[Vector]) -> None:
        self.ranks.send(dict(zip(self._members[first:], requests, strict=False)), DATA)

    def receive(self, rank: int) -> Any:
        """A follower answers whatever else the first rank asks meanwhile."""
        while True:
            tag, content = self.ranks.receive(self._members[rank])
            if tag == DATA or rank:
                return content
            if content[0] == "answer":
                self._answers.append(content[1])
                return None
            self._answer(*content)

    def add_up(self, values: NDArray[np.uint8], size: int) -> None:
        self.ranks.add_up(values.view(f"f{size}"), self._members)

    def fingerprint(self, transposed: bool) -> int:
        self._tell("fingerprint", transposed)
        return self._fingerprint(transposed) + sum(
            self.ranks.receive(it)[1] for it in self._followers
        )

    def poll(self, ranks: list[int], question: Any) -> list[Any]:
        self.ranks.send(dict.fromkeys(ranks, ("poll", question)))
        return [self.ranks.receive(rank)[1] for rank in ranks]

    def _tell(self, kind: str, content: Any) -> None:
        self.ranks.send(dict.fromkeys(self._followers, (kind, content)))

    def _answer(self, kind: str, content: Any) -> None:
        if kind == "follow":
            _core.follow(with_shard(content or self._kept, self._own, self), self.threads)
        elif kind == "weigh":
            _core.centred_squares(self.weighed({"matrix": self._own, "weights": 1.0}), self.threads)
        elif kind == "poll" and self._hear:
            self.ranks.send({0: self._hear(content)})
        else:
            self.ranks.send({0: self._fingerprint(content)})

    def _exchange(self, reply: Vector | None) -> Vector | None:
        if reply is not None:
            self.ranks.send({0: reply}, DATA)
        return self.receive(0)

    def _fingerprint(self, is_transposed: bool) -> int:
        first = sum(self._sizes[: self.place[0]])
        corner = (first, 0) if self.by_rows != is_transposed else (0, first)
        return of_matrix(transposed(self._own) if is_transposed else self._own, *corner)


def _sample(spec: MatrixSpec) -> list[Any]:
    values = spec["values"]
    places = np.random.default_rng(0).integers(max(len(values), 1), size=_SAMPLED)
    some = values if len(values) <= 16 * _SAMPLED else values[places]
    return [*spec["shape"], len(values), hashlib.sha256(some.tobytes()).hexdigest()]
