"""A table whose columns may hold anything, read by Arrow: delimited text, Parquet or Feather."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pyasync.io import _numbers
from pyasync.io._cells import Cells
from pyasync.io._columns import Columns, is_row_name, with_defaults
from pyasync.io._data import Data, Options, listing
from pyasync.io._libsvm import looks_like_libsvm
from pyasync.io._market import looks_like_matrix_market
from pyasync.io._matrix import check_size
from pyasync.io._numpy import NPY_MARK, ZIP_MARKS
from pyasync.io._source import PARQUET_MARK, Source, open_source
from pyasync.io._text_columns import read_text_columns


@dataclass(frozen=True)
class Frame:
    # All of the file's, in its order.
    columns: list[Cells]
    features: list[Cells]
    target: Cells | None

    @cached_property
    def _finder(self) -> Columns:
        return Columns(len(self.columns), [cells.name for cells in self.columns])

    def find(self, name: str) -> Cells | None:
        found = self._finder.named(name)
        return self.columns[found[0]] if found else None

    def names(self, items: Sequence[str] | None, option: str) -> set[str]:
        """Those of the columns that an option lists."""
        return {self.columns[column].name for column in self._finder.listed(items, option)}


def read_frame(
    path: str | os.PathLike[str], as_text: Collection[str] = (), **settings: Any
) -> Frame:
    """`settings` are the fields of `Options`. Columns named in `as_text` keep their spelling."""
    options = Options(**settings)
    with open_source(Path(path), options) as source:
        return _frame(source, options, as_text)


def _frame(source: Source, options: Options, as_text: Collection[str] = ()) -> Frame:
    columns = _typed(source) if source.is_arrow else _delimited(source, options, as_text)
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


def _delimited(source: Source, options: Options, as_text: Collection[str]) -> list[Cells]:
    is_named_table = options.format == "csv" or {".csv", ".tsv"} & set(source.path.suffixes)
    if source.start.startswith((NPY_MARK, *ZIP_MARKS)) or (
        not is_named_table and (looks_like_matrix_market(source) or looks_like_libsvm(source))
    ):
        raise ValueError("this is a matrix, and a table is needed; `pyasync solve` fits matrices")
    return read_text_columns(source, options, as_text)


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
