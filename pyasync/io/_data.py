"""What a reader is told, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Window:
    """The rows and the features to keep."""

    rows: range
    columns: range

    def cut(self, block: Any, first_row: int = 0, first_column: int = 0) -> Any:
        """What lies in the window, of a block that starts there."""
        rows, columns = (
            slice(max(span.start - first, 0), max(span.stop - first, 0))
            for span, first in ((self.rows, first_row), (self.columns, first_column))
        )
        return block[rows, columns]


@dataclass(frozen=True)
class Options:
    """How to read a file. Most fields are the command-line options of the same name."""

    target: str | None = None
    target_file: str | None = None
    drop: Sequence[str] | None = None
    format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: str | None = None
    index_base: int | None = None
    array: str | None = None
    sheet: str | None = None
    # Without `target`: the column that is the target if the table has it, and it is sound.
    likely_target: str | None = None
    # The target holds classes, which may be text.
    labels: bool = False
    # Where the file names its columns, take these, in this order, and ignore the others.
    feature_names: Sequence[str] | None = None
    # Keep only this part of the matrix. The target and the names stay whole.
    window: Window | None = None


@dataclass(frozen=True)
class Data:
    """A finite two-dimensional matrix, dense, CSR or CSC, and what the file says about it."""

    X: Any
    y: np.ndarray | None = None
    feature_names: list[str] | None = None
    # LIBSVM only: the index that the file gives its first column.
    index_base: int | None = None
    # If `X` is a window: the shape of the whole.
    whole: tuple[int, int] | None = None
    target_name: str | None = None


def quote(text: str) -> str:
    """A piece of a file, cut to a length that suits a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Sequence[str]) -> str:
    """The first few of `names`, for a message."""
    shown = ", ".join(map(quote, names[:8]))
    return shown if len(names) <= 8 else f"{shown} and {len(names) - 8} more"
