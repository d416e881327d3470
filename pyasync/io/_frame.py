"""A table whose columns may hold anything, read by Arrow: delimited text, Parquet or Feather."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pyasync.io import _numbers
from pyasync.io._ahead import parsed_ahead
from pyasync.io._cells import Cells
from pyasync.io._columns import Columns, is_row_name, with_defaults
from pyasync.io._data import Data, Options, listing
from pyasync.io._layout import Layout, data_blocks, find_layout, is_plainly_quoted, split_rows
from pyasync.io._libsvm import looks_like_libsvm
from pyasync.io._market import looks_like_matrix_market
from pyasync.io._matrix import check_size
from pyasync.io._numpy import NPY_MARK, ZIP_MARKS
from pyasync.io._source import PARQUET_MARK, Source, open_source


@dataclass(frozen=True)
class Frame:
    # All of the file's, in its order.
    columns: list[Cells]
    features: list[Cells]
    target: Cells | None

    @property
    def _finder(self) -> Columns:
        return Columns(len(self.columns), [cells.name for cells in self.columns])

    def find(self, name: str) -> Cells | None:
        found = self._finder.named(name)
        return self.columns[found[0]] if found else None

    def names(self, items: Sequence[str] | None, option: str) -> set[str]:
        """Those of the columns that an option lists."""
        return {self.columns[column].name for column in self._finder.listed(items, option)}


def read_frame(path: str | os.PathLike[str], **settings: Any) -> Frame:
    """`settings` are the fields of `Options`."""
    options = Options(**settings)
    with open_source(Path(path), options) as source:
        return _frame(source, options)


def _frame(source: Source, options: Options) -> Frame:
    columns = _typed(source) if source.is_arrow else _delimited(source, options)
    if not columns or not len(columns[0]):
        raise ValueError("the file holds no data")
    finder = Columns(len(columns), [cells.name for cells in columns])
    features, target = finder.select(options)
    if target is None and options.likely_target:
        target = next(iter(finder.named(options.likely_target)), None)
    used = [columns[column] for column in (*features, target) if column is not None]
    shown = {cells.name: cells.shown_mark() for cells in used}
    usual = next(filter(None, shown.values()), None)
    for cells in used:
        stated = _numbers.DECIMAL_MARKS.get(options.decimal or "")
        cells.mark = stated or cells.mark or shown[cells.name] or usual
    return Frame(columns, used[: len(features)], None if target is None else columns[target])


def _typed(source: Source) -> list[Cells]:
    from pyarrow import feather, parquet

    try:
        if source.start.startswith(PARQUET_MARK):
            table = parquet.ParquetFile(source.binary()).read()
        else:
            table = feather.read_table(source.binary())
        table.validate(full=True)
    except pa.ArrowException as error:
        raise ValueError(f"the file is damaged or cut short ({error})") from None
    names = with_defaults(table.column_names)
    arrays = (column.combine_chunks() for column in table.columns)
    plain = (it.dictionary_decode() if pa.types.is_dictionary(it.type) else it for it in arrays)
    return [Cells(name, array, ".") for name, array in zip(names, plain, strict=True)]


def _delimited(source: Source, options: Options) -> list[Cells]:
    is_named_table = options.format == "csv" or {".csv", ".tsv"} & set(source.path.suffixes)
    if source.start.startswith((NPY_MARK, *ZIP_MARKS)) or (
        not is_named_table and (looks_like_matrix_market(source) or looks_like_libsvm(source))
    ):
        raise ValueError("this is a matrix, and a table is needed; `pyasync solve` fits matrices")
    layout = find_layout(source, options)
    names = with_defaults(layout.names or [""] * layout.width)
    columns: list[list[Any]] = [[] for _ in names]
    for block, found in parsed_ahead(partial(_split_quickly, layout), data_blocks(source, layout)):
        for parts, part in zip(columns, found or _split(layout, *block), strict=True):
            parts.append(part)
    may_group = layout.delimiter == ";"
    # Each column's parts are freed once they are joined.
    return [Cells(it, pa.concat_arrays(columns.pop(0)), points_may_group=may_group) for it in names]


def _split_quickly(layout: Layout, text: str) -> list[Any] | None:
    """By Arrow, or None if only the strict reader can vouch for the block."""
    delimiter, names, has_quotes = (
        layout.delimiter,
        list(map(str, range(layout.width))),
        '"' in text,
    )
    if delimiter == " ":
        if has_quotes or not text.isascii():
            return None
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    if (
        not delimiter.isascii()
        or (has_quotes and not is_plainly_quoted(text, delimiter))
        # Arrow would take it for a byte-order mark.
        or text.startswith("\ufeff")
        # A row of nothing but delimiters is no row, as in `split_rows`.
        or f"\n{delimiter * (layout.width - 1)}\n" in "\n" + text
    ):
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(content := text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(names, "large_string"), null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    # Fewer rows than lines: a quote spans lines.
    if has_quotes and len(table) != sum(map(bool, text.split("\n"))):
        return None
    return [it.chunk(0) if it.num_chunks == 1 else it.combine_chunks() for it in table.columns]


def _split(layout: Layout, line: int, text: str) -> list[Any]:
    rows = [layout.filled(row) for row in split_rows(text, layout.delimiter, line)]
    return [
        pa.array([row[column] for row in rows], pa.large_string()) for column in range(layout.width)
    ]


def read_arrow_matrix(source: Source, options: Options) -> Data:
    """Parquet or Feather, whose features must all be numbers."""
    frame = _frame(source, options)
    features, target = frame.features, frame.target
    if options.feature_names is None and features and is_row_name(features[0].name):
        source.warn(f"ignored the column {listing([features[0].name])} as a row index")
        features = features[1:]
    numeric = [*features, target] if target is not None and not options.labels else features
    _refuse([cells for cells in numeric if np.isnan(cells.numbers).any()], "missing or no number")
    y = None
    if target is not None:
        _refuse([target] * (not target.present.all()), "missing")
        y = classes_of(target) if options.labels else target.numbers
    check_size((len(frame.columns[0]), len(features)))
    X = np.empty((len(frame.columns[0]), len(features)), order="F")
    for column, cells in enumerate(features):
        X[:, column] = cells.numbers
    names = [cells.name for cells in features]
    return Data(X, y, names, target_name=None if target is None else target.name)


def _refuse(faulty: Sequence[Cells], fault: str) -> None:
    if faulty:
        raise ValueError(
            f"some values are {fault} in {listing([cells.name for cells in faulty])}; leave "
            "columns out with --drop, or let `pyasync fit` prepare the table"
        )


def classes_of(target: Cells) -> np.ndarray:
    """The labels as numbers if all of them are, so that 1 and 1.0 are one class."""
    is_boolean = any(cell.lower() in _numbers.BOOLEANS for cell in target.sample)
    # Beyond 2^53, two labels could round to one float.
    if (
        target.share_of_numbers == 1
        and not is_boolean
        and (abs(target.numbers[target.present]) < 2**53).all()
    ):
        return target.numbers
    return target.labels()
