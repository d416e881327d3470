"""The messages that pass to and from the engine.

Fingerprints hash the keys of losses, penalties and constraints: a key that is renamed, or added
with a value other than None, orphans stored checkpoints.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from typing_extensions import NotRequired, TypedDict

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Numbers: TypeAlias = float | Vector
"""One for all, or one for each."""
Status: TypeAlias = Literal["converged", "max_epochs", "diverged", "stopped"]


class Link(Protocol):
    """From a rank to the others. The engine's trait of this name says what each method is for."""

    @property
    def place(self) -> tuple[int, int]: ...

    def send(self, first: int, requests: list[Vector]) -> None: ...

    def post(self, message: Vector, is_needed: bool) -> None: ...

    def receive(self, rank: int) -> Vector: ...

    def glance(self, rank: int) -> Vector | None: ...

    def add_up(self, values: NDArray[np.uint8], size: int) -> None:
        """Over all the ranks and in place. They are floats of `size` bytes."""

    def fingerprint(self, transposed: bool) -> int:
        """Of the whole matrix's entries."""

    def placed(self, problem: "ProblemSpec") -> AbstractContextManager["ProblemSpec"]:
        """The problem for one call of the engine, with its rows left in place if they can be."""

    def weighed(self, rows: "WeightedRows") -> "WeightedRows":
        """The same for one pass over the rows."""


class SpreadSpec(TypedDict):
    link: Link
    by_rows: bool
    sizes: list[int]
    """These two describe the shards before any transposition."""
    transposed: bool
    room: int


class AxisSpec(TypedDict):
    offsets: Indices
    """An entry begins at the sum of its row's and its column's, in bytes."""
    factors: Vector | None


class MappedSpec(TypedDict):
    dtype: str
    rows: AxisSpec
    columns: AxisSpec
    limit: int
    """The bytes that any one copy out of the matrix may take."""


class Stack(Protocol):
    def blocks(self) -> "list[MatrixSpec]":
        """Dense matrices, one below another."""

    def transposed(self) -> "Stack": ...


class MatrixSpec(TypedDict):
    values: NDArray[Any]
    indices: NDArray[Any] | None
    indptr: NotRequired[NDArray[Any]]
    shape: tuple[int, int]
    by_row: bool
    constant_column: NotRequired[float | None]
    constant_row: NotRequired[float | None]
    mapped: NotRequired[MappedSpec]
    """If so, `values` are bytes, which are read in pieces."""
    stacked: NotRequired[Stack]
    """If so, `values` are empty, and only give the entries' type."""
    spread: NotRequired[SpreadSpec]
    """If so, all the rest describes the leading rank's shard."""


class WeightedRows(TypedDict):
    matrix: MatrixSpec
    weights: Numbers
    peers: NotRequired[Link]
    """The ranks that hold the rest of the rows."""


class BlocksSpec(TypedDict):
    dim: int
    size: int | None
    coordinates: Indices | None
    starts: Indices | None


class FunctionSpec(TypedDict):
    python: Callable[..., object] | None
    address: NotRequired[int]
    data: NotRequired[int]


class Part(TypedDict):
    """A loss, finite sum, penalty or constraint. `kind` picks the arm of its register."""

    kind: str


class ProblemSpec(TypedDict):
    loss: Part
    penalty: Part
    blocks: BlocksSpec


class ConstrainedSpec(ProblemSpec):
    constraints: list[Part]


# Losses, and the finite sums that minibatches estimate.


class RowTerms(Part):
    parameters: dict[str, float]
    targets: Numbers
    weights: Numbers
    offset: Vector | None


class LinearSpec(RowTerms):
    matrix: MatrixSpec
    intercept: bool
    linear: Vector | None


class MultinomialSpec(Part):
    matrix: MatrixSpec
    labels: Indices
    weights: Numbers
    classes: int
    intercept: bool


class MultitaskSpec(Part):
    each: LinearSpec
    targets: Vector
    tasks: int


class CoxSpec(Part):
    matrix: MatrixSpec
    times: Vector
    events: Vector
    strata: Numbers
    weights: Numbers
    order: Indices
    efron: bool
    factor: float
    entries: NotRequired[Vector]
    offset: NotRequired[Vector]


class QuadraticSpec(Part):
    matrix: MatrixSpec
    linear: Vector


class FactorizationSpec(Part):
    matrix: MatrixSpec
    transposed: bool
    rank: int


class CustomLossSpec(Part):
    dim: int
    value: FunctionSpec
    gradient: FunctionSpec
    block_gradient: FunctionSpec | None
    block_lipschitz: FunctionSpec | None


class CustomMapSpec(Part):
    dim: int
    function: FunctionSpec


class FiniteSumSpec(Part):
    sum: Part


class RowSum(RowTerms):
    rows: MatrixSpec


class PhaseRetrievalSum(Part):
    rows: MatrixSpec
    b: Vector


class BilinearSum(Part):
    rows: MatrixSpec
    labels: Vector
    classes: int
    height: int
    rank: int


class CallableSum(Part):
    estimate: Callable[[Vector, Indices], tuple[float, Vector]]
    dim: int
    samples: int
    work: int


# Penalties and constraints.


class SeparableSpec(Part):
    l1: Numbers
    l2: Numbers
    lower: Numbers
    upper: Numbers


class GroupL2Spec(Part):
    alpha: Numbers
    positive: bool


class SparseGroupSpec(GroupL2Spec):
    l1: Numbers
    l2: Numbers


