"""Executors: who applies the updates, and how stale their view is."""

from pyasync.executors._threads import Synchronous, Threads

__all__ = [
    "Synchronous",
    "Threads",
]
