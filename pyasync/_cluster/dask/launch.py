"""The client's part in a fit: it starts a task on each worker, and waits. It sees no row."""

import itertools
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import distributed
import numpy as np
import sklearn
from distributed import Client, Future

from pyasync._cluster.dask import chunks, workers
from pyasync._cluster.dask.workers import Interrupted, Workers
from pyasync._cluster.ranks import T
from pyasync._inputs.warn import collected_warnings, warn

Job = Callable[[Workers, Any, dict[str, Any]], T]
"""What each rank does with its rows of X and of the other arguments."""

_ATTEMPTS = 4
"""A fit that loses a worker so many times is likely to be what kills them."""
_GLANCE = 0.2
"""Seconds after which the client looks whether its workers are still there."""
_LONGEST_WAIT = 60
"""Seconds for which a cluster may be without a worker."""


def launch(
    client: Client | None, X: Any, given: Mapping[str, Any], job: Job[T], in_order: bool
) -> T:
    """The first rank's answer. If a worker is lost, its chunks are made anew, and so is the fit."""
    with (client := running(client)).as_current():
        return _launch(client, X, given, job, in_order)


def _launch(client: Client, X: Any, given: Mapping[str, Any], job: Job[T], in_order: bool) -> T:
    delayed = chunks.by_rows(X, given)
    shared = {name: value for name, value in given.items() if name not in delayed}
    # All at once, so that work which the arguments have in common is done once.
    every = client.compute([chunk for own in delayed.values() for chunk in own])
    in_turn = iter(every)
    held = {name: list(itertools.islice(in_turn, len(own))) for name, own in delayed.items()}
    for _ in range(_ATTEMPTS):
        client.wait_for_workers(1, _LONGEST_WAIT)
        _require_made(every)
        held = _without_empty_chunks(client, held)
        holders = client.who_has(held["X"])
        taken = chunks.dealt(
            [holders.get(it.key, ()) for it in held["X"]], client.nthreads(), in_order
        )
        with suppress(Interrupted):
            answer, warnings = _attempt(client, taken, held, (job, shared, sklearn.get_config()))
            for message, category in warnings:
                warn(message, category)
            return answer
    raise RuntimeError(
        f"the fit lost a Dask worker {_ATTEMPTS} times: do they run out of memory? Each may need "
        "room for twice its chunks"
    )


def running(client: Client | None) -> Client:
    try:
        client = client or distributed.get_client()
    except ValueError:
        raise ValueError(
            "on=Dask() found no open client: start one with distributed.Client(), or give it"
        ) from None
    if client.status != "running":
        raise ValueError(f"the Dask client is {client.status}: start a new one")
    if client.asynchronous:
        raise ValueError("a fit needs a Dask client that is not asynchronous")
    return client


def _require_made(futures: Sequence[Future]) -> None:
    distributed.wait(futures)
    for future in futures:
        if future.status in ("error", "cancelled"):
            future.result()


def _without_empty_chunks(client: Client, held: dict[str, list[Future]]) -> dict[str, list[Future]]:
    """A filter may leave some. The lengths of a frame's partitions are compared here."""
    shapes = client.gather({name: client.map(np.shape, own) for name, own in held.items()})
    lengths = {name: tuple(shape[0] for shape in own) for name, own in shapes.items()}
    for name, own in lengths.items():
        chunks.require_match(name, own, lengths["X"])
    if not any(lengths["X"]):
        raise ValueError("X has no rows")
    return {name: list(itertools.compress(own, lengths["X"])) for name, own in held.items()}


def _attempt(
    client: Client,
    taken: dict[str, list[int]],
    held: dict[str, list[Future]],
    work: tuple[Any, ...],
) -> Any:
    fit, addresses, tasks = f"pyasync-{uuid.uuid4().hex}", list(taken), list[Future]()
    try:
        try:
            client.run(workers.begin, fit, workers=addresses)
        except OSError:
            raise Interrupted from None
        for rank, (address, numbers) in enumerate(taken.items()):
            own = {name: [futures[k] for k in numbers] for name, futures in held.items()}
            task = client.submit(
                _Rank(fit, addresses, rank, *work), own, key=f"{fit}-{rank}", workers=[address]
            )
            tasks.append(task)
        _watch(client, tasks, addresses)
        return tasks[0].result()
    finally:
        if client.status == "running":
            alive = [address for address in addresses if address in client.nthreads()]
            client.run(workers.end, fit, workers=alive, on_error="ignore")
            client.cancel(tasks)


def _watch(client: Client, tasks: list[Future], addresses: list[str]) -> None:
    """Until all have ended. It raises the first failure."""
    while pending := [task for task in tasks if task.status != "finished"]:
        for task in pending:
            if task.status in ("error", "cancelled"):
                _raise_failure(task)
        with suppress(distributed.TimeoutError):
            distributed.wait(pending, _GLANCE, "FIRST_COMPLETED")
            continue
        # A task whose worker is gone would wait for it for ever.
        if not set(addresses) <= set(running(client).nthreads()):
            raise Interrupted


def _raise_failure(task: Future) -> None:
    try:
        task.result()
    except (Interrupted, distributed.KilledWorker):
        # The scheduler may not have heard of the loss yet.
        time.sleep(_GLANCE)
        raise Interrupted from None


class _Rank:
    """One rank's task. As an object, its fields are not searched for Dask's keys."""

    def __init__(
        self,
        fit: str,
        addresses: list[str],
        rank: int,
        job: Job[Any],
        shared: dict[str, Any],
        config: dict[str, Any],
    ) -> None:
        self.place, self.job, self.shared, self.config = (fit, addresses, rank), job, shared, config

    def __call__(self, own: dict[str, list[Any]]) -> Any:
        # It waits for the other ranks, and so must not keep another fit's task from starting.
        distributed.secede()
        ranks = Workers(*self.place)
        given = {name: chunks.joined(parts) for name, parts in own.items() if name != "X"}
        # A rank that is alone makes an ordinary fit, of an ordinary matrix.
        X = chunks.as_shard(own["X"], ranks.threads) if ranks.peers else chunks.joined(own["X"])
        with sklearn.config_context(**self.config), collected_warnings() as warnings:
            answer = self.job(ranks, X, self.shared | given)
        return None if ranks.rank else (answer, warnings)
