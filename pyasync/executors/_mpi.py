"""Processes that pass messages, on one machine or many."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from pyasync._launch import load_mpi
from pyasync.executors._base import Executor
from pyasync.executors._threads import Threads


@dataclass(frozen=True)
class MPI(Executor):
    """The ranks of an MPI job. Each calls `solve` with the same options, and gets the result.

    `Inertial` shares out rows. `Auto` and the coordinate methods share out the columns of
    a row loss such as `LeastSquares` or `Logistic`, under `L1`, `ElasticNet`, a box or no penalty.

    Parameters
    ----------
    comm : mpi4py communicator, optional
        Default: all the ranks of the job.
    sharded : bool
        Whether each rank's problem holds only its own shard: some rows with their targets for
        `Inertial`, and else some columns with their penalty and all of the targets. Shards follow
        one another in the order of the ranks; `x0` and the result's `x` are whole. By default
        every rank is given the same whole problem, and takes its shard from it.
    threads : int, optional
        For each rank that holds columns. Default: its share of the cores that it may use.
    synchronous : bool
        For `Inertial`: every update waits for all the ranks, to show what asynchrony buys.
    """

    comm: Any = None
    _: KW_ONLY
    sharded: bool = False
    threads: int | None = None
    synchronous: bool = False

    def __post_init__(self) -> None:
        Threads(self.threads)
        for name in ("sharded", "synchronous"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, got {getattr(self, name)!r}")
        mpi = load_mpi()
        if self.comm is None:
            object.__setattr__(self, "comm", mpi.COMM_WORLD)
        elif not isinstance(self.comm, mpi.Intracomm) or self.comm == mpi.COMM_NULL:
            raise TypeError(f"comm must be an mpi4py intracommunicator, got {self.comm!r}")

    def __repr__(self) -> str:
        return f"MPI({self.comm.size} ranks)"
