"""Traces of delays: the JSON that `pyasync delays` saves, or a table from anywhere else."""

import json
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pyasync._storage.atomic import atomic_write
from pyasync.io._data import Data, Options, listing, quote
from pyasync.io._read import read_source
from pyasync.io._source import Source, open_source
from pyasync.theory import Empirical

_FORMAT = "pyasync-delays"
_VERSION = 1
_COMMENT = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)
_DELAY_NAMES = {"delay", "delays", "staleness", "age"}
_COUNT_NAMES = {"count", "counts", "frequency", "updates", "n"}
# Tables are read as floats, which hold every whole number up to here.
_LARGEST_IN_TABLE = 2**53


def trace_document(law: Empirical, threads: int) -> dict[str, Any]:
    """A trace as it is stored."""
    counts = {str(delay): count for delay, count in law.counts.items()}
    return {"format": _FORMAT, "version": _VERSION, "threads": threads, "counts": counts}


def write_trace(path: str | os.PathLike[str], law: Empirical, threads: int) -> None:
    """Save the delays that were measured on so many threads."""
    with atomic_write(path) as file:
        file.write(json.dumps(trace_document(law, threads), indent=2).encode() + b"\n")


def read_trace(path: str | os.PathLike[str], **settings: Any) -> Empirical:
    """Read a saved trace, a list of one delay an update, or a table of delay and count.

    `settings` are the fields of `Options`.
    """
    options = Options(**settings)
    with open_source(Path(path), options) as source:
        if _is_json(source):
            law = _from_json("".join(text for _, text in source.blocks()))
        else:
            law = _from_table(read_source(source, options))
        if not law.counts:
            raise ValueError("the trace holds no delays")
    return law


def _is_json(source: Source) -> bool:
    # In every Unicode encoding, ASCII is itself among byte-order marks and zeros.
    start = source.start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return start[:1] in (b"{", b"[") or f'"{_FORMAT}"'.encode() in start


def _from_json(text: str) -> Empirical:
    try:
        document = json.loads(_COMMENT.sub("", text), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"not valid JSON at {where}: {error.msg}") from None
    except RecursionError:
        raise ValueError("not a trace: the JSON is nested too deeply") from None
    try:
        if isinstance(document, list):
            return _from_list(document)
        return Empirical(_stored_counts(document))
    except TypeError as error:
        raise ValueError(str(error)) from None


def _from_list(delays: list[Any]) -> Empirical:
    for delay in delays:
        if type(delay) not in (int, float):
            raise ValueError(f"a delay must be a whole number, got {quote(json.dumps(delay))}")
    return Empirical(Counter(delays))


def _stored_counts(document: dict[str, Any]) -> dict[int, Any]:
    if document.get("format") != _FORMAT:
        raise ValueError(f'not a trace: it lacks "format": "{_FORMAT}"')
    if document.get("version") != _VERSION:
        found = quote(json.dumps(document.get("version")))
        raise ValueError(f"the trace has version {found}, and this pyasync reads {_VERSION}")
    counts = document.get("counts")
    if not isinstance(counts, dict):
        raise ValueError('"counts" must map each delay to how often it occurred')
    for delay, count in counts.items():
        if not delay.strip().isdecimal():
            raise ValueError(f"a delay must be a whole number, at least 0, got {quote(delay)}")
        if type(count) not in (int, float):
            raise ValueError(f"a count must be a whole number, got {quote(json.dumps(count))}")
    return _without_repeats([(int(delay), count) for delay, count in counts.items()])


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise ValueError(f"the key {quote(str(key))} appears {times} times")
    return dict(pairs)


def _from_table(data: Data) -> Empirical:
    if not isinstance(data.X, np.ndarray) or data.y is not None:
        raise ValueError("not a trace: it holds a sparse matrix or a target")
    names = [name.strip().casefold() for name in data.feature_names or ()]
    delay_columns = [column for column, name in enumerate(names) if name in _DELAY_NAMES]
    count_columns = [column for column, name in enumerate(names) if name in _COUNT_NAMES]
    rows, columns = data.X.shape
    # Two columns with no count could be a histogram under other names, so they are not guessed at.
    if len(delay_columns) == len(count_columns) == 1:
        delays, counts = data.X[:, delay_columns[0]], data.X[:, count_columns[0]]
    elif (columns == 1 and not count_columns) or (rows == 1 and columns > 2 and not names):
        delays, counts = data.X.ravel(), np.ones(data.X.size)
    else:
        found = listing(data.feature_names) if data.feature_names else f"{columns} unnamed columns"
        raise ValueError(
            f"a trace has one column of delays, or columns headed delay and count; found {found}"
        )
    for kind, values in (("delay", delays), ("count", counts)):
        wrong = np.flatnonzero((values < 0) | (values > _LARGEST_IN_TABLE) | (values % 1 != 0))
        if wrong.size:
            raise ValueError(
                f"{kind} number {wrong[0] + 1} is {values[wrong[0]]:.12g}; each must be a whole "
                "number of updates, from 0 to 2**53"
            )
    distinct, position = np.unique(delays.astype(np.int64), return_inverse=True)
    totals = np.bincount(position, counts)
    return Empirical(dict(zip(distinct.tolist(), map(int, totals), strict=True)))
