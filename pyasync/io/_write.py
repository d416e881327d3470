"""Writing a table that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pyasync._storage.atomic import atomic_write

# A spreadsheet takes a cell that starts so for a formula. In some languages it also splits a row at
# each semicolon or tab, even inside quotes, and so starts a cell there.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV, or TSV where the name ends in .tsv. Numbers keep all their digits."""
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        try:
            writer = csv.writer(text, delimiter=delimiter)
            writer.writerow(map(_as_text, header))
            writer.writerows(map(_as_text, row) for row in rows)
        finally:
            text.detach()


def _as_text(cell: Any) -> Any:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
