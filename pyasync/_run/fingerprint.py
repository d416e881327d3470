"""Numbers that tell one problem from another, however its data are stored or shared out.

Each part is a sum, modulo 2⁶⁴, of scrambled entries times keys of their positions. Zeros add
nothing, so dense and sparse agree, and the parts of shards add up to those of the whole. Stored
checkpoints depend on every constant here.
"""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pyasync._inputs.arrays import matrix_spec
from pyasync._inputs.mapped import lines_of
from pyasync._problem import Problem
from pyasync._spec import MatrixSpec

Fingerprint = dict[str, int]
Words = NDArray[Any]

MODULUS = 1 << 64
_CHUNK = 1 << 16
_ROW_SALT, _COLUMN_SALT = 1 << 40, 1 << 50


def fingerprint(
    problem: Problem, first_row: int = 0, first_column: int = 0, *, matrix: bool = True
) -> Fingerprint:
    """By part. A shard says where it starts in the whole. `matrix=False` leaves that part 0."""
    parts = dict.fromkeys(("loss", "matrix", "target", "penalty", "blocks", "constraints"), 0)
    for name, value in _leaves(problem.loss._spec()):
        if isinstance(value, dict):
            parts["matrix"] += (
                of_matrix(cast(MatrixSpec, value), first_row, first_column) if matrix else 0
            )
        else:
            parts["target" if np.ndim(value) else "loss"] += _leaf(name, value, first_row)
    penalty = problem.penalty._spec()
    for name, value in _leaves(penalty):
        if penalty["kind"] != "separable":
            parts["penalty"] += _leaf(name, value)
        elif name != "kind":
            parts["penalty"] += _leaf(name, np.broadcast_to(value, problem.loss._dim), first_column)
    if problem.constraints or not problem.penalty._by_coordinate:
        parts["blocks"] = sum(map(_leaf, ("coordinates", "starts"), problem._blocks.arrays()))
    for constraint in problem.constraints:
        parts["constraints"] += sum(_leaf(*leaf) for leaf in _leaves(constraint._spec()))
    return {name: total % MODULUS for name, total in parts.items()}


def has_functions(problem: Problem) -> bool:
    """Whether the loss or the penalty is a user's code, which a fingerprint cannot see into."""
    leaves = (*_leaves(problem.loss._spec()), *_leaves(problem.penalty._spec()))
    opaque = ("custom", "custom-map", "callable")
    return any(name == "kind" and value in opaque for name, value in leaves)


def _leaves(spec: Mapping[str, object]) -> Iterator[tuple[str, Any]]:
    """The numbers, names, vectors and matrices of a description; not its functions."""
    for name, value in spec.items():
        if not isinstance(value, dict):
            if isinstance(value, str | int | float | np.number | np.ndarray) and name != "work":
                yield name, value
        elif "by_row" in value:
            yield name, value
        elif "python" not in value:
            yield from _leaves(value)


def _leaf(name: str, value: Any, first: int = 0) -> int:
    if not np.ndim(value):
        return _text(f"{name}={value if isinstance(value, str) else float(value).hex()}")
    keys = _keys(np.arange(len(value)), first + _ROW_SALT)
    return int(_words(value) @ keys) * (_text(name) | 1)


def of_matrix(matrix: MatrixSpec, first_row: int, first_column: int) -> int:
    """The sum of its shards', so that it does not depend on them."""
    if spread := matrix.get("spread"):
        shape = list(matrix["shape"])
        shape[spread["by_rows"] == spread["transposed"]] = sum(spread["sizes"])
        whole: MatrixSpec = matrix | {"shape": (shape[0], shape[1])}
        return _border(whole, 0, 0) + spread["link"].fingerprint(spread["transposed"])
    values, total = matrix["values"], _border(matrix, first_row, first_column)
    if stacked := matrix.get("stacked"):
        for block in stacked.blocks():
            total += of_matrix(block, first_row, first_column)
            first_row += block["shape"][0]
        return total
    order = slice(None, None, 1 if matrix["by_row"] else -1)
    firsts: list[int] = [first_row + _ROW_SALT, first_column + _COLUMN_SALT]
    outer, inner = firsts[order]
    if matrix["indices"] is None:
        count, length = list(matrix["shape"])[order]
        keys, height = _keys(np.arange(length), inner), -(-_CHUNK // length)
        for start in range(0, count, height):
            sums = _words(lines_of(matrix, slice(start, start + height))) @ keys
            total += int(sums @ _keys(np.arange(len(sums)), outer + start))
        return total
    stored = min(len(values), len(matrix["indices"]), *matrix["indptr"][-1:])
    for start in range(0, stored, _CHUNK):
        places = np.arange(start, min(start + _CHUNK, stored), dtype=matrix["indptr"].dtype)
        keys = _keys(np.searchsorted(matrix["indptr"], places, side="right") - 1, outer)
        total += int(_words(values[places]) @ (keys * _keys(matrix["indices"][places], inner)))
    return total


def _border(matrix: MatrixSpec, first_row: int, first_column: int) -> int:
    """A constant column or row counts as if it were stored."""
    rows, columns = matrix["shape"]
    if (constant := matrix.get("constant_column")) is not None:
        border, first_column = np.full((rows, 1), constant), first_column + columns
    elif (constant := matrix.get("constant_row")) is not None:
        border, first_row = np.full((1, columns), constant), first_row + rows
    else:
        return 0
    return of_matrix(matrix_spec(border), first_row, first_column)


def _text(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def _words(values: NDArray[Any]) -> Words:
    # Adding zero turns −0 into 0.
    return _scrambled(np.add(values, 0.0, dtype=np.float64).view(np.uint64))


def _keys(positions: NDArray[Any], first: int) -> Words:
    return _scrambled(positions.astype(np.uint64) + np.uint64(first)) | np.uint64(1)


def _scrambled(words: Words) -> Words:
    """In place; one to one, and zero stays zero."""
    for _ in range(2):
        words ^= words >> np.uint64(32)
        words *= np.uint64(0x9E3779B97F4A7C15)
    words ^= words >> np.uint64(29)
    return words
