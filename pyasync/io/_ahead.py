"""Parsing some blocks on other threads, while the next are decoded."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from pyasync import _core

Block = TypeVar("Block", bound=tuple[object, ...])
T = TypeVar("T")

_MOST_THREADS = 4
"""Decoding takes a fifth of the time, and so cannot feed more."""


def parsed_ahead(parse: Callable[..., T], blocks: Iterable[Block]) -> Iterator[tuple[Block, T]]:
    """Each block, with what `parse` makes of all in it but its first, which is its number."""
    threads = min(_core.available_cores(), _MOST_THREADS)
    waiting: deque[tuple[Block, Callable[[], T]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            job: Callable[[], T] = partial(parse, *block[1:])
            # A file of one block needs no thread, and a process may be allowed none.
            with suppress(RuntimeError):
                job = pool.submit(job).result if waiting else job
            waiting.append((block, job))
            if len(waiting) > threads:
                block, job = waiting.popleft()
                yield block, job()
        yield from ((block, job()) for block, job in waiting)
