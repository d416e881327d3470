"""The `pyasync` command.

Each command is one function in one file, registered here. It imports what is slow to load (NumPy,
scikit-learn, sympy) inside that function, so that `--help` is quick.
"""

from collections.abc import Sequence
from typing import Annotated

import typer

from pyasync.cli import _delays, _demo, _exit, _fit, _predict, _reproduce, _solve, _theory
from pyasync.cli._options import GroupedHelp

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from pyasync._core import __version__

        print(f"pyasync {__version__}")
        raise typer.Exit


@_app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Lock-free asynchronous optimisation, with certificates and a theory of delays."""
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


# In the order of --help.
_app.command("fit", cls=GroupedHelp)(_fit.fit)
_app.command("solve", cls=GroupedHelp)(_solve.solve)
_app.command("predict", cls=GroupedHelp)(_predict.predict)
_app.command("theory")(_theory.theory)
_app.command("delays")(_delays.delays)
_app.command("reproduce")(_reproduce.reproduce)
_app.command("demo")(_demo.demo)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line on `arguments` (default: the process's) and return its exit code."""
    return _exit.run(_app, arguments)
