"""A saved model, brought back as its estimator and matched to new data."""

import warnings
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pyasync.cli._fitted import plain_labels
from pyasync.cli._models import BY_DEVIANCE, MODELS, Task, make_estimator
from pyasync.cli._options import Reading
from pyasync.cli._roles import assign, columns_of, first_task, of_estimator
from pyasync.io import Data, StoredModel, listing, load_model, read_data


class SavedModel:
    def __init__(self, path: Path) -> None:
        self._stored = stored = load_model(path)
        if stored.model not in MODELS:
            raise ValueError(f"{path}: this pyasync has no model {stored.model!r}; upgrade it")
        self._task = MODELS[stored.model].task
        try:
            self._estimator = _restore(stored)
            self._preparation = None
            if stored.preparation is not None:
                from pyasync._tabular.preparation import Preparation

                self._preparation = Preparation.restore(stored.preparation, stored.n_features)
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"{path}: the model is damaged ({error})") from None

    def predict(self, file: Path, reading: Reading) -> dict[str, Any]:
        """What `predict --json` prints."""
        if self._preparation is None:
            return self._apply(*self._read(file, reading))

        from pyasync._tabular.target import values_of, without_total
        from pyasync.io._frame import read_frame

        if reading.target_file is not None:
            raise ValueError("a model from `pyasync fit` takes its target from the table itself")
        columns, identifiers = self._preparation.columns, self._preparation.identifiers
        names, spelt = (
            [it.name for it in columns],
            [it.name for it in columns if it.kind == "category"],
        )
        frame = read_frame(
            file,
            [*spelt, *identifiers],
            **vars(reading),
            feature_names=names,
            likely_target=self._stored.target,
        )
        X = self._preparation.apply(frame.features)
        document = self._apply(Data(X), {})
        if frame.target is not None and frame.target.present.any():
            try:
                rows, y = values_of(without_total(frame.target), self._task.has_labels)
                document["score"] = self._apply(Data(X[rows], y), {})["score"]
            except ValueError as error:
                warnings.warn(f"{file}: no score, since {error}", stacklevel=1)
        found = filter(None, map(frame.find, identifiers))
        return document | {"identifiers": {cells.name: cells.as_written() for cells in found}}

    def _read(self, file: Path, reading: Reading) -> tuple[Data, dict[str, Any]]:
        """The file's data in the model's columns, and any offset or strata."""
        stored, has_target = self._stored, reading.target or reading.target_file
        if reading.index_base is None:
            reading = replace(reading, index_base=stored.index_base)
        roles = {
            role: it for role, it in stored.parameters.items() if has_target or role == "offset"
        }
        if "tasks" in roles:
            reading, roles["tasks"] = first_task(reading)
            if len(roles["tasks"]) != len(tasks := stored.parameters["tasks"]):
                raise ValueError(f"--target must list a column for each of {listing(tasks)}")
        names = stored.feature_names and list(
            chain(stored.feature_names, *columns_of(roles).values())
        )
        is_single = self._task in (Task.REGRESSION, Task.CLASSIFICATION)
        settings = {"feature_names": names, "likely_target": stored.target if is_single else None}
        data = read_data(file, **vars(reading), labels=self._task.has_labels, **settings)
        data, keywords = assign(data, roles)
        rows, columns = data.X.shape
        if data.index_base is not None:
            # A LIBSVM file does not say how wide it is.
            if columns > stored.n_features:
                warnings.warn(f"{file}: ignored features that the model never saw", stacklevel=1)
            data.X.resize((rows, stored.n_features))
        elif columns != stored.n_features:
            advice = "; leave out others with --target or --drop" * (columns > stored.n_features)
            raise ValueError(
                f"{file} has {columns:,} features, and the model has {stored.n_features:,}{advice}"
            )
        if stored.feature_names and not data.feature_names:
            warnings.warn(f"{file}: no column names, so taken in the model's order", stacklevel=1)
        return data, keywords

    def _apply(self, data: Data, keywords: dict[str, Any]) -> dict[str, Any]:
        estimator = self._estimator
        document: dict[str, Any] = {"model": self._stored.model}
        if self._task is Task.FACTORISATION:
            return document | {"weights": estimator.transform(data.X).tolist()}
        predictions = estimator.predict(data.X, **{} if self._task is Task.SURVIVAL else keywords)
        if self._task is Task.CLASSIFICATION:
            document |= {"predictions": plain_labels(predictions), "classes": self._stored.classes}
            if hasattr(estimator, "predict_proba"):
                document["probabilities"] = estimator.predict_proba(data.X).tolist()
        else:
            document["predictions"] = predictions.tolist()
        if self._task is Task.MULTITASK:
            document["targets"] = self._stored.parameters["tasks"]
        if data.y is not None and self._task is Task.SURVIVAL:
            document["score"] = {"concordance": estimator.score(data.X, data.y, **keywords)}
        elif data.y is not None:
            document["score"] = self._score(data.y, predictions)
            if self._stored.model in BY_DEVIANCE:
                document["score"]["d2"] = estimator.score(data.X, data.y, **keywords)
        return document

    def _score(self, y: np.ndarray, predictions: np.ndarray) -> dict[str, float]:
        if self._task is Task.CLASSIFICATION:
            # As text, since a file that holds only some of the classes may read as numbers.
            pairs = zip(plain_labels(y), plain_labels(predictions), strict=True)
            return {"accuracy": float(np.mean([str(a) == str(b) for a, b in pairs]))}
        error, spread = float(np.mean((y - predictions) ** 2)), float(y.var(axis=0).mean())
        return {"rmse": error**0.5, "r2": 1 - error / spread if spread else np.nan}

    def table(self, document: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
        """The header and the rows of `predict --output`."""
        header, rows = self._predictions(document)
        identifiers = document.get("identifiers", {})
        pairs = zip(*identifiers.values(), rows, strict=True)
        return [*identifiers, *header], [[*keys, *row] for *keys, row in pairs]

    def _predictions(self, document: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
        if rows := document.get("weights"):
            return [f"component {count + 1}" for count in range(len(rows[0]))], rows
        if "targets" in document:
            return document["targets"], document["predictions"]
        if "probabilities" not in document:
            title = "log risk" if self._task is Task.SURVIVAL else "prediction"
            return [title], [[value] for value in document["predictions"]]
        pairs = zip(document["predictions"], document["probabilities"], strict=True)
        header = ["prediction", *(f"P({name})" for name in document["classes"])]
        return header, [[label, *shares] for label, shares in pairs]


def _restore(stored: StoredModel) -> Any:
    model, arrays = MODELS[stored.model], stored.arrays
    if arrays.keys() != set(model.arrays):
        raise ValueError(f"it should hold {', '.join(model.arrays)}")
    estimator = make_estimator(stored.model, of_estimator(stored.parameters))
    named = columns_of(stored.parameters).values()
    if not all(isinstance(name, str) and stored.feature_names for name in chain(*named)):
        raise ValueError("a column has no name")
    leading: tuple[int, ...] = ()
    if model.task is Task.CLASSIFICATION:
        if stored.classes is None or len(stored.classes) < 2:
            raise ValueError("it has no classes")
        estimator.classes_ = np.array(stored.classes, dtype=object)
        leading = (1 if len(stored.classes) == 2 else len(stored.classes),)
    elif model.task is Task.MULTITASK:
        tasks = stored.parameters.get("tasks")
        if not (isinstance(tasks, list) and tasks and isinstance(tasks[0], str)):
            raise ValueError("it has no targets")
        leading = (len(tasks),)
    elif model.task is Task.SURVIVAL:
        estimator.intercept_ = 0.0
    elif model.task is Task.FACTORISATION:
        estimator.n_components_ = len(arrays["components_"])
        leading = (estimator.n_components_,)
    for name, array in arrays.items():
        shapes = [(), leading] if name == "intercept_" else [(*leading, stored.n_features)]
        if array.shape not in shapes:
            raise ValueError(f"{name} has shape {array.shape}")
        setattr(estimator, name, array)
    estimator.n_features_in_ = stored.n_features
    return estimator
