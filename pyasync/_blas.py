"""Holding NumPy's and SciPy's own threads to a fit's budget."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

# The limit is the whole process's, and fits in several threads end in any order. Each therefore
# undoes the newest limit, not its own, so that the last one restores what the first one found.
_limits: list[Any] = []
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def blas_threads(most: int) -> Iterator[None]:
    """Lower, and never raise, the number of threads of the BLAS libraries."""
    with _lock:
        counts = [library["num_threads"] or most for library in _libraries().info()]
        _limits.append(_libraries().limit(limits=min([most, *counts])))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
