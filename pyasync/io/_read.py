"""Reading a data file in any of the formats."""

import os
from pathlib import Path

import numpy as np

from pyasync.io._data import Data


def read_data(path: str | os.PathLike[str], *, target: str | None = None) -> Data:
    """Read a matrix, and the column `target` apart from it. A single column has shape (n, 1).

    Raises ValueError, naming the file and the cause, for what cannot be read faithfully.
    """
    path = Path(path)
    names = None
    if path.suffix == ".npy":
        values = np.load(path, allow_pickle=False).astype(float)
        values = values.reshape(len(values), -1)
    else:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        try:
            np.loadtxt(lines[:1], delimiter=",")
        except ValueError:
            names = lines.pop(0).split(",")
        values = np.loadtxt(lines, delimiter=",", ndmin=2)
    if not np.isfinite(values).all():
        raise ValueError(f"{path}: holds NaN or infinity")
    if target is None:
        return Data(values, None, names)
    if names is None or target not in names:
        raise ValueError(f"{path}: no column is named {target!r}")
    column = names.index(target)
    del names[column]
    return Data(np.delete(values, column, axis=1), values[:, column], names)
