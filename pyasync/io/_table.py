"""CSV, TSV and other delimited text.

Each block of lines goes to Arrow. A block that it refuses is read cell by cell, which
either copes or names the line and column at fault.
"""

import re
import shlex
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from pyasync.io import _numbers
from pyasync.io._arrow import finite_rows, split_block
from pyasync.io._columns import Columns, fold, is_row_name, with_defaults
from pyasync.io._data import Data, Options, listing, quote
from pyasync.io._layout import Row, data_blocks, find_layout, split_rows
from pyasync.io._matrix import check_size
from pyasync.io._source import Source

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

    def read(self) -> Data:
        # One growing buffer, since joining the blocks at the end would double the memory.
        matrix, targets, labels = bytearray(), [], []
        count, height, width = 0, 0, len(self.features)
        kept = len(self.window.columns) if self.window else width
        for line, text in data_blocks(self.source, self.layout):
            self._settle_decimal_mark(line, text)
            values, block_labels = self._read_quickly(text) or self._read_by_cell(line, text)
            block = self.window.cut(values[:, :width], count) if self.window else values[:, :width]
            count, height = count + len(values), height + len(block)
            check_size((height, kept))
            matrix += block.tobytes()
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

    def _settle_decimal_mark(self, line: int, text: str) -> None:
        """Take the mark from the first number that shows it. One that disagrees is then refused."""
        delimiter = self.layout.delimiter
        commas_in_cells = "," in text and (delimiter != "," or '"' in text)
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

    def _read_quickly(self, text: str) -> tuple[np.ndarray, list[str]] | None:
        layout = self.layout
        # Rows may end in empty fields, as many as the block's first row has.
        first = text.lstrip("\n").partition("\n")[0]
        trailing = (
            len(first) - len(first.rstrip(layout.delimiter)) if layout.delimiter != " " else 0
        )
        empty = [*self.spacers, *range(layout.width, layout.width + trailing)]
        textual = empty if self.label_column is None else [*empty, self.label_column]
        booleans = {
            column
            for column, cell in enumerate(layout.sample[0].cells)
            if cell.lower() in _numbers.BOOLEANS
        }
        types = {column: "bool" if column in booleans else "float64" for column in self.numeric}
        types |= dict.fromkeys(textual, "large_string")
        # A column with two roles.
        if len(types) != len(self.numeric) + len(textual):
            return None
        columns = split_block(
            text, layout.delimiter, layout.width + trailing, types, self.mark or "."
        )
        if columns is None:
            return None
        values = finite_rows(columns[: len(self.numeric)], len(columns[0]))
        texts = [[cell.strip() for cell in it.to_pylist()] for it in columns[len(self.numeric) :]]
        labels = [] if self.label_column is None else texts.pop()
        if values is None or any(map(any, texts)) or any(map(_numbers.is_missing, set(labels))):
            return None
        return values, labels

    def _read_by_cell(self, line: int, text: str) -> tuple[np.ndarray, list[str]]:
        values, labels = [], []
        for row in split_rows(text, self.layout.delimiter, line):
            cells = self.layout.filled(row)
            values.append([self._number(row, column) for column in self.numeric])
            for column in self.spacers:
                if cells[column]:
                    raise self._fault(row, column, "the column has a value but no name")
            if self.label_column is not None:
                label = cells[self.label_column]
                if _numbers.is_missing(label):
                    raise self._fault(row, self.label_column, _numbers.why_not_a_number(label))
                labels.append(label)
        return np.array(values, dtype=float).reshape(len(values), len(self.numeric)), labels

    def _number(self, row: Row, column: int) -> float:
        try:
            return _numbers.parse_number(row.cells[column], self.mark or ".", self.mark_is_stated)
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
