"""The chunks of a fit's Dask arrays or frames, and which worker takes each."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from pyasync._inputs.arrays import as_matrix
from pyasync._inputs.stacked import Stacked

_ENTRIES_PER_THREAD = 1 << 18
"""Threads share a pass one chunk at a time, so each further one needs so many entries of it."""


def by_rows(X: Any, given: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The delayed chunks of `X`, and of each of the `given` arguments that goes with its rows."""
    if not dask.is_dask_collection(X) or not hasattr(X, "ndim"):
        raise TypeError(
            f"on=Dask() needs X as a Dask array or frame, got {type(X).__name__}: make one with "
            "dask.array.from_array(X, chunks=(rows, -1)), or leave `on` out"
        )
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, but has {X.ndim}")
    lengths, found = _lengths("X", X), {"X": _chunks(X)}
    for name, value in given.items():
        if dask.is_dask_collection(value):
            if (theirs := _lengths(name, value)) and lengths:
                require_match(name, theirs, lengths)
            found[name] = _chunks(value)
        elif np.ndim(value):
            lengths = lengths or tuple(X.map_partitions(len).compute())
            found[name] = _cut(name, value, lengths)
    return found


def require_match(name: str, lengths: tuple[int, ...], of_X: tuple[int, ...]) -> None:
    if lengths != of_X:
        raise ValueError(
            f"the chunks of {name} do not match those of X along the rows: {_shown(lengths)} "
            f"against {_shown(of_X)}. For arrays, use {name}.rechunk({{0: X.chunks[0]}})"
        )


def _cut(name: str, value: Any, lengths: tuple[int, ...]) -> list[Any]:
    """An argument that the client holds, in chunks of these lengths."""
    if len(value) != sum(lengths):
        raise ValueError(f"{name} has {len(value):,} entries, but X has {sum(lengths):,} rows")
    rows, ends = getattr(value, "iloc", value), itertools.accumulate(lengths, initial=0)
    return [dask.delayed(rows[a:b], traverse=False) for a, b in itertools.pairwise(ends)]


def _lengths(name: str, collection: Any) -> tuple[int, ...] | None:
    """Those of a frame's partitions are not known until they are computed."""
    if not isinstance(collection, da.Array):
        return None
    if any(math.isnan(size) for sizes in collection.chunks for size in sizes):
        raise ValueError(f"{name} has unknown chunk sizes: call {name}.compute_chunk_sizes() first")
    return tuple(collection.chunks[0])


def _shown(lengths: tuple[int, ...]) -> str:
    return (
        f"{len(lengths):,} of {', '.join(map(str, lengths[:4]))}{', …' * (len(lengths) > 4)} rows"
    )


def _chunks(collection: Any) -> list[Any]:
    if not isinstance(collection, da.Array):
        return list(collection.to_delayed())
    whole_rows = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(whole_rows.to_delayed().ravel())


def dealt(
    holders: Sequence[Sequence[str]], threads: Mapping[str, int], in_order: bool
) -> dict[str, list[int]]:
    """The numbers of the chunks that each worker takes, in proportion to its `threads`.

    A chunk stays with one of its `holders` if that has room. But `in_order`, the workers take runs
    of chunks one after another, so that the rows keep their numbers.
    """
    count, total = len(holders), sum(threads.values())
    taken: dict[str, list[int]] = {address: [] for address in threads}
    if in_order:
        ends = np.cumsum([0, *threads.values()]) * count // total
        taken = {address: list(range(*ends[k : k + 2])) for k, address in enumerate(threads)}
    else:

        def room(address: str) -> float:
            return count * threads[address] / total - len(taken[address])

        homeless: list[int] = []
        for number, own in enumerate(holders):
            home = max((it for it in own if it in taken), key=room, default=None)
            (taken[home] if home and room(home) > 0 else homeless).append(number)
        for number in homeless:
            taken[max(taken, key=room)].append(number)
    return {address: sorted(numbers) for address, numbers in taken.items() if numbers}


def as_shard(parts: Sequence[Any], threads: int) -> Any:
    """A worker's chunks of X, as one of several ranks reads them: in place, if they are dense."""
    if len(parts) == 1 or not (dtype := _floats_for(parts)):
        return joined(parts)
    rows, width = sum(map(len, parts)), parts[0].shape[1]
    # Wide data is read a column at a time, for which the engine wants one matrix.
    if rows < width or rows * width < len(parts) * (threads - 1) * _ENTRIES_PER_THREAD:
        return joined(parts)
    arrays = (it.to_numpy(dtype) if hasattr(it, "iloc") else np.asarray(it, dtype) for it in parts)
    blocks = [as_matrix(array, "X", check=False) for array in arrays]
    return Stacked(blocks, list(getattr(parts[0], "columns", ())))


def _floats_for(parts: Sequence[Any]) -> type[np.floating] | None:
    """The engine's type for chunks that are all plain arrays, or all plain frames, of numbers."""
    if all(type(it) is np.ndarray and it.shape[1:] == parts[0].shape[1:] for it in parts):
        dtypes = {part.dtype for part in parts}
    elif all(hasattr(it, "columns") and list(it.columns) == list(parts[0].columns) for it in parts):
        dtypes = {dtype for part in parts for dtype in part.dtypes}
    else:
        return None
    are_numbers = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
    if not are_numbers or parts[0].ndim != 2 or not parts[0].shape[1]:
        return None
    return np.float32 if np.result_type(*dtypes) == np.float32 else np.float64


def joined(parts: Sequence[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if hasattr(parts[0], "iloc"):
        import pandas as pd

        return pd.concat(parts)
    return sp.vstack(parts, "csr") if any(map(sp.issparse, parts)) else np.concatenate(parts)
