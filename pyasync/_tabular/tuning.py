"""Choosing alpha by cross-validation, with the encoding learnt inside each fold."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_softmax, xlogy
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import KFold, StratifiedKFold

from pyasync._tabular.encoding import Rule, encode, feature_names, learn, rows_of
from pyasync._tabular.survey import Variable
from pyasync.estimators._any_path import Path, path

_ALPHAS, _SPAN = 50, 1e-4
"""Steps of a fifth, to where a tall table is hardly penalised."""
_WIDE_SPAN = 1e-2
"""With more features than rows, smaller alphas only interpolate, and slowly."""
_LEAST_LOG_PROBABILITY = -15.0
"""So that a class which a fold never saw costs the same at every alpha, and not infinitely much."""
_LARGEST_LOG_MEAN = 100.0
"""Keeps a far extrapolation's squared error finite."""
_WITH_LOG_LINK = ("poisson", "gamma")


@dataclass(frozen=True)
class Tuned:
    rules: list[Rule]
    feature_names: list[str]
    # The features' standard deviations.
    scales: np.ndarray
    # On all the rows, and the place of the chosen alpha in it.
    path: Path
    best: int
    # The mean held-out deviance, for each alpha and fold.
    errors: np.ndarray
    # R² or accuracy of all the held-out predictions together, and that of a constant's.
    score: float
    constant_score: float


def tune(
    model: str, estimator: Any, variables: Sequence[Variable], y: np.ndarray, folds: int, seed: int
) -> Tuned:
    rules = learn(variables)
    X, names = encode(variables, rules), feature_names(variables, rules)
    if not names:
        raise ValueError("no feature is left: no level of any category occurs twice")
    whole = path(estimator, X, y, _ALPHAS, eps=_SPAN if len(y) > len(names) else _WIDE_SPAN)

    # Where no number is missing, no fold uses what would stand in for one.
    is_full = [it.values.dtype != object and not np.isnan(it.values).any() for it in variables]
    errors, trials, constant = [], [], np.empty_like(y)
    for train, test in _splits(y, model == "logistic", folds, seed):
        known = rows_of(variables, train)
        learnt = [
            rule if fixed else learn([it])[0]
            for it, rule, fixed in zip(known, rules, is_full, strict=True)
        ]
        fits = path(estimator, _padded(encode(known, learnt)), y[train], whole.alphas)
        unseen = _padded(encode(rows_of(variables, test), learnt))
        scores = (
            unseen @ coef.T + shift for coef, shift in zip(fits.coefs, fits.intercepts, strict=True)
        )
        judged = [_judge(model, score, y[train], y[test]) for score in scores]
        errors.append([error for error, _ in judged])
        trials.append((test, [predictions for _, predictions in judged]))
        constant[test] = _commonest(y[train]) if model == "logistic" else y[train].mean()

    best = int(np.argmin(np.mean(errors, axis=0)))
    held_out = np.empty_like(y)
    for test, predictions in trials:
        held_out[test] = predictions[best]
    score = accuracy_score if model == "logistic" else r2_score
    return Tuned(
        rules,
        names,
        _scales(X),
        replace(whole, _names=names),
        best,
        np.transpose(errors),
        float(score(y, held_out)),
        float(score(y, constant)),
    )


def _splits(y: np.ndarray, are_classes: bool, folds: int, seed: int) -> list[Any]:
    most = np.bincount(y).max() if are_classes else len(y) // 2
    if folds > most:
        raise ValueError(
            f"{len(y)} rows with a target are too few for {folds} folds; lower --folds"
        )
    splitter = (StratifiedKFold if are_classes else KFold)(folds, shuffle=True, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        return list(splitter.split(y, y))


def _padded(X: Any) -> Any:
    """A fold may be left with no feature, and is then fitted by its intercept."""
    return X if X.shape[1] else np.zeros((X.shape[0], 1))


def _judge(
    model: str, score: np.ndarray, trained: np.ndarray, y: np.ndarray
) -> tuple[float, np.ndarray]:
    """The mean deviance and the predictions, from the linear predictor."""
    if model == "logistic":
        classes = np.flatnonzero(np.bincount(trained))
        score = np.hstack([np.zeros_like(score), score]) if len(classes) == 2 else score
        places = np.searchsorted(classes, y).clip(max=len(classes) - 1)
        logs = np.where(
            classes[places] == y, log_softmax(score, axis=1)[np.arange(len(y)), places], -np.inf
        )
        return -2 * np.maximum(logs, _LEAST_LOG_PROBABILITY).mean(), classes[score.argmax(axis=1)]
    if model not in _WITH_LOG_LINK:
        return np.mean((y - score) ** 2), score
    mean = np.exp(score.clip(-_LARGEST_LOG_MEAN, _LARGEST_LOG_MEAN))
    halves = (
        xlogy(y, y / mean) - y + mean if model == "poisson" else np.log(mean / y) + y / mean - 1
    )
    return 2 * halves.mean(), mean


def _commonest(y: np.ndarray) -> int:
    return int(np.bincount(y).argmax())


def _scales(X: Any) -> np.ndarray:
    from sklearn.preprocessing import StandardScaler

    return np.sqrt(StandardScaler(with_mean=False).fit(X).var_)
