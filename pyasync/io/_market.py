"""Matrix Market text.

scipy.io.mmread (1.17) is not used, because it reads 1,5 and 1.0D+03 as 1 without a word, and
crashes on a last line that ends in a blank.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pyasync import _core
from pyasync.io._ahead import parsed_ahead
from pyasync.io._data import Data, Options, quote
from pyasync.io._entries import Entries, gather
from pyasync.io._entry_window import EntryWindow
from pyasync.io._matrix import check_size, split_matrix
from pyasync.io._numbers import parse_number
from pyasync.io._source import Source, numbered_lines

_BANNER = re.compile(
    r"\s*%+matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_COMMENT = re.compile(r"^[ \t]*%.*$", re.MULTILINE)


@dataclass(frozen=True)
class _Header:
    last_line: int
    shape: tuple[int, int]
    entries: int
    is_sparse: bool
    fields: int
    # What an entry is multiplied by across the diagonal; 0 where it is not mirrored.
    mirror: int


def looks_like_matrix_market(source: Source) -> bool:
    first = next(source.lines(), (0, ""))[1]
    return re.match(r"\s*%+matrixmarket", first, re.IGNORECASE) is not None


def read_matrix_market(source: Source, options: Options) -> Data:
    header = _read_header(source, whole=not options.window)
    window = options.window and 0 not in header.shape and EntryWindow(header.shape, options)
    read, merge = partial(_entries, source, header), partial(_merge, source, header)
    if window:
        return window.sparse(read, np.float64, merge) if header.is_sparse else window.dense(read())
    if not header.is_sparse:
        return split_matrix(_dense(source, header), options)
    merge(X := gather(read(), header.shape, header.entries * (1 + abs(header.mirror)), np.float64))
    return split_matrix(X, options)


def _blocks(source: Source, header: _Header) -> Iterator[np.ndarray]:
    """The file's entries, one a row, a bounded number at a time."""
    count, bounds = 0, [(1, size) for size in header.shape if header.is_sparse]
    texts = (
        (line, _COMMENT.sub("", text) if "%" in text else text, " ", bounds, header.fields)
        for line, text in source.blocks(header.last_line + 1)
    )
    for (line, text, *_), found in parsed_ahead(_core.parse_entries, texts):
        numbers = (
            [_entry(*it, header) for it in numbered_lines(line, text)] if found is None else found
        )
        block = np.reshape(numbers, (-1, header.fields))
        count += len(block)
        if count > header.entries:
            break
        yield block
    if count != header.entries:
        held = "more" if count > header.entries else f"only {count:,}: is it cut short?"
        raise ValueError(
            f"line {header.last_line} promises {header.entries:,} entries, but the file has {held}"
        )


def _read_header(source: Source, whole: bool) -> _Header:
    lines = source.lines()
    line, banner = next(lines, (1, ""))
    match = _BANNER.fullmatch(banner.lower())
    if not match or match.group(1, 2) == ("array", "pattern"):
        raise ValueError(
            f"line {line}: expected the banner of a real, integer or pattern matrix, such as "
            f"'%%MatrixMarket matrix coordinate real general', not {quote(banner[14:].strip())}"
        )
    is_sparse = match[1] == "coordinate"
    mirror = {"general": 0, "skew-symmetric": -1}.get(match[3], 1)
    line, content = next((pair for pair in lines if not _COMMENT.match(pair[1])), (line + 1, ""))
    sizes = content.split()
    if len(sizes) != 2 + is_sparse or not all(re.fullmatch("[0-9]{1,100}", size) for size in sizes):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise ValueError(f"line {line}: expected the numbers of {wanted}, not {quote(content)}")
    rows, columns, *stored = map(int, sizes)
    if mirror and rows != columns:
        raise ValueError(f"line {line}: a {match[3]} matrix cannot be {rows} by {columns}")
    check_size((rows, columns), *(stored if whole else [0]))
    if is_sparse:
        return _Header(line, (rows, columns), stored[0], True, 3 - (match[2] == "pattern"), mirror)
    entries = rows * (rows + mirror) // 2 if mirror else rows * columns
    return _Header(line, (rows, columns), entries, False, 1, mirror)


def _entry(line: int, content: str, header: _Header) -> list[float]:
    fields, count = content.split(), header.fields
    if len(fields) != count:
        raise ValueError(f"line {line} has {len(fields)} field(s) where an entry has {count}")
    values = []
    for position, field in enumerate(fields, 1):
        try:
            # Fortran writes the exponent of a double with a D.
            values.append(parse_number(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", field)))
        except ValueError as error:
            raise ValueError(
                f"line {line}, field {position}: {error}; write numbers like 1.5"
            ) from None
    for axis, size in enumerate(header.shape if header.is_sparse else ()):
        if not (1 <= values[axis] <= size and values[axis].is_integer()):
            raise ValueError(
                f"line {line}, field {axis + 1}: the index must be a whole number from 1 to "
                f"{size}, not {quote(fields[axis])}"
            )
    return values


def _dense(source: Source, header: _Header) -> np.ndarray:
    values = np.concatenate([np.empty((0, 1)), *_blocks(source, header)])[:, 0]
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape)
    columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror < 0))
    matrix[columns, rows] = header.mirror * values
    matrix[rows, columns] = values
    return matrix


def _entries(source: Source, header: _Header) -> Iterator[Entries]:
    (height, width), count = header.shape, 0
    if not header.is_sparse:
        # Column follows column; where entries are mirrored, each begins at or below the diagonal.
        ends = np.cumsum(height - (np.arange(width) + (header.mirror < 0)) * abs(header.mirror))
    for block in _blocks(source, header):
        values = np.ones(len(block)) if header.fields == 2 else block[:, -1]
        if header.is_sparse:
            rows, columns = block[:, :2].T.astype(np.int32, order="C") - 1
        else:
            positions = np.arange(count, count := count + len(block))
            columns = np.searchsorted(ends, positions, "right")
            rows = height - (ends[columns] - positions)
        if header.mirror < 0 and values[rows == columns].any():
            raise ValueError("a skew-symmetric matrix cannot have entries on its diagonal")
        yield rows, columns, values
        if header.mirror:
            off = rows != columns
            yield columns[off], rows[off], header.mirror * values[off]


def _merge(source: Source, header: _Header, matrix: Any) -> None:
    given = matrix.nnz
    matrix.sum_duplicates()
    if matrix.nnz < given and header.mirror:
        raise ValueError(
            "an entry is given twice, or in both triangles; keep one triangle, or write "
            "'general' in the banner"
        )
    if matrix.nnz < given:
        source.warn("entries that are given more than once were added up")
