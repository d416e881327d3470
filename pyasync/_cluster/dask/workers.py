"""Dask workers as ranks. Their messages go by the connections that the workers already have, and so
under the cluster's own security settings, and never by the scheduler or the client."""

import asyncio
import queue
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import wait
from typing import Any

import numpy as np
from distributed import Worker, get_worker
from distributed.protocol import pickle, to_serialize

from pyasync._cluster.ranks import DATA, OBJECT, Ranks

_GLANCE = 0.05
"""Seconds after which a waiting rank looks whether the client has ended the fit."""


class Interrupted(Exception):
    """The fit has ended elsewhere, or a peer is out of reach. The client knows which."""


class Mailboxes:
    """A worker's handler of messages. For each fit under way, it has a queue for each sender."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.of_fits: dict[str, defaultdict[int, queue.SimpleQueue[tuple[int, Any]]]] = {}

    def deliver(self, fit: str, sender: int, tag: int, content: Any) -> None:
        if fit in self.of_fits:
            self.of_fits[fit][sender].put((tag, content))


def begin(fit: str, dask_worker: Worker) -> None:
    """On every worker before any rank starts, so that no message comes too early."""
    mailboxes = dask_worker.extensions.setdefault("pyasync", Mailboxes())
    dask_worker.handlers["pyasync_deliver"] = mailboxes.deliver
    mailboxes.of_fits[fit] = defaultdict(queue.SimpleQueue)


def end(fit: str, dask_worker: Worker) -> None:
    """A task cannot be stopped from outside, so a rank stops itself once its mailbox is gone."""
    if mailboxes := dask_worker.extensions.get("pyasync"):
        mailboxes.of_fits.pop(fit, None)


class Workers(Ranks):
    """From inside the task of one of them."""

    def __init__(self, fit: str, addresses: Sequence[str], rank: int) -> None:
        super().__init__(rank, len(addresses))
        self._fit, self._addresses, self._worker = fit, addresses, get_worker()
        self.threads = int(self._worker.state.nthreads)

    def check(self) -> None:
        """Raises `Interrupted` once the client has ended the fit."""
        self._queues()

    def _queues(self) -> defaultdict[int, queue.SimpleQueue[tuple[int, Any]]]:
        try:
            return self._worker.extensions["pyasync"].of_fits[self._fit]
        except KeyError:
            raise Interrupted from None

    def send(self, messages: Mapping[int, Any], tag: int = OBJECT) -> None:
        async def delivered(rank: int, content: Any) -> None:
            peer = self._worker.rpc(self._addresses[rank])
            await peer.pyasync_deliver(fit=self._fit, sender=self.rank, tag=tag, content=content)

        # Dask's own serialisation would leave the arrays inside an object unaligned.
        packed = {
            rank: to_serialize(it if tag == DATA else pickle.dumps(it))
            for rank, it in messages.items()
        }
        loop = self._worker.extensions["pyasync"].loop
        sent = [asyncio.run_coroutine_threadsafe(delivered(*it), loop) for it in packed.items()]
        try:
            while wait(sent, _GLANCE).not_done:
                self.check()
            for each in sent:
                each.result()
        except OSError as error:
            raise Interrupted(str(error)) from None
        finally:
            for each in sent:
                each.cancel()

    def receive(self, rank: int) -> tuple[int, Any]:
        while True:
            try:
                return _opened(*self._queues()[rank].get(timeout=_GLANCE))
            except queue.Empty:
                continue

    def place(self) -> None:
        """A worker has been told its threads."""

    def threads_among(self, places: list[Any], wanted: int | None) -> int:
        return wanted or self.threads


def _opened(tag: int, content: Any) -> tuple[int, Any]:
    # A buffer from the network may start at any byte.
    return tag, np.require(content, requirements="A") if tag == DATA else pickle.loads(content)
