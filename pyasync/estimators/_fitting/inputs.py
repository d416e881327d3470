"""Reads the data of a fit by scikit-learn's conventions, with no pass over a plain matrix."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_array, column_or_1d

from pyasync._inputs.arrays import Matrix, Vector, as_matrix, as_numbers, as_pieces, as_vector
from pyasync._inputs.mapped import Mapped
from pyasync._inputs.spread import Spread
from pyasync._inputs.stacked import Stacked
from pyasync._inputs.warn import warn
from pyasync._spec import Numbers

_ENTRIES_PER_BAND = 1 << 18
"""Entries of a float32 matrix that are widened at once: 2 MB, which stay in the cache."""
_MOST_LISTED = 5
"""A message names so many things, and counts the rest."""


def is_plain(X: Any) -> bool:
    """Whether `X` is an array or sparse matrix that needs no interpreting and has no names."""
    if isinstance(X, Spread | Mapped | Stacked):
        return True
    known = type(X) in (np.ndarray, np.memmap) or sp.issparse(X)
    return known and X.ndim == 2 and X.dtype.kind in "biuf" and 0 not in X.shape


def read_matrix(X: Any, *, check: bool, in_pieces: bool = False) -> Matrix:
    """As `as_matrix`, but also for data frames, and with scikit-learn's refusals. The data of a
    fit is read with `check=False`. With `in_pieces` it may come back `Mapped`."""
    if not (is_plain(X) or sp.issparse(X) or np.ma.is_masked(X)):
        dtype = [np.float64, np.float32]
        frame = X
        X = check_array(X, accept_sparse=True, dtype=dtype, ensure_all_finite=False, input_name="X")
        if not check:
            _warn_of_categories(frame)
    return (as_pieces if in_pieces else as_matrix)(X, "X", check=check)


def _warn_of_categories(frame: Any) -> None:
    """One slope is right for two levels, and for more only if their numbers measure something."""
    dtypes = getattr(frame, "dtypes", None)
    if dtypes is None or not hasattr(dtypes, "items"):
        return
    found = [repr(name) for name, it in dtypes.items() if len(getattr(it, "categories", ())) > 2]
    if found:
        warn(
            "X has categories that are taken for numbers, with one slope each: "
            f"{', '.join(found)}. Encode them with OneHotEncoder, or convert them with "
            "astype(float) if they do measure something.",
            UserWarning,
        )


def checked(X: Matrix) -> Matrix:
    """A matrix from `read_matrix(check=False)` that SciPy may index, stack and multiply."""
    return without_flags(as_pieces(X, "X", check=True))


def without_flags(X: Matrix) -> Matrix:
    """A sparse matrix anew, since SciPy trusts cached flags about the order of the indices."""
    if not sp.issparse(X):
        return X
    layout = sp.csr_array if X.format == "csr" else sp.csc_array
    return layout((X.data, X.indices, X.indptr), shape=X.shape)


def require_target(y: Any) -> None:
    if y is None:
        raise ValueError("the fit requires y to be passed, but the target y is None")
    if np.ma.is_masked(y):
        raise ValueError("y has masked entries, which stand for NaN")


def check_rows(y: NDArray[Any], n_samples: int) -> None:
    if len(y) != n_samples:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_samples:,} and {len(y):,}"
        )


def read_targets(y: Any, n_samples: int) -> Vector:
    """Finite numbers, as a vector or with a contiguous column for each target."""
    require_target(y)
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in "biuf"):
        y = check_array(y, dtype=np.float64, order="F", ensure_2d=False, input_name="y")
    check_rows(y, n_samples)
    return as_vector(y.ravel("F"), "y").reshape(y.shape, order="F")


def read_sample_weight(sample_weight: ArrayLike | None, n_samples: int) -> float | Vector:
    """One weight for all the rows, or one for each."""
    if sample_weight is None:
        return 1.0
    weights = as_numbers(sample_weight, "sample_weight")
    if np.ndim(weights) and np.size(weights) != n_samples:
        raise ValueError(
            f"sample_weight has {np.size(weights):,} entries, but X has {n_samples:,} rows"
        )
    with np.errstate(over="ignore"):
        total = total_weight(weights, n_samples)
    if total == 0:
        raise ValueError("sample_weight is zero for every row")
    if total == np.inf:
        raise ValueError("sample_weight is too large: its sum overflows")
    return weights


def total_weight(weights: float | Vector, n_samples: int) -> float:
    return float(weights.sum()) if isinstance(weights, np.ndarray) else weights * n_samples


def read_penalty_weights(
    penalty_weights: ArrayLike | None, count: int, unit: str = "feature"
) -> Vector | None:
    if penalty_weights is None:
        return None
    weights = np.asarray(as_numbers(penalty_weights, "penalty_weights", infinite=True))
    if weights.shape != (count,):
        raise ValueError(
            f"penalty_weights has the shape {weights.shape}, "
            f"but needs one entry for each {unit}: {count:,}"
        )
    return weights


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def read_target(y: Any, n_samples: int, name: str) -> Vector:
    """As `read_targets`, for the model `name`, which takes only one."""
    y = read_targets(y, n_samples)
    if y.size != len(y):
        raise ValueError(f"{name} takes one target, but y has {y.shape[1]}")
    return y if y.ndim == 1 else column_or_1d(y, warn=True)


def read_offset(offset: ArrayLike | None, n_samples: int, name: str = "offset") -> Vector | None:
    """A number for each row, or one for all."""
    if offset is None:
        return None
    is_shared = np.isscalar(offset)
    return as_vector(np.full(n_samples, offset) if is_shared else offset, name, n_samples)


def read_bounds(bounds: Any, positive: object, n_features: int) -> tuple[Numbers, Numbers]:
    """The least and the greatest coefficients: one for all the features, or one for each."""
    least = 0.0 if flag("positive", positive) else -np.inf
    if bounds is None:
        return least, np.inf
    if isinstance(bounds, str) or not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), got {bounds!r}")
    lower, upper = (
        as_numbers(end if given is None else given, "bounds", infinite=True, negative=True)
        for given, end in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    for side in (lower, upper):
        if np.shape(side) not in ((), (n_features,)):
            raise ValueError(
                f"bounds has a side of {np.size(side):,} entries, but needs one for each feature: "
                f"{n_features:,}"
            )
    lower = np.maximum(lower, least) if np.ndim(lower) else max(float(lower), least)
    if np.any(crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        at = int(np.argmax(crossed))
        low, high = (np.broadcast_to(side, n_features)[at] for side in (lower, upper))
        raise ValueError(
            f"the bounds are crossed: feature {at} has the lower bound {low:g}"
            f"{' under positive=True' * (least == 0)}, and the upper bound {high:g}"
        )
    return lower, upper


def times(X: Matrix, coef: Vector) -> Vector:
    """`X @ coef` in float64, for a checked `X`, without widening all of a float32 `X` at once."""
    if not isinstance(X, np.ndarray) or X.dtype == np.float64:
        return X @ coef
    rows = max(1, _ENTRIES_PER_BAND // max(1, X.shape[1]))
    return np.concatenate([X[first : first + rows] @ coef for first in range(0, len(X), rows)])


def name_of_column(names: Any, column: int) -> str:
    return f"column {column}" if names is None else f"column {names[column]!r}"


def listed(labels: Iterable[str]) -> str:
    every = list(labels)
    shown, more = ", ".join(every[:_MOST_LISTED]), len(every) - _MOST_LISTED
    return f"{shown} and {more:,} more" if more > 0 else shown
