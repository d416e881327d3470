"""Finding the columns that the user, or a saved model, names."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyasync.io._data import Data, Options, listing, quote

_ROW_NAMES = (
    "",
    "unnamed: 0",
    "rownames",
    "row.names",
    "row_names",
    "rowname",
    "__index_level_0__",
)


def fold(name: str) -> str:
    """A name without its case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removeprefix("# ")


def with_defaults(names: Sequence[str]) -> list[str]:
    return [name or f"column {column}" for column, name in enumerate(names, 1)]


def is_row_name(name: str) -> bool:
    """Whether R or pandas would head a table's row names so."""
    return fold(name) in _ROW_NAMES


class Columns:
    """A file's columns. `names` is None where it has no header; `unused` ones are no features."""

    def __init__(self, count: int, names: Sequence[str] | None, unused: Sequence[int] = ()) -> None:
        self._count = count
        self._names = names or []
        self._unused = set(unused)
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(self._names):
            self._by_name[fold(name)].append(column)

    def left_out(self, options: Options) -> tuple[set[int], int | None]:
        """The columns that are not features, and which of them is the target."""
        target = None if options.target is None else self._find(options.target, "--target")
        left_out = self._unused | ({target} if target is not None else set())
        return left_out | self.listed(options.drop, "--drop"), target

    def listed(self, items: Sequence[str] | None, option: str) -> set[int]:
        """The columns of an option that takes names, positions, ranges and lists of them."""
        found: set[int] = set()
        for item in items or ():
            for key in [item] if self.named(item) else item.split(","):
                found.update(self.named(key) or self.span(key, option))
        return found

    def select(self, options: Options) -> tuple[list[int], int | None]:
        """The columns of the features, and that of the target."""
        left_out, target = self.left_out(options)
        if self._names and options.feature_names is not None:
            return self._match(options.feature_names), target
        features = [column for column in range(self._count) if column not in left_out]
        if self._names:
            for column in features:
                self._only(self._names[column])
        return features, target

    def span(self, key: str, option: str) -> range:
        """One column, or the positions from first to last of a key such as 3-7."""
        ends = None if self.named(key) else re.fullmatch(r"\s*(\d+)-(\d+)\s*", key)
        first, last = (self._find(end, option) for end in (ends.groups() if ends else (key, key)))
        if first > last:
            raise ValueError(f"{option} {quote(key)}: the range runs backwards")
        return range(first, last + 1)

    def named(self, name: str) -> list[int]:
        similar = self._by_name.get(fold(name), [])
        return [column for column in similar if self._names[column] == name] or similar

    def _only(self, name: str) -> int | None:
        found = self.named(name)
        if len(found) > 1:
            first, second = found[0] + 1, found[1] + 1
            raise ValueError(
                f"columns {first} and {second} are both named {quote(name)}; rename one"
            )
        return found[0] if found else None

    def _find(self, key: str, option: str) -> int:
        """The column of that name or, failing that, at that position."""
        if (column := self._only(key)) is not None:
            return column
        if re.fullmatch(r"\s*-?\d+\s*", key):
            position = int(key)
            if not 1 <= abs(position) <= self._count:
                advice = "" if self._names else "; if a table's first row names them, give --header"
                raise ValueError(
                    f"{option} {position}: the columns are 1 to {self._count}, or -1 for the "
                    f"last{advice}"
                )
            return position - 1 if position > 0 else self._count + position
        if self._count == 1:
            raise ValueError(
                f"{option} {quote(key)}: there is only one column; if the rows were not split, "
                "give --delimiter"
            )
        if self._names:
            raise ValueError(
                f"{option}: no column is named {quote(key)}; there are {listing(self._names)}"
            )
        raise ValueError(
            f"{option} {quote(key)}: the columns have no names; give a position, from 1 to "
            f"{self._count}, or -1 for the last"
        )

    def _match(self, wanted: Sequence[str]) -> list[int]:
        found: dict[int, str] = {}
        missing = []
        for name in sorted(wanted, key=lambda name: not self._has_exactly(name)):
            column = self._only(name)
            if column is None or column in found:
                missing.append(name)
            else:
                found[column] = name
        if missing:
            raise ValueError(f"the model needs columns that are not here: {listing(missing)}")
        position = {name: column for column, name in found.items()}
        return [position[name] for name in wanted]

    def _has_exactly(self, name: str) -> bool:
        return any(self._names[column] == name for column in self.named(name))


def split_off(data: Data, names: Sequence[str], option: str) -> tuple[Data, np.ndarray]:
    """`data` without the features of these names, and those."""
    if not (known := data.feature_names):
        raise ValueError(f"{option} names a column, and so needs a table with a header")
    columns, found = Columns(len(known), known), []
    for name in names:
        if (column := columns._only(name)) is None or column in found:
            raise ValueError(
                f"{option} {quote(name)}: no such column is left; there are {listing(known)}"
            )
        found.append(column)
    if not (kept := [column for column in range(len(known)) if column not in found]):
        raise ValueError("no column is left for features")
    rest = replace(data, X=data.X[:, kept], feature_names=[known[column] for column in kept])
    return rest, data.X[:, found]


def find_groups(text: str, data: Data) -> int | list[list[int]]:
    """The value of --groups: a size, or lists of features written as in "a,b;3-7"."""
    if text.strip().isdecimal():
        return int(text)
    columns = Columns(data.X.shape[1], data.feature_names)
    groups = [
        [column for key in group.split(",") for column in columns.span(key, "--groups")]
        for group in text.split(";")
    ]
    uses = Counter(column for group in groups for column in group)
    for column in range(data.X.shape[1]):
        if uses[column] != 1:
            name = quote(data.feature_names[column]) if data.feature_names else column + 1
            raise ValueError(
                f"--groups must hold every feature once, but holds {name} {uses[column]} times"
            )
    return groups
