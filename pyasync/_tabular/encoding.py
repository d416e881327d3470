"""Variables as a matrix. What is learnt from the rows is plain data, and is stored as such."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import OneHotEncoder

from pyasync._tabular.survey import Variable

Rule = float | list[str]
"""What stands in for a missing number; or the levels of a category that get a column each."""

_MOST_LEVELS = 1000
"""Of one category, the most frequent. This bounds the model's size and the time of its path."""
_SPARSE_BELOW = 0.2
"""The density below which sparse storage is smaller and its passes are quicker."""


def learn(variables: Sequence[Variable]) -> list[Rule]:
    return [
        _levels(it.values) if it.values.dtype == object else _fill(it.values) for it in variables
    ]


def _fill(values: np.ndarray) -> float:
    imputer = SimpleImputer(strategy="median", keep_empty_features=True)
    return float(imputer.fit(values[:, None]).statistics_[0])


def _levels(values: np.ndarray) -> list[str]:
    """A level that one row has says nothing of others. Of only two, the first is the baseline."""
    counts = Counter(values.tolist())
    if len(counts) <= 2:
        return sorted(counts)[1:]
    return sorted(level for level, count in counts.most_common(_MOST_LEVELS) if count > 1)


def encode(variables: Sequence[Variable], rules: Sequence[Rule]) -> Any:
    """A level without a column, such as one that was never seen, has zeros in all."""
    blocks: list[Any] = []
    for variable, rule in zip(variables, rules, strict=True):
        values = variable.values[:, None]
        if not isinstance(rule, list):
            blocks.append(np.where(np.isnan(values), rule, values))
        elif rule:
            blocks.append(
                OneHotEncoder(categories=[rule], handle_unknown="ignore").fit_transform(values)
            )
    if not blocks:
        return np.zeros((len(variables[0].values), 0))
    if len(blocks) < _SPARSE_BELOW * sum(block.shape[1] for block in blocks):
        return sparse.hstack([sparse.csc_array(block) for block in blocks], format="csc")
    return np.vstack([(it.toarray() if sparse.issparse(it) else it).T for it in blocks]).T


def feature_names(variables: Sequence[Variable], rules: Sequence[Rule]) -> list[str]:
    names = []
    for variable, rule in zip(variables, rules, strict=True):
        if isinstance(rule, list):
            names += [f"{variable.name}={level or '(missing)'}" for level in rule]
        else:
            names.append(variable.name)
    return names


def rows_of(variables: Sequence[Variable], rows: np.ndarray) -> list[Variable]:
    return [Variable(variable.name, variable.values[rows]) for variable in variables]
