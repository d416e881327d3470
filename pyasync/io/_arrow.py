"""Blocks of regular text, parsed by Arrow. It is slow to load, and so is imported on first use.

Each function gives None for what it cannot vouch for. A slower reader then copes, or names the
line at fault.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pyasync.io._layout import is_plainly_quoted

_BYTES_A_THREAD = 1 << 18
"""A few for each block of text."""


def split_block(
    text: str, delimiter: str, width: int, types: Mapping[int, str], mark: str = "."
) -> list[Any] | None:
    """The columns that have a type, in that order. A space stands for any run of blanks."""
    import pyarrow as pa
    from pyarrow import csv

    has_quotes = '"' in text
    if not (types and delimiter.isascii()) or (
        has_quotes and not is_plainly_quoted(text, delimiter)
    ):
        return None
    # Arrow would take it for a byte-order mark.
    if text.startswith("\ufeff"):
        return None
    names = list(map(str, range(width)))

    def parsed(text: str) -> Any:
        try:
            return csv.read_csv(
                pa.BufferReader(text.encode()),
                csv.ReadOptions(column_names=names, block_size=max(_BYTES_A_THREAD, 1024 * width)),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(
                    column_types={names[column]: kind for column, kind in types.items()},
                    include_columns=[names[column] for column in types],
                    null_values=[],
                    decimal_point=mark,
                ),
            )
        except pa.ArrowInvalid:
            return None

    # Only where all cells are numbers does a stray blank make Arrow fail, rather than shift them.
    is_strict = len(types) == width and "large_string" not in types.values()
    table = parsed(text) if delimiter != " " or is_strict else None
    if table is None and delimiter == " " and text.isascii() and not has_quotes:
        table = parsed("\n".join(" ".join(line.split()) for line in text.split("\n")))
    # Fewer rows than lines: a quote spans lines, and only the strict reader can vouch for it.
    if table is None or (has_quotes and len(table) != sum(map(bool, text.split("\n")))):
        return None
    return table.columns


def finite_rows(columns: list[Any], height: int) -> np.ndarray | None:
    import pyarrow as pa

    if not columns:
        return np.empty((height, 0))
    chunks = [
        chunk if chunk.type == pa.float64() else chunk.cast(pa.float64())
        for column in columns
        for chunk in column.chunks
    ]
    values = pa.concat_arrays(chunks).to_numpy().reshape(len(columns), height).T
    return values if np.isfinite(values).all() else None


def libsvm_block(text: str) -> tuple[Any, np.ndarray] | None:
    """Lines of a label and index:value pairs, one space apart."""
    import pyarrow as pa

    content = text.encode().replace(b" \n", b"\n")
    letters = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero((letters <= ord(" ")) | (letters == ord(":")))
    after = letters[ends]
    before = np.roll(after, 1)
    is_label, is_index = before == ord("\n"), before == ord(" ")
    joined = content.translate(None, b" :\n")
    # Arrow's integers may be hexadecimal.
    is_regular = (
        len(joined) + len(ends) == len(content) and b"x" not in joined and b"X" not in joined
    )
    if not is_regular or (is_index != (after == ord(":"))).any():
        return None
    offsets = np.r_[0, ends - np.arange(len(ends))].astype(np.int64)
    fields = pa.LargeStringArray.from_buffers(
        len(ends), pa.py_buffer(offsets), pa.py_buffer(joined)
    )
    try:
        y, indices, values = (
            fields.filter(pa.array(mask)).cast(kind).to_numpy()
            for mask, kind in (
                (is_label, "float64"),
                (is_index, "int32"),
                (before == ord(":"), "float64"),
            )
        )
    except pa.ArrowInvalid:
        return None
    starts = (np.r_[np.flatnonzero(is_label), len(ends)] - np.arange(len(y) + 1)) // 2
    X = sparse.csr_array((values, indices, starts), shape=(len(y), int(indices.max(initial=0)) + 1))
    return (X, y) if X.has_canonical_format else None