class ConcaveSpec(Part):
    alpha: Numbers
    gamma: float
    positive: bool
    scales: Numbers | None
    lower: Numbers | None
    upper: Numbers | None


class BallSpec(Part):
    radius: float


class SimplexSpec(Part):
    total: float


class UnitColumnsSpec(Part):
    count: int


class CustomPenaltySpec(Part):
    convex: bool
    value: FunctionSpec
    prox: FunctionSpec


class OutsideBallSpec(Part):
    radius: float
    center: Numbers


class SmoothSpec(Part):
    lipschitz: float
    value: FunctionSpec
    value_gradient: FunctionSpec


class DifferenceOfConvexSpec(Part):
    plus: FunctionSpec
    plus_gradient: FunctionSpec
    minus: FunctionSpec
    minus_gradient: FunctionSpec


# Methods, and who runs them.


class TeamSize(TypedDict):
    threads: int
    exact_threads: bool


class FactorRequest(TeamSize):
    loss: FactorizationSpec
    terms: tuple[tuple[float, float, float], tuple[float, float, float]]
    signed: bool
    room: bool
    start: Vector
    reference: Vector | None


class MachineSpec(TypedDict):
    matrix: MatrixSpec
    signs: Vector
    costs: Numbers
    squared: bool
    penalty: Part


class ClassesSpec(TypedDict):
    samples: MatrixSpec
    labels: Indices
    costs: Numbers
    own: Vector
    squared: bool


class LawSpec(TypedDict):
    delays: Indices
    probabilities: Vector | None
    blocks: Indices
    workers: Indices
    """These two are empty unless a trace names them."""
    read_times: Vector
    commit_times: Vector
    dropped: Indices
    """The updates thrown away before each commit. These three are empty without a clock."""


class TimingSpec(TypedDict):
    """Simulated workers. At speed 1 the average block takes one unit of time."""

    speeds: Vector
    latencies: Vector
    blocks: int
    durations: Callable[[int], Vector]
    """Draws so many factors on the time of an update."""


class ShareSpec(TypedDict):
    """Makes a problem one rank's columns of a whole."""

    post: object
    """An `Exchange`."""
    rank: int
    ranks: int
    columns: Indices
    batch: int
    max_delay: int
    loss: Part
    """The rank's own. The penalty and the blocks are those of the whole."""
    penalty: Part
    blocks: BlocksSpec


class ExecutorSpec(TypedDict):
    workers: int
    synchronous: bool
    consistent: bool
    max_delay: int | None
    law: LawSpec | None
    """None for real threads."""
    commits: Callable[[Indices, int, bool], tuple[LawSpec, list[int]]] | None
    """`Clock.commits` as a trace, and then `Clock.awaited`."""
    timing: TimingSpec | None
    share: NotRequired[ShareSpec]


class StatefulSpec(TypedDict):
    state: object
    """A `LiveState`, whose methods the engine calls."""
    n_tasks: int


class CoordinatePlan(TypedDict):
    order: str
    probabilities: Vector | None
    step: float
    retune: Callable[[dict[int, int]], tuple[float, int | None]] | None
    adaptive: FunctionSpec | None
    update: FunctionSpec | None
    stateful: StatefulSpec | None
    lipschitz: Numbers
    backtracking: bool
    gauge: float | None
    gram: bool
    safeguarded: bool
    most_halvings: int
    surrogate: str | None
    convexity: tuple[float, float]
    subtracted: Part | None
    convex_part: Part | None


class InertialPlan(TypedDict):
    sum: Part | None
    start: Vector
    reference: Vector | None
    batch_size: int
    schedule: Callable[[int, int], tuple[Vector, Vector]]
    adaptive: FunctionSpec | None
    first_update: int
    updates_per_epoch: int
    check_every: int
    drawn: bool
    curvature: float
    row_squares: Vector | None
    bundle: bool
    convex: bool


# A run, and how it ended.


class RunSpec(TypedDict):
    tol: float
    relative_to_objective: bool
    max_epochs: int
    patience: int | None
    corrects_gap: bool
    seed: int
    x0: Vector | None
    trace: bool
    check_every: int
    observer: Callable[[Vector, int, float, float | None, float, float], bool] | None


class CoordinateRun(RunSpec):
    default_start: Vector
    first_update: int


class Outcome(TypedDict):
    x: Vector
    objective: float
    gap: float | None
    stationarity: float
    status: Status
    epochs: int
    delays: dict[int, int]
    history: Vector
    dropped: int
    trace: NotRequired[Indices]
    time: NotRequired[Vector]
    trace_times: NotRequired[Vector]
    """With a clock: the time of each record, and those of all reads and then of all commits."""
    _intercept: NotRequired[tuple[float, ...]]
    _image: NotRequired[Vector | None]


class AutoOutcome(Outcome):
    used_newton_cg: bool


class PathOutcome(TypedDict):
    """Each array has the solves end to end."""

    x: Vector
    intercepts: Vector
    objectives: Vector
    shortfalls: Vector
    """The gap, or stationarity where there is none."""
    epochs: list[int]
    missed: list[Outcome]
    """The solves that did not converge, without their `x`."""


class CoordinateOutcome(Outcome):
    step: float
    halvings: int
    has_residual: bool
    """Whether gradients came from a residual, and not from the variables alone."""


# What a rank asks of its shard.


class CertifyRequest(TypedDict):
    x: Vector
    gradient: Vector
    curvatures: Numbers


MoreauRequest = TypedDict(
    "MoreauRequest",
    {"x": Vector, "lambda": float, "row_squares": Vector, "duals": Vector, "shift": Vector},
)
