"""What a fit needs of a transport. MPI and Dask each supply one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")

DATA, OBJECT = 2, 3
"""The tags of a vector of doubles, and of anything else."""


class Ranks(ABC):
    """The processes of one fit, as one of them sees them. Any wait ends if another has failed."""

    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size
        self.peers = [other for other in range(size) if other != rank]

    @abstractmethod
    def send(self, messages: Mapping[int, Any], tag: int = OBJECT) -> None:
        """To each rank its own."""

    @abstractmethod
    def receive(self, rank: int) -> tuple[int, Any]:
        """The tag and the content of the next message that `rank` has sent by `send`."""

    def glance(self, rank: int) -> tuple[int, Any] | None:
        """The same, but only if it has arrived, and the transport can tell that without waiting."""
        return None

    def post(self, ranks: Sequence[int], vector: NDArray[Any], is_needed: bool) -> None:
        """Sends `vector` without waiting for the `ranks` to ask for it. Unless it `is_needed`, one
        that has yet to take the last may go without it."""
        self.send(dict.fromkeys(ranks, vector), DATA)

    @abstractmethod
    def place(self) -> Any:
        """What the other ranks need to know of this one to work out their `threads_among`."""

    @abstractmethod
    def threads_among(self, places: list[Any], wanted: int | None) -> int:
        """As many as are `wanted`, or else this rank's share of its machine."""

    def add_up(self, values: NDArray[Any], members: Sequence[int]) -> None:
        """Replaces `values` by their sums over the ranks `members`, which all get the same bits.

        They go up a binary tree and down again, so that no rank hears from more than three others.
        """
        place = members.index(self.rank)
        parent, children = members[(place - 1) // 2], members[2 * place + 1 :][:2]
        for child in children:
            values += self.receive(child)[1]
        if place:
            self.send({parent: values})
            values[:] = self.receive(parent)[1]
        self.send(dict.fromkeys(children, values))

    def collect(self, value: T) -> list[T]:
        """On the first rank, every rank's `value`; on the others, nothing."""
        if self.rank:
            self.send({0: value})
            return []
        return [value, *(self.receive(peer)[1] for peer in self.peers)]

    def everyones(self, value: T) -> list[T]:
        """Every rank's `value`. The first rank waits only once, however many there are."""
        if values := self.collect(value):
            self.send(dict.fromkeys(self.peers, values))
            return values
        return list(self.receive(0)[1])

    def require_enough(self, count: int, what: str) -> None:
        if count < self.size:
            raise ValueError(f"{self.size} ranks cannot share {count} {what}; use fewer ranks")

    def spans(self, count: int, what: str) -> list[int]:
        """Where each rank's even share of `count` items starts, and then `count`."""
        self.require_enough(count, what)
        return [rank * count // self.size for rank in range(self.size + 1)]


def require_all_same(name: str, values: list[Any]) -> None:
    """`values` are the ranks'."""
    for rank, theirs in enumerate(values):
        if theirs != values[0]:
            raise ValueError(
                f"the ranks differ in their {name}: {values[0]} on rank 0, {theirs} on rank {rank}"
            )
