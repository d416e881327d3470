"""What cross-validated estimators share: their splitter, its metadata, and any scorer."""

import copy
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping, process_routing

from pyasync._inputs.arrays import Vector
from pyasync._inputs.spread import Spread
from pyasync.estimators._family import Family
from pyasync.estimators._inputs import read_sample_weight
from pyasync.estimators._penalised import Penalised
from pyasync.estimators._responses import Rows
from pyasync.estimators._solver import Fits


class Splitting(BaseEstimator):
    cv: Any
    # It is the splitter that asks for the groups.
    __metadata_request__fit: ClassVar = {"groups": UNUSED}

    def _splits(self, data: Family, metadata: dict[str, Any]) -> Iterator[tuple[Any, Any]]:
        labels = data.response.labels
        splitter = check_cv(self.cv, labels, classifier=is_classifier(self))
        X = np.broadcast_to(0.0, data.X.shape) if isinstance(data.X, Spread) else data.X
        return splitter.split(X, labels, **metadata)

    def get_metadata_routing(self) -> MetadataRouter:
        """What `fit` and `score` take for themselves, and what `fit` passes to the splitter.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
            The routes.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split"):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        return router

    def _for_splitter(
        self, sample_weight: ArrayLike | None, groups: ArrayLike | None, params: dict[str, Any]
    ) -> dict[str, Any]:
        metadata = params if groups is None else params | {"groups": groups}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **metadata)
            return routed["splitter"]["split"] if hasattr(self.cv, "split") else {}
        if params:
            raise TypeError(
                f"{type(self).__name__}.fit takes {', '.join(params)} only for a splitter that "
                "requests it, after sklearn.set_config(enable_metadata_routing=True)"
            )
        return metadata


@dataclass(frozen=True)
class Scoring:
    """Minus a scorer's values, as a `Search`'s judge."""

    scoring: Any
    model: Penalised
    y: Any
    sample_weight: ArrayLike | None

    def __post_init__(self) -> None:
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise TypeError(f"scoring must be a scorer or its name, got {self.scoring!r}")
        get_scorer(self.scoring)

    def __call__(self, data: Family, rows: Rows, fits: Fits) -> Vector:
        scorer, test, model = get_scorer(self.scoring), data.take(rows), copy.copy(self.model)
        y = _safe_indexing(self.y if hasattr(self.y, "iloc") else np.asarray(self.y), rows)
        weights, options = read_sample_weight(self.sample_weight, data.X.shape[0]), {}
        if isinstance(weights, np.ndarray) and _takes_weights(scorer):
            options["sample_weight"] = weights[rows]
            if get_config()["enable_metadata_routing"] and isinstance(self.scoring, str):
                scorer.set_score_request(sample_weight=True)
        model.__dict__.pop("feature_names_in_", None)
        model.n_features_in_, model._scored = data.X.shape[1], test.response
        errors = []
        for coefs, intercepts in zip(*data.models(fits), strict=True):
            model._take(data, coefs, intercepts)
            errors.append(-float(scorer(model, test.X, y, **options)))
        return np.array(errors)


def _takes_weights(scorer: Any) -> bool:
    metric = getattr(scorer, "_score_func", scorer)
    return "sample_weight" in inspect.signature(metric).parameters


def best_of(scores: Vector) -> Any:
    """Where the highest score is along the last axis. One that is NaN never wins."""
    if np.isnan(scores).all(axis=-1).any():
        raise ValueError("the scorer gave NaN for every penalty, on at least one fold")
    return np.nanargmax(scores, axis=-1)
