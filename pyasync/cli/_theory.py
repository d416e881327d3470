"""`pyasync theory`: the steps that each theorem allows, for a law of delays and a problem."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyasync.cli._choice import Choice
from pyasync.cli._options import Reading, check_outputs, with_groups
from pyasync.cli._terminal import JsonFlag, print_json

if TYPE_CHECKING:
    from pyasync.theory import Constants
    from pyasync.theory._law import Law

_LAWS = "poisson:MEAN, geometric:MEAN, constant:TAU or uniform:TAU"


class Loss(Choice):
    least_squares = "least-squares"
    logistic = "logistic"
    squared_hinge = "squared-hinge"
    huber = "huber"
    quadratic = "quadratic"


@dataclass(frozen=True)
class ProblemOptions:
    n_blocks: Annotated[int | None, typer.Option(help="The number of blocks, m.")] = None
    lc: Annotated[
        float | None, typer.Option(help="L_c: a block's gradient against that block.")
    ] = None
    lr: Annotated[float | None, typer.Option(help="L_r: the whole gradient against one block.")] = (
        None
    )
    lf: Annotated[
        float | None,
        typer.Option(help="L_f: the whole gradient against all of x; else sqrt(m) L_r."),
    ] = None
    mu: Annotated[float | None, typer.Option(help="The strong convexity of the objective.")] = None
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A matrix to compute the constants from.")
    ] = None
    loss: Annotated[
        Loss | None,
        typer.Option(help="The loss, summed over rows (least squares by default), or FILE as Q."),
    ] = None
    block_size: Annotated[int | None, typer.Option(min=1, help="Columns in a block; else 1.")] = (
        None
    )


@dataclass(frozen=True)
class Goal:
    accuracy: Annotated[float, typer.Option(help="The F - F* to reach.")] = 1e-6
    gap: Annotated[float, typer.Option(help="F - F* at the start.")] = 1.0
    distance: Annotated[
        float | None, typer.Option(help="The distance to a solution; else what mu implies, or 1.")
    ] = None
    efficiency: Annotated[
        float,
        typer.Option(help="The share of serial progress that counts as near-linear."),
    ] = 0.5


@with_groups
def theory(
    delay: Annotated[
        str, typer.Option(metavar="LAW|FILE", help=f"The delays: {_LAWS}, or a trace file.")
    ],
    problem: ProblemOptions,
    goal: Goal,
    reading: Reading,
    rho: Annotated[
        float | None, typer.Option(help="The free parameter, above 1; else each theorem's best.")
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print the tables as LaTeX.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw steps and rates (png, svg or pdf).")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say which step each theorem allows under given delays, and what rate it promises."""
    from pyasync._inputs.checks import real
    from pyasync.cli import _theory_plots, _theory_report
    from pyasync.theory._steps import Bounds

    check_outputs([plot], inputs=[delay, problem.data, reading.target_file])
    _theory_plots.check(plot)
    # The reading options belong to the data file where there is one, and else to the trace.
    law = _law(delay, Reading() if problem.data else reading)
    constants = _from_flags(problem) if problem.data is None else _from_file(problem, reading)
    rho = None if rho is None else real("rho", rho, above=1)
    is_quadratic = problem.loss in (None, Loss.least_squares, Loss.quadratic)
    bounds = Bounds(law, constants, rho, shape="quadratic" if is_quadratic else "convex")
    document = _theory_report.document(bounds, goal, is_loss_known=problem.data is not None)
    if plot is not None:
        _theory_plots.draw_bounds(plot, bounds, goal)
    if as_json:
        print_json(document | ({"latex": _theory_report.latex(document)} if latex else {}))
    elif latex:
        print(_theory_report.latex(document))
    else:
        _theory_report.show_tables(document)


def _law(text: str, reading: Reading) -> "Law":
    from pyasync.io._trace import read_trace
    from pyasync.theory import Constant, Geometric, Poisson, Uniform

    families = {
        family.__name__.lower(): family for family in (Poisson, Geometric, Constant, Uniform)
    }
    name, _, parameter = text.partition(":")
    if os.path.exists(text):
        return read_trace(text, **vars(reading))
    if name.strip().lower() not in families:
        raise ValueError(f"--delay {text!r} is an unknown law and not a file; give {_LAWS}")
    try:
        number = int(parameter) if parameter.isdecimal() else float(parameter)
    except ValueError:
        raise ValueError(f"--delay {text!r} needs a number after the colon: {_LAWS}") from None
    return families[name.strip().lower()](number)


def _from_flags(given: ProblemOptions) -> "Constants":
    from pyasync.theory import Constants

    if given.loss is not None or given.block_size is not None:
        raise ValueError("--loss and --block-size need --data")
    if given.n_blocks is None or given.lc is None or given.lr is None:
        raise ValueError("give --n-blocks, --lc and --lr, or --data to compute them from a file")
    constants = Constants(given.n_blocks, given.lc, given.lr, given.lr, given.mu or 0.0)
    # A change of x is a sum over m blocks, so by Cauchy-Schwarz this always bounds L_f.
    L_f = math.sqrt(given.n_blocks) * given.lr if given.lf is None else given.lf
    return replace(constants, L_f=L_f)


def _from_file(given: ProblemOptions, reading: Reading) -> "Constants":
    import numpy as np

    from pyasync import Problem, losses
    from pyasync.io import read_data

    if (given.n_blocks, given.lc, given.lr, given.lf) != (None,) * 4:
        raise ValueError("--data gives the constants, so leave out --n-blocks, --lc, --lr and --lf")
    loss: Any = {
        Loss.least_squares: losses.LeastSquares,
        Loss.logistic: losses.Logistic,
        Loss.squared_hinge: losses.SquaredHinge,
        Loss.huber: losses.Huber,
        Loss.quadratic: losses.Quadratic,
    }[given.loss or Loss.least_squares]
    matrix = read_data(str(given.data), labels=True, **vars(reading)).X
    # No constant depends on the target, so any valid one stands in for it.
    target = np.resize([1.0, -1.0], matrix.shape[0])
    constants = Problem(loss(matrix, target), block_size=given.block_size or 1).constants()
    return constants if given.mu is None else replace(constants, mu=given.mu)
