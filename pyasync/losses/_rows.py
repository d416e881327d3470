"""Data that minibatches read by row."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyasync import _core
from pyasync._blocks import Blocks
from pyasync._inputs.arrays import Matrix, Vector, matrix_spec
from pyasync._spec import FiniteSumSpec, MatrixSpec, ProblemSpec, RowSum, RowTerms
from pyasync.penalties import Zero

_PROBED_ROWS, _POWER_STEPS = 1024, 6


class Rows:
    """A matrix from `as_matrix`, which is copied unless it is C-ordered or canonical CSR."""

    def __init__(self, matrix: Matrix) -> None:
        if sp.issparse(matrix):
            layout = sp.csr_array if matrix.format == "csr" else sp.csc_array
            # Anew, since SciPy trusts cached flags about the order of the indices.
            matrix = layout((matrix.data, matrix.indices, matrix.indptr), matrix.shape).tocsr()
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
        self.matrix: Matrix = matrix if sp.issparse(matrix) else np.ascontiguousarray(matrix)
        self.width: int = matrix.shape[1]
        self.entries: int = matrix.size

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def spec(self) -> MatrixSpec:
        return matrix_spec(self.matrix)

    def mean(self, terms: RowTerms) -> RowSum:
        """The mean over rows of a weighted loss of each row's product with x."""
        return {**terms, "rows": self.spec()}

    @cached_property
    def squares(self) -> Vector:
        """The squared norm of each row."""
        if sp.issparse(self.matrix):
            return self.matrix.astype(np.float64).power(2) @ np.ones(self.width)
        return np.einsum("ij,ij->i", self.matrix, self.matrix, dtype=np.float64)

    @cached_property
    def spread(self) -> float:
        """An estimate of ‖A‖² / rows, by the power method on some of the rows."""
        random, second_moment = np.random.default_rng(0), self.mean(squared_errors())
        some = random.choice(len(self), min(len(self), _PROBED_ROWS), replace=False)
        vector, size = random.standard_normal(self.width), 0.0
        for _ in range(_POWER_STEPS):
            vector = _core.subgradient(second_moment, vector / length(vector), some)[1]
            if not 0 < (size := length(vector)) < np.inf:
                break
        return size

    def weighted_moment(self, weights: Vector, vector: Vector, threads: int) -> Vector:
        """`Aᵀ diag(weights) A vector / rows`, in one pass."""
        loss: FiniteSumSpec = {"kind": "finite-sum", "sum": self.mean(squared_errors(weights))}
        blocks = Blocks.of_size(self.width, self.width).spec()
        problem: ProblemSpec = {"loss": loss, "penalty": Zero()._spec(), "blocks": blocks}
        return _core.gradient(problem, np.ascontiguousarray(vector, np.float64), threads)


def squared_errors(weights: float | Vector = 1.0) -> RowTerms:
    """Least squares with targets of zero."""
    return {
        "kind": "least-squares",
        "parameters": {},
        "targets": 0.0,
        "weights": weights,
        "offset": None,
    }


def length(vector: Vector) -> float:
    """The Euclidean norm, whose squares do not overflow."""
    largest = float(np.abs(vector).max())
    return largest * float(np.linalg.norm(vector / largest)) if 0 < largest < np.inf else largest
