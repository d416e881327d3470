"""The ways in which users hold one and the same matrix of small whole numbers."""

import numpy as np
import pandas as pd
import scipy.sparse as sp


def buffers(X):
    if sp.issparse(X):
        parts = (getattr(X, name, None) for name in ("data", "indices", "indptr", "row", "col"))
        return [part for part in parts if isinstance(part, np.ndarray) and part.dtype != object]
    return [X] if isinstance(X, np.ndarray) else [np.asarray(X, float)]


def contents(X):
    return [part.tobytes() for part in buffers(X)]


def frozen(X):
    for part in buffers(X):
        part.flags.writeable = False
    return X


def untidy(X, layout, index=np.int32, dtype=np.float64):
    """Each entry in two parts, among explicit zeros, in no order."""
    rng = np.random.default_rng(0)
    lines = X if layout is sp.csr_array else X.T
    major, minor = np.tile(np.nonzero((lines != 0) | (rng.random(lines.shape) < 0.1)), 2)
    values = lines[major, minor] * np.repeat([2, -1], len(major) // 2)
    order = np.lexsort([rng.random(len(major)), major])
    matrix = layout(X.shape, dtype=dtype)
    matrix.data, matrix.indices = values[order].astype(dtype), minor[order].astype(index)
    matrix.indptr = np.searchsorted(major[order], np.arange(len(lines) + 1)).astype(index)
    return matrix


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


FORMS = {
    "C": np.array,
    "F, read-only": lambda X: frozen(np.array(X, order="F")),
    "negative strides": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "unaligned": unaligned,
    "big-endian": lambda X: X.astype(">f8"),
    "float32": lambda X: X.astype(np.float32),
    "float32, F": lambda X: np.array(X, np.float32, order="F"),
    "int8": lambda X: X.astype(np.int8),
    "lists": np.ndarray.tolist,
    "frame": lambda X: pd.DataFrame(X).add_prefix("x"),
    "mixed frame": lambda X: pd.DataFrame(X).astype({0: "Int64"}),
    "csr": sp.csr_matrix,
    "csc, read-only": lambda X: frozen(sp.csc_array(X)),
    "coo, integers": lambda X: sp.coo_array(X.astype(int)),
    "untidy csr": lambda X: untidy(X, sp.csr_array),
    "untidy csc": lambda X: untidy(X, sp.csc_array),
    "untidy csr, int64, read-only": lambda X: frozen(untidy(X, sp.csr_array, np.int64)),
    "untidy csc, int64, float32": lambda X: untidy(X, sp.csc_array, np.int64, np.float32),
}
