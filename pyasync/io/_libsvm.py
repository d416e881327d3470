"""LIBSVM (SVMlight) text, parsed as pairs or, with comments or odd spacing, by scikit-learn."""

import io
import math
import re
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from pyasync import _core
from pyasync._inputs.limits import MAX_DIMENSION
from pyasync.io._ahead import parsed_ahead
from pyasync.io._data import Data, Options, quote
from pyasync.io._matrix import check_size
from pyasync.io._source import Source, numbered_lines

_ROW = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s+(qid:|\d+:[^\s:,;]+(\s+\d+:|\s*#|\s*$))")
# scikit-learn's writer leaves this comment.
_DECLARED_BASE = re.compile(r"# Column indices are (zero|one)-based")


def looks_like_libsvm(source: Source) -> bool:
    return any(_ROW.match(content) for _, content in islice(source.lines(), 100))


def read_libsvm(source: Source, options: Options) -> Data:
    if options.target is not None or options.drop:
        raise ValueError(
            "a LIBSVM file has its target at the start of each line, and takes neither --target "
            "nor --drop"
        )
    base = _declared_base(source) if options.index_base is None else options.index_base
    # These grow in place, where stacking the blocks would hold everything twice.
    values, indices = bytearray(), bytearray()
    lengths, targets = [np.zeros(1, int)], []
    rows = entries = width = 0
    for (line, text), found in parsed_ahead(_read_quickly, source.blocks()):
        X, y = _checked_block(line, text, found, base or 0)
        if X.nnz:
            width = max(width, X.shape[1])
            base = 0 if X.indices.min() == 0 else base
        if window := options.window:
            X = window.cut(X, rows, -(options.index_base or 0))
        rows, entries = rows + len(y), entries + X.nnz
        check_size((rows, width), entries)
        values += X.data.tobytes()
        indices += X.indices.astype(np.int32, copy=False).tobytes()
        lengths.append(np.diff(X.indptr))
        targets.append(y)
    if not rows:
        raise ValueError("the file holds no data")

    base = 1 if base is None else base
    shape = max(width - base, 1)
    whole, shift = None, base
    if options.window:
        # The window's columns count from `options.index_base`, so that has to be given.
        whole, shape, shift = (rows, shape), len(options.window.columns), 0
    columns = np.frombuffer(indices, np.int32)
    columns -= shift
    starts = np.concatenate(lengths).cumsum(
        dtype=np.int32 if entries <= MAX_DIMENSION else np.int64
    )
    X = sparse.csr_array((np.frombuffer(values), columns, starts), shape=(len(starts) - 1, shape))
    return Data(X, np.concatenate(targets), index_base=base, whole=whole)


def _declared_base(source: Source) -> int | None:
    declared = _DECLARED_BASE.search(" ".join(text for _, text in islice(source.lines(), 2)))
    return int(declared[1] == "one") if declared else None


def _read_quickly(text: str) -> tuple[Any, np.ndarray] | None:
    # Each pair becomes a line, and each label a pair at index -1.
    lines = "-1:" + text[:-1].replace("\n", "\n-1:").replace(" ", "\n") + "\n"
    if (found := _core.parse_entries(lines, ":", [(-1, MAX_DIMENSION - 1)], 2)) is None:
        return None
    indices, values = found[::2].astype(np.int32), found[1::2]
    is_pair, labels = indices >= 0, np.flatnonzero(indices < 0)
    if len(labels) != _core.count_lines(text) or (np.diff(indices)[is_pair[1:]] <= 0).any():
        return None
    starts = np.append(labels, len(indices)) - np.arange(len(labels) + 1)
    shape = len(labels), max(int(indices.max()), 0) + 1
    return sparse.csr_array((values[is_pair], indices[is_pair], starts), shape), values[labels]


def _checked_block(line: int, text: str, found: Any, lowest: int) -> tuple[Any, np.ndarray]:
    try:
        if not found:
            from sklearn.datasets import load_svmlight_file

            found = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
        X, y = found
    except (ValueError, OverflowError) as error:
        cause = str(error)
    else:
        in_range = not X.nnz or (X.indices.min() >= lowest and X.indices.max() < MAX_DIMENSION)
        # Python's numbers may hold underscores, and the format's may not.
        is_plain = "_" not in text or "_" not in re.sub("#.*|qid:\\S*", "", text)
        if in_range and is_plain and np.isfinite(X.data).all() and np.isfinite(y).all():
            return X, y
        cause = "a value or an index is out of range"
    for number, content in numbered_lines(line, text):
        if fault := _fault(content, lowest):
            raise ValueError(f"line {number}, {fault}")
    raise ValueError(f"at or after line {line}: {cause}")


def _fault(content: str, lowest: int) -> str | None:
    """What is wrong with a line, since scikit-learn's errors do not say where they arose."""
    fields = [field.decode() for field in content.partition("#")[0].encode().split()]
    if fields and not _is_finite(fields[0]):
        return f"field 1: a line must start with one numeric label, not {quote(fields[0])}"
    previous = -1
    for position, field in enumerate(fields[1:], 2):
        if position == 2 and field.startswith("qid:"):
            continue
        place = f"field {position} ({quote(field)})"
        digits, _, value = field.partition(":")
        if not re.fullmatch(r"\+?[0-9]{1,100}", digits) or not _is_finite(value):
            return f"{place}: expected index:value, with a whole index and a finite value like 1.5"
        index = int(digits)
        if index >= MAX_DIMENSION:
            return f"{place}: the index is above the limit of {MAX_DIMENSION - 1:,}"
        if index < lowest:
            return f"{place}: indices start at 1 here; if they start at 0, give --index-base 0"
        if index <= previous:
            return f"{place}: indices must increase along a line; sort them, and merge repeats"
        previous = index
    return None


def _is_finite(text: str) -> bool:
    try:
        return "_" not in text and math.isfinite(float(text.encode()))
    except ValueError:
        return False
