"""A fitted model as `solve` reports it: on the terminal, as JSON, as a table and as a file."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pyasync.cli._models import MODELS, Task
from pyasync.cli._terminal import print_table
from pyasync.io import Data, StoredModel

_SHOWN_FEATURES = 20
_SHOWN_COLUMNS = 6


def plain_labels(labels: np.ndarray) -> list[Any]:
    """Labels as Python values, with whole numbers written as the file is likely to have them."""
    return [
        int(label) if isinstance(label, float) and label.is_integer() else label
        for label in labels.tolist()
    ]


def describe_delays(delays: Any) -> dict[str, float]:
    return {"mean": delays.T, "max": delays.tau}


@dataclass(frozen=True)
class Fitted:
    model: str
    parameters: dict[str, Any]
    estimator: Any
    data: Data
    seconds: float

    @property
    def _results(self) -> list[Any]:
        """One result, or one for each class against the rest."""
        result = self.estimator.result_
        return result if isinstance(result, list) else [result]

    @property
    def status(self) -> str:
        misses = (result.status for result in self._results if result.status != "converged")
        return next(misses, "converged")

    @property
    def _classes(self) -> list[Any] | None:
        is_classifier = MODELS[self.model].task is Task.CLASSIFICATION
        return plain_labels(self.estimator.classes_) if is_classifier else None

    def _arrays(self) -> dict[str, np.ndarray]:
        names = MODELS[self.model].arrays
        return {name: np.asarray(getattr(self.estimator, name), dtype=float) for name in names}

    def _weights(self) -> tuple[list[str], np.ndarray, np.ndarray | None]:
        """Titles, a row of weights for each title, and an intercept for each if there is one."""
        arrays = self._arrays()
        if "components_" in arrays:
            rows = arrays["components_"]
            return [f"component {count + 1}" for count in range(len(rows))], rows, None
        rows = np.atleast_2d(arrays["coef_"])
        titles = ["coef"] if len(rows) == 1 else [f"class {name}" for name in self._classes or ()]
        titles = self.parameters.get("tasks", titles)
        intercept = arrays.get("intercept_")
        return titles, rows, None if intercept is None else np.broadcast_to(intercept, len(rows))

    def _feature(self, column: int) -> str | int:
        """A feature's name, or its number: the file's own index for LIBSVM, else from 1."""
        if self.data.feature_names:
            return self.data.feature_names[column]
        return column + (1 if self.data.index_base is None else self.data.index_base)

    def _run(self) -> dict[str, Any]:
        results = self._results
        gaps = [result.gap for result in results]
        longest = max(results, key=lambda result: result.epochs)
        return {
            "status": self.status,
            "objective": sum(result.objective for result in results),
            "gap": None if None in gaps else sum(gaps),
            "stationarity": max(result.stationarity for result in results),
            "epochs": longest.epochs,
            "seconds": self.seconds,
            "delays": describe_delays(longest.delays),
            "guarantee": asdict(longest.guarantee),
        }

    def document(self) -> dict[str, Any]:
        rows, columns = self.data.X.shape
        document = {"model": self.model, "n_samples": rows, "n_features": columns, **self._run()}
        document["feature_names"] = self.data.feature_names
        if self._classes is not None:
            document["classes"] = self._classes
        if "tasks" in self.parameters:
            document["targets"] = self.parameters["tasks"]
        _, weights, intercepts = self._weights()
        if MODELS[self.model].task is Task.FACTORISATION:
            return document | {"components": weights}
        pick = 0 if len(weights) == 1 and "targets" not in document else slice(None)
        intercept = None if intercepts is None else intercepts[pick]
        return document | {"coef": weights[pick], "intercept": intercept}

    def coefficient_table(self) -> tuple[list[str], Iterator[list[Any]]]:
        titles, weights, intercepts = self._weights()

        def rows() -> Iterator[list[Any]]:
            for column, values in enumerate(weights.T):
                yield [self._feature(column), *values.tolist()]
            if intercepts is not None:
                yield ["(intercept)", *intercepts.tolist()]

        return ["feature", *titles], rows()

    def stored(self) -> StoredModel:
        return StoredModel(
            model=self.model,
            parameters=self.parameters,
            n_features=self.data.X.shape[1],
            feature_names=self.data.feature_names,
            index_base=self.data.index_base,
            classes=self._classes,
            arrays=self._arrays(),
        )

    def print(self) -> None:
        run = self._run()
        rows, columns = self.data.X.shape
        measure = "stationarity" if run["gap"] is None else "gap"
        summary = [(name, run[name]) for name in ("status", "objective", measure, "epochs")]
        summary.append(("time", f"{self.seconds:.3g} s"))
        summary.append(("delays", "mean {mean:.3g}, max {max}".format(**run["delays"])))
        if self._classes is not None and len(self._classes) == 2:
            summary.append(("positive class", self._classes[1]))
        print_table(summary, title=f"{self.model} on {rows:,} rows and {columns:,} features")
        print()
        self._print_weights()

    def _print_weights(self) -> None:
        titles, weights, intercepts = self._weights()
        sizes = np.abs(weights).max(axis=0)
        nonzero = np.count_nonzero(sizes)
        largest = np.argsort(-sizes, kind="stable")[: min(nonzero, _SHOWN_FEATURES)]
        table = [
            [self._feature(column), *weights[:, column].tolist()] for column in largest.tolist()
        ]
        if intercepts is not None:
            table.append(["(intercept)", *intercepts.tolist()])
        title = f"{nonzero:,} of {len(sizes):,} features are in use"
        if nonzero > _SHOWN_FEATURES or len(titles) > _SHOWN_COLUMNS:
            title += " (--output writes all; here are some of the largest)"
        shown = slice(1 + _SHOWN_COLUMNS)
        print_table([row[shown] for row in table], ["feature", *titles][shown], title)
