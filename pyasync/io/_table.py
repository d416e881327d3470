"""CSV, TSV and other delimited text.

Each block of lines goes to `parse_rows`. A block that it refuses is read cell by cell, which
either copes or names the line and column at fault.
"""

import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from pyasync import _core
from pyasync.io import _numbers
from pyasync.io._ahead import parsed_ahead
from pyasync.io._columns import Columns, fold, is_row_name, with_defaults
from pyasync.io._data import Data, Options, listing, quote
from pyasync.io._layout import Row, data_blocks, find_layout, split_rows
from pyasync.io._matrix import check_size
from pyasync.io._source import Source

_TEXT, _DROPPED = -1, -2  # for `parse_rows`
_SEARCHED_CELLS = 2_000_000
"""About a second's worth, in which to find the other columns at fault."""


def read_table(source: Source, options: Options, *, only_target: bool = False) -> Data:
    """Read a table. With `only_target`, its one column is the target."""
    return _Table(source, options, only_target).read()


class _Table:
    def __init__(self, source: Source, options: Options, only_target: bool) -> None:
        self.source, self.window = source, options.window
        self.layout = layout = find_layout(source, options)
        self.mark = _numbers.DECIMAL_MARKS[options.decimal] if options.decimal else None
        self.mark_is_stated = self.mark is not None
        self.names = layout.names and with_defaults(layout.names)
        self.spacers = {
            column
            for column, name in enumerate(layout.names or ())
            if not name and not any(any(row.cells[column : column + 1]) for row in layout.sample)
        }
        has_index = bool(layout.names and is_row_name(layout.names[0])) and 0 not in self.spacers
        unused = [*self.spacers, 0] if has_index else [*self.spacers]
        self.features, self.target = Columns(layout.width, self.names, unused).select(options)
        if only_target and self.target is None and len(self.features) == 1:
            self.target = self.features.pop()
        if has_index and self.target != 0 and options.feature_names is None and not only_target:
            name = (
                quote(layout.names[0]) if layout.names and layout.names[0] else "which has no name"
            )
            source.warn(f"ignored the first column, {name}, as a row index")

        self.label_column = self.target if options.labels else None
        self.numeric = list(self.features)
        if self.target is not None and not options.labels:
            self.numeric.append(self.target)
        self.textual = sorted(it for it in (*self.spacers, self.label_column) if it is not None)
        places = {it: k for k, it in enumerate(self.numeric)} | dict.fromkeys(self.textual, _TEXT)
        # A column with two roles is left to the careful reader.
        is_plain = 0 < len(places) == len(self.numeric) + len(self.textual)
        self.places = [places.get(it, _DROPPED) for it in range(layout.width) if is_plain]

    def read(self) -> Data:
        # One growing buffer, since joining the blocks at the end would double the memory.
        matrix, targets, labels = bytearray(), [], []
        count, height, width = 0, 0, len(self.features)
        kept = len(self.window.columns) if self.window else width
        for (line, text, mark), found in parsed_ahead(self._read_quickly, self._blocks()):
            values, block_labels = found or self._read_by_cell(line, text, mark)
            block = self.window.cut(values[:, :width], count) if self.window else values[:, :width]
            count, height = count + len(values), height + len(block)
            check_size((height, kept))
            matrix.extend(np.ascontiguousarray(block).data)
            targets.append(values[:, width:].flatten())
            labels += block_labels

        y = None
        if self.target is not None:
            y = np.concatenate(targets) if self.label_column is None else self._classes(labels)
        names = [self.names[column] for column in self.features] if self.names else None
        whole = (count, width) if self.window else None
        target = self.names[self.target] if self.names and self.target is not None else None
        X = np.frombuffer(matrix).reshape(height, kept)
        return Data(X, y, names, whole=whole, target_name=target)

    def _blocks(self) -> Iterator[tuple[int, str, str]]:
        for line, text in data_blocks(self.source, self.layout):
            self._settle_decimal_mark(line, text)
            yield line, text, self.mark or "."

    def _settle_decimal_mark(self, line: int, text: str) -> None:
        """Take the mark from the first number that shows it. One that disagrees is then refused."""
        delimiter = self.layout.delimiter
        commas_in_cells = not self.mark and "," in text and (delimiter != "," or '"' in text)
        if self.mark or not (commas_in_cells or "." in text):
            return
        if not commas_in_cells and delimiter != ";":
            self.mark = "."
            return
        doubtful = None
        for row in split_rows(text, delimiter, line):
            for column in self.numeric:
                cell = row.cells[column] if column < len(row.cells) else ""
                if mark := _numbers.decimal_mark(cell):
                    self.mark = mark
                    return
                if doubtful is None and _numbers.is_ambiguous(cell):
                    doubtful = row, column
        if doubtful and delimiter == ";":
            # Semicolons come from the countries where 1.234 is a whole number.
            raise self._unclear_mark(*doubtful)

    def _read_quickly(self, text: str, mark: str) -> tuple[np.ndarray, list[str]] | None:
        text = text.replace("\t", " ") if (delimiter := self.layout.delimiter) == " " else text
        found = self.places and _core.parse_rows(text, delimiter, mark, self.places)
        if not found:
            return None
        rows, values, cells = found
        step = len(self.textual)
        texts = {it: list(map(str.strip, cells[k::step])) for k, it in enumerate(self.textual)}
        labels = [] if self.label_column is None else texts.pop(self.label_column)
        if any(map(any, texts.values())) or any(map(_numbers.is_missing, set(labels))):
            return None
        return values.reshape(rows, len(self.numeric)), labels

    def _read_by_cell(self, line: int, text: str, mark: str) -> tuple[np.ndarray, list[str]]:
        values, labels = [], []
        for row in split_rows(text, self.layout.delimiter, line):
            cells = self.layout.filled(row)
            values.append([self._number(row, column, mark) for column in self.numeric])
            for column in self.spacers:
                if cells[column]:
                    raise self._fault(row, column, "the column has a value but no name")
            if self.label_column is not None:
                label = cells[self.label_column]
                if _numbers.is_missing(label):
                    raise self._fault(row, self.label_column, _numbers.why_not_a_number(label))
                labels.append(label)
        return np.array(values, dtype=float).reshape(len(values), len(self.numeric)), labels

    def _number(self, row: Row, column: int, mark: str) -> float:
        try:
            return _numbers.parse_number(row.cells[column], mark, self.mark_is_stated)
        except ValueError as error:
            if not self.mark_is_stated and _numbers.has_separators(row.cells[column]):
                raise self._unclear_mark(row, column) from None
            raise self._fault(row, column, str(error)) from None

    def _unclear_mark(self, row: Row, column: int) -> ValueError:
        return ValueError(
            f"{self._place(row, column)}: the value of {quote(row.cells[column])} depends on the "
            "decimal mark; give --decimal point or --decimal comma"
        )

    def _place(self, row: Row, column: int) -> str:
        name = f" ({quote(self.names[column])})" if self.names else ""
        return f"line {row.line}, column {column + 1}{name}"

    def _fault(self, row: Row, column: int, cause: str) -> ValueError:
        fix = f"correct it, or leave out the line with --skip-lines {row.line}"
        if re.search(r"\d \d+:\S", " ".join(row.cells[:2])[:100]):
            fix = "if this is a LIBSVM file, give --format libsvm"
        elif column != self.target:
            name = self.names[column] if self.names else ""
            key = shlex.quote(name) if 0 < len(name) <= 40 else column + 1
            fix += f" or the column with --drop {key}"
            if others := [other for other in self._faulty_features(row.line) if other != column]:
                names = [self.names[other] if self.names else str(other + 1) for other in others]
                fix += f"; these columns have faults too: {', '.join(map(quote, names))}"
            fix += "; `pyasync fit` takes text, dates and missing values as they are"
        return ValueError(f"{self._place(row, column)}: {cause}; {fix}")

    def _faulty_features(self, line: int) -> list[int]:
        """Those with a cell that is no number, in the rows that follow."""
        blocks = data_blocks(self.source, self.layout, line)
        rows = chain.from_iterable(
            split_rows(text, self.layout.delimiter, at) for at, text in blocks
        )
        sound = set(self.features)
        # A fault of another kind ends the search, and is told of once these are mended.
        with suppress(ValueError):
            for row in islice(rows, _SEARCHED_CELLS // self.layout.width + 1):
                cells = self.layout.filled(row)
                sound = {column for column in sound if _numbers.is_numeric(cells[column])}
        return [column for column in self.features if column not in sound]

    def _classes(self, labels: list[str]) -> np.ndarray:
        """The labels as numbers if all of them are, so that 1 and 1.0 are one class."""
        distinct = list(dict.fromkeys(labels))
        numbers = {}
        for label in distinct:
            try:
                value = _numbers.parse_number(label, self.mark or ".", self.mark_is_stated)
            except ValueError:
                continue
            # Beyond 2^53, two labels could round to one float.
            if label.lower() not in _numbers.BOOLEANS and abs(value) < 2**53:
                numbers[label] = value
        if len(numbers) == len(distinct):
            return np.array([numbers[label] for label in labels])
        if numbers or len(set(map(fold, distinct))) < len(distinct):
            self.source.warn(f"check the labels, each of which is a class: {listing(distinct)}")
        return np.array(labels, dtype=object)
