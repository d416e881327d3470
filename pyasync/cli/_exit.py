"""Exit codes, and the one place where an exception becomes a line on standard error.

A command reports bad input by raising ValueError (or letting an OSError, a MemoryError or the
ImportError of a missing extra pass), and a miss by `raise typer.Exit(NOT_CONVERGED)`.
"""

import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from pyasync._launch import load_mpi
from pyasync.cli._terminal import safe_text

NOT_CONVERGED = 1
BAD_INPUT = 2
INTERNAL_ERROR = 70
INTERRUPTED = 130

# Typer does not export this class, and takes it from a different package by version.
_UsageError: Any = typer.BadParameter.__base__


def run(app: typer.Typer, arguments: Sequence[str] | None) -> int:
    """Run `app` and return its exit code."""
    # The ranks of an MPI job all meet the same error, and the first tells of it.
    tell = report
    try:
        if "--mpi" in (sys.argv if arguments is None else arguments) and load_mpi().COMM_WORLD.rank:
            tell = _keep_quiet
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell("warning", str(message))
            code = app(args=arguments, prog_name="pyasync", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except (_UsageError, ValueError, OSError, MemoryError, OverflowError, ImportError) as error:
        tell("error", _describe(error))
        return BAD_INPUT
    except Exception:
        # Python's own code for this is 1, which a script would take for a miss.
        traceback.print_exc()
        return INTERNAL_ERROR
    return code if isinstance(code, int) else 0


def report(kind: str, message: str) -> None:
    """Write a warning or an error as one line on standard error."""
    line = " ".join(part.strip() for part in message.split("\n") if part.strip())
    print(f"{kind}: {safe_text(line)}", file=sys.stderr)


def _keep_quiet(kind: str, message: str) -> None:
    pass


def _describe(error: Any) -> str:
    if isinstance(error, _UsageError):
        command = error.ctx.command_path if error.ctx else "pyasync"
        return f"{error.format_message()} (see {command} --help)"
    if isinstance(error, MemoryError):
        return f"out of memory: {error}" if str(error) else "out of memory"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
