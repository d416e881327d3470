"""Spreadsheet workbooks, which calamine reads. A sheet then goes the way of any other table."""

import csv
import io
import warnings
from pathlib import Path
from typing import IO, Any

from pyasync.io._data import listing, quote


def sheet_as_text(stream: IO[bytes], path: Path, wanted: str | None) -> IO[bytes]:
    """The sheet of that name, or the first that is not empty, as CSV in UTF-8."""
    from python_calamine import CalamineError, CalamineWorkbook

    stream.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(stream)
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(
                f"no sheet is named {quote(wanted)}; there are {listing(book.sheet_names)}"
            )
        sheets = map(book.get_sheet_by_name, book.sheet_names if wanted is None else [wanted])
        sheet = next((sheet for sheet in sheets if sheet.height), None)
        rows = [] if sheet is None else sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise ValueError(f"the workbook is damaged, or is no spreadsheet ({error})") from None
    if sheet and wanted is None and len(book.sheet_names) > 1:
        warnings.warn(
            f"{path}: read the sheet {quote(sheet.name)}; --sheet names another", stacklevel=1
        )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows(map(_cell, row) for row in rows)
    return io.BytesIO(text.getvalue().encode("utf-8-sig"))


def _cell(value: Any) -> Any:
    """A sheet holds every number as a float, but shows whole ones without a point."""
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )
