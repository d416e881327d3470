"""One column of a table, as texts, numbers or dates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyasync.io import _numbers
from pyasync.io._data import quote

ISO = "iso"
_DAYS = (
    *(
        "%Y/%m/%d",
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%d.%m.%Y",
        "%d-%m-%Y",
        "%m-%d-%Y",
        "%Y-%m-%d",
        "%Y.%m.%d",
    ),
    *("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%Y-%m", "%b %Y", "%B %Y"),
    *(
        "%d %b %Y",
        "%d %B %Y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%b %d, %Y",
        "%B %d, %Y",
        "%b %d %Y",
    ),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
DATE_FORMATS = (ISO, *(day + time for time in _TIMES for day in _DAYS))

_SAMPLE = 1000
"""Cells, spread over the column, from which its decimal mark and form of date are judged."""
_EPOCH = datetime(1970, 1, 1)


@dataclass
class Cells:
    name: str
    array: Any
    # The table's decimal mark, where it is stated or some number shows it.
    mark: str | None = None
    # Whether 1.234 could be a whole number here, as it is where semicolons separate cells.
    points_may_group: bool = False
    # Set if every cell is a finite number as Python writes one, and so needs no closer look.
    _plain_numbers: np.ndarray | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        with suppress(pa.ArrowException):
            # The first cell is tried alone, since a cast goes on to the end after a fault.
            if pa.types.is_large_string(self.array.type) and self.array[:1].cast(pa.float64()):
                values = self.array.cast(pa.float64()).to_numpy()
                self._plain_numbers = values if np.isfinite(values).all() else None

    def __len__(self) -> int:
        return len(self.array)

    @property
    def _is_typed_number(self) -> bool:
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
        return any(is_kind(self.array.type) for is_kind in kinds)

    @cached_property
    def texts(self) -> Any:
        """Trimmed, with nulls for every spelling of a missing value."""
        if self._plain_numbers is not None:
            return self.array
        try:
            texts = pc.utf8_trim_whitespace(self.array.cast(pa.large_string()))
        except pa.ArrowException:
            raise ValueError(
                f"column {quote(self.name)} holds {self.array.type}; leave it out with --drop"
            ) from None
        missing = pc.match_substring_regex(
            texts, f"^(?:{_numbers.MISSING.pattern})$", ignore_case=True
        )
        return pc.if_else(missing, None, texts)

    @cached_property
    def present(self) -> np.ndarray:
        if self._is_typed_number:
            return ~np.asarray(self.array.is_null(nan_is_null=True))
        return np.asarray(self.texts.is_valid())

    @cached_property
    def distinct(self) -> int:
        values = self.array.filter(self.present) if self._is_typed_number else self.texts
        return pc.count_distinct(values).as_py()

    @property
    def varies(self) -> bool:
        """Whether two cells that are present differ."""
        some = (
            self.array[:_SAMPLE].filter(self.present[:_SAMPLE]).unique()
            if self._is_typed_number
            else set(self.sample)
        )
        return len(some) > 1 or self.distinct > 1

    @cached_property
    def sample(self) -> list[str]:
        texts = self.texts.drop_null()
        return texts.take(np.arange(0, len(texts), len(texts) // _SAMPLE + 1)).to_pylist()

    def as_written(self) -> list[str]:
        return self.array.cast(pa.large_string()).fill_null("").to_pylist()

    def labels(self, spelling: Callable[[str], str] = str) -> np.ndarray:
        """The texts as Python's, empty where missing."""
        return self._by_distinct(spelling, "", object)

    def _by_distinct(self, convert: Any, missing: Any, dtype: Any) -> np.ndarray:
        coded = self.texts.dictionary_encode()
        values = np.array([*map(convert, coded.dictionary.to_pylist()), missing], dtype=dtype)
        return values[np.asarray(coded.indices.fill_null(-1))]

    @cached_property
    def share_of_numbers(self) -> float:
        """Of the cells that are present, in a sample."""
        if self._is_typed_number or self._plain_numbers is not None:
            return 1.0
        numbers = filterfalse(_numbers.is_dotted_text, filter(_numbers.is_numeric, self.sample))
        return len(list(numbers)) / max(len(self.sample), 1)

    def shown_mark(self) -> str | None:
        if self._is_typed_number or self.share_of_numbers < 0.5:
            return None
        return next(filter(None, map(_numbers.decimal_mark, self.sample)), None)

    @cached_property
    def numbers(self) -> np.ndarray:
        """NaN where a cell is missing, infinite or no number."""
        if self._is_typed_number:
            values = self.array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            values = self._parsed(self.mark or self._assumed_mark())
        return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values

    def _assumed_mark(self) -> str:
        for cell in filter(_numbers.is_ambiguous, self.sample):
            if "," in cell or self.points_may_group:
                raise ValueError(
                    f"column {quote(self.name)}: the value of {quote(cell)} depends on the "
                    "decimal mark; give --decimal point or --decimal comma"
                )
        return "."

    def _parsed(self, mark: str) -> np.ndarray:
        def number(cell: str) -> float:
            try:
                return _numbers.parse_number(cell, mark, grouping=True)
            except ValueError:
                return np.nan

        if mark == ".":
            if self._plain_numbers is not None:
                return self._plain_numbers
            with suppress(pa.ArrowInvalid):
                return self.texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return self._by_distinct(number, np.nan, float)

    def date_formats(self, share: float) -> list[str]:
        """Those that read the most of a sample, if that is at least this share of it."""
        sample = self.sample
        if sum(any(map(str.isdigit, cell)) for cell in sample) < share * len(sample):
            return []
        probes = sample[:: len(sample) // 5 + 1]
        counts = {
            form: np.isfinite([_seconds(cell, form) for cell in sample]).sum()
            for form in DATE_FORMATS
            if any(np.isfinite(_seconds(cell, form)) for cell in probes)
        }
        most = max([share * len(sample), *counts.values()])
        return [form for form, count in counts.items() if count == most]

    def dates(self, form: str) -> np.ndarray:
        """Seconds since 1970 by the clock as written, or NaN."""
        return self._by_distinct(lambda cell: _seconds(cell, form), np.nan, float)


def _seconds(cell: str, form: str) -> float:
    try:
        if form != ISO:
            return (datetime.strptime(cell, form) - _EPOCH).total_seconds()
        if cell[4:5] == "-" == cell[7:8]:
            # Without fractions and zones, few of which Python 3.10 reads.
            moment = datetime.fromisoformat(cell[:19] if cell[16:17] == ":" else cell[:16])
            return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
    except ValueError:
        pass
    return np.nan
