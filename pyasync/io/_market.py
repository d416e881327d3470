"""Matrix Market text.

The entries are read by numpy.loadtxt. scipy.io.mmread (1.17) is not used, because it reads 1,5 and
1.0D+03 as 1 without a word, and crashes on a last line that ends in a blank.
"""

import re
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from pyasync.io._data import quote
from pyasync.io._matrix import check_size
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


def read_matrix_market(source: Source) -> Any:
    header = _read_header(source)
    blocks, count = [np.empty((0, header.fields))], 0
    for line, text in source.blocks(header.last_line + 1):
        blocks.append(_read_block(line, _COMMENT.sub("", text) if "%" in text else text, header))
        count += len(blocks[-1])
        if count > header.entries:
            break
    if count != header.entries:
        found = "more" if count > header.entries else f"only {count:,}: is it cut short?"
        raise ValueError(
            f"line {header.last_line} promises {header.entries:,} entries, but the file has {found}"
        )
    entries = np.concatenate(blocks)
    return _sparse(entries, header, source) if header.is_sparse else _dense(entries[:, 0], header)


def _read_header(source: Source) -> _Header:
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
    check_size((rows, columns), *stored)
    if is_sparse:
        return _Header(line, (rows, columns), stored[0], True, 3 - (match[2] == "pattern"), mirror)
    entries = rows * (rows + mirror) // 2 if mirror else rows * columns
    return _Header(line, (rows, columns), entries, False, 1, mirror)


def _read_block(line: int, text: str, header: _Header) -> np.ndarray:
    if text.isspace():
        return np.empty((0, header.fields))
    try:
        entries = np.loadtxt(text.split("\n"), comments=None, ndmin=2)
        if entries.shape[1] != header.fields or not np.isfinite(entries).all():
            raise ValueError
    except ValueError:
        entries = np.array([_entry(*pair, header.fields) for pair in numbered_lines(line, text)])
    if header.is_sparse:
        indices = entries[:, :2]
        wrong = (indices < 1) | (indices > header.shape) | (indices != np.floor(indices))
        if wrong.any():
            entry, axis = np.argwhere(wrong)[0]
            number, content = next(islice(numbered_lines(line, text), entry, None))
            raise ValueError(
                f"line {number}, field {axis + 1}: the index must be a whole number from 1 to "
                f"{header.shape[axis]}, not {quote(content.split()[axis])}"
            )
    return entries


def _entry(line: int, content: str, count: int) -> list[float]:
    fields = content.split()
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
    return values


def _dense(values: np.ndarray, header: _Header) -> np.ndarray:
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape)
    columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror < 0))
    matrix[columns, rows] = header.mirror * values
    matrix[rows, columns] = values
    return matrix


def _sparse(entries: np.ndarray, header: _Header, source: Source) -> Any:
    rows, columns = entries[:, :2].T.astype(np.int64) - 1
    values = entries[:, 2] if header.fields == 3 else np.ones(len(entries))
    if header.mirror < 0 and values[rows == columns].any():
        raise ValueError("a skew-symmetric matrix cannot have entries on its diagonal")
    if header.mirror:
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, header.mirror * values[off])
    matrix = sparse.coo_array((values, (rows, columns)), shape=header.shape).tocsr()
    if matrix.nnz < len(values):
        if header.mirror:
            raise ValueError(
                "an entry is given twice, or in both triangles; keep one triangle, or write "
                "'general' in the banner"
            )
        source.warn("entries that are given more than once were added up")
    return matrix
