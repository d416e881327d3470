"""Options that come in groups, each a dataclass, and the group that says how to read a file."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from pyasync.cli._choice import Choice


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of their own."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            flat += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def regrouped(**values: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)
        command(**values)

    flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    regrouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    regrouped.titles = {  # type: ignore[attr-defined]
        field.name: group.__doc__
        for group in groups.values()
        for field in dataclasses.fields(group)
    }
    return regrouped


class GroupedHelp(TyperCommand):
    """Lists each group's options under its docstring."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        titles = getattr(self.callback, "titles", {})
        sections: dict[str, list[Any]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                other = "Arguments" if parameter.param_type_name == "argument" else "Output"
                sections.setdefault(titles.get(parameter.name, other), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class Format(Choice):
    csv = "csv"
    libsvm = "libsvm"
    mtx = "mtx"


class DecimalMark(Choice):
    point = "point"
    comma = "comma"


@dataclasses.dataclass(frozen=True)
class TableReading:
    """Reading the file"""

    target: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The target: a name, a position from 1, or -1 for the last."),
    ] = None
    drop: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Columns to leave out, such as id,date.")
    ] = None
    skip_lines: Annotated[
        str | None, Option(metavar="LINES", help="Lines to leave out, such as 1-3,7.")
    ] = None
    header: Annotated[
        bool | None,
        Option("--header/--no-header", help="Whether the first row names the columns."),
    ] = None
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="A character, tab or space.")] = (
        None
    )
    decimal: Annotated[
        DecimalMark | None, Option(help="The decimal mark; allows thousands separators.")
    ] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="A code page, such as cp1251.")] = (
        None
    )
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="Of a workbook; default: the first.")
    ] = None


@dataclasses.dataclass(frozen=True)
class Reading(TableReading):
    """Reading the file"""

    # These are the settings of `pyasync.io.read_data`: pass them on as `**vars(reading)`.
    target_file: Annotated[
        str | None, Option(metavar="FILE", help="A file that holds the target alone.")
    ] = None
    format: Annotated[Format | None, Option(help="The format of a text file.")] = None
    index_base: Annotated[
        int | None, Option(min=0, max=1, metavar="0|1", help="LIBSVM: the first column's index.")
    ] = None
    array: Annotated[
        str | None, Option(metavar="NAME", help="npz: the array that holds the matrix.")
    ] = None


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {os.path.realpath(path) for path in inputs if path is not None}
    for path in filter(None, outputs):
        real = Path(os.path.realpath(path))
        if real.is_dir():
            raise ValueError(f"{path} is a folder; name a file to write")
        if path.exists() and not path.is_file():
            continue
        if path.exists() and os.path.samestat(path.stat(), os.fstat(1)):
            raise ValueError(f"{path} is also standard output; write to another file")
        if not real.parent.is_dir() or not os.access(real.parent, os.W_OK):
            raise ValueError(f"{path}: its folder does not exist, or cannot be written to")
        if str(real) in taken:
            raise ValueError(f"{path} is also an input or another output; write to another file")
        taken.add(str(real))
