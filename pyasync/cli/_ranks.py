"""`pyasync solve --mpi`: each rank reads its shard, all fit together, and the first reports."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyasync.io import Data

_BY_COLUMN = ("lasso", "elastic-net", "huber", "poisson", "gamma", "tweedie", "logistic")
BY_ROW = dict.fromkeys(_BY_COLUMN, False) | {"phase-retrieval": True}


@contextmanager
def ranks_for(model: str, mpi: bool) -> Iterator[tuple[bool, int, int] | None]:
    """With `mpi`: whether rows are shared out, this rank, and how many there are."""
    if not mpi:
        yield None
        return
    if model not in BY_ROW:
        raise ValueError(f"--mpi does not apply to {model}, only to {', '.join(BY_ROW)}")
    from pyasync._mpi.group import joined
    from pyasync._mpi.group import mpi as library

    with joined(library.COMM_WORLD) as group:
        yield BY_ROW[model], group.rank, group.size


def read_together(file: Path, share: tuple[bool, int, int], settings: dict[str, Any]) -> "Data":
    """This rank's shard. Only the first rank is heard, so each repeats the warnings of all."""
    from pyasync._mpi.group import joined
    from pyasync._mpi.group import mpi as library
    from pyasync.io import read_shard

    with joined(library.COMM_WORLD) as group:
        with warnings.catch_warnings(record=True) as caught:
            shard = read_shard(file, *share, **settings)
        of_ranks = group.share([str(warning.message) for warning in caught])
    for message in dict.fromkeys(message for messages in of_ranks for message in messages):
        warnings.warn(message, stacklevel=2)
    return shard


def as_whole(shard: "Data") -> "Data":
    """For the report, which needs only the whole matrix's shape."""
    import numpy as np

    return replace(shard, X=np.broadcast_to(0.0, shard.whole or shard.X.shape))
