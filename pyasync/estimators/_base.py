"""What every estimator shares: its features, its solver and its pickles."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from pyasync._inputs.arrays import Matrix
from pyasync.estimators._inputs import is_plain, read_matrix
from pyasync.estimators._ranks import leading
from pyasync.estimators._solver import Solver
from pyasync.executors import MPI
from pyasync.executors._base import Executor
from pyasync.executors._threads import OnThreads

_PICKLE_KEY, _PICKLE_VERSION = "_pyasync_format", 2


class Estimator(BaseEstimator):
    tol: float
    max_iter: int
    n_jobs: int | None
    random_state: Any
    verbose: int
    on: Executor | None = None
    _placement: Mapping[str, Any] = {}
    """Fields of `Solver` that the command line sets."""

    def _solver(self) -> Solver:
        options = self.tol, self.max_iter, self.n_jobs, self.random_state, self.verbose
        solver = Solver.checked(*options)
        solver = replace(solver, **{"on": self.on or solver.on, **self._placement})
        if isinstance(solver.on, MPI) and (led := leading.get()):
            return replace(solver, on=led.threads)
        if not isinstance(solver.on, OnThreads):
            raise TypeError(
                f"on must be None, or the executor Threads, Synchronous or MPI, got {self.on!r}"
            )
        return solver

    @contextmanager
    def _fitting(self, X: Any) -> Iterator[Matrix]:
        """`X` for the engine, which has yet to check its entries and indices.

        Its features are recorded only if the block succeeds, so a failed fit changes nothing.
        """
        matrix, seen = read_matrix(X, check=False), BaseEstimator()
        if not is_plain(X):
            validate_data(seen, X, skip_check_array=True)
        elif (led := leading.get()) and led.names:
            seen.feature_names_in_ = np.array(led.names, object)
        yield matrix
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(seen), n_features_in_=matrix.shape[1])

    def _new_data(self, X: Any, n_features: int) -> Matrix:
        """`X` for a fitted model: checked in full, and against the features of the fit.

        `n_features` comes from the coefficients, which are all that a model built by hand has.
        """
        if not is_plain(X):
            # Names come first: a frame with the wrong columns is often full of NaN too.
            validate_data(self, X, reset=False, skip_check_array=True, ensure_2d=False)
        matrix = read_matrix(X, check=True)
        if is_plain(X) or matrix.shape[1] != n_features:
            validate_data(self, X, reset=False, skip_check_array=True)
        if matrix.shape[1] != n_features:
            raise ValueError(
                f"X has {matrix.shape[1]:,} features, but the coefficients of this "
                f"{type(self).__name__} are for {n_features:,}"
            )
        return matrix

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), _PICKLE_KEY: _PICKLE_VERSION}
        # A model that was fitted on a cluster has to open where there is no MPI.
        return state | {"on": None} if isinstance(self.on, MPI) else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop(_PICKLE_KEY, _PICKLE_VERSION)) > _PICKLE_VERSION:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version}, but this release of "
                f"pyasync reads formats up to {_PICKLE_VERSION}: upgrade it"
            )
        super().__setstate__(_default_parameters(type(self)) | state)


def _default_parameters(estimator: type) -> dict[str, Any]:
    """For the parameters that a pickle is too old to hold. A default keeps the old behaviour."""
    ours = [base for base in estimator.__mro__ if base.__module__.startswith("pyasync.")]
    return {
        name: parameter.default
        for base in reversed(ours)
        for name, parameter in inspect.signature(base).parameters.items()
        if parameter.default is not parameter.empty
    }
