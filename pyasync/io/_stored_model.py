"""The file of `fit --save` and `solve --save`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyasync._storage import archive

_FORMAT, _VERSION = "pyasync-model", 2


@dataclass(frozen=True)
class StoredModel:
    model: str
    parameters: dict[str, Any]
    n_features: int
    feature_names: list[str] | None
    index_base: int | None
    classes: list[Any] | None
    # The estimator's fitted arrays, under their attributes' names.
    arrays: dict[str, np.ndarray]
    # Version 1 has neither: the name of the target's column, and how `fit` made the features.
    target: str | None = None
    preparation: dict[str, Any] | None = None


def save_model(path: Path, stored: StoredModel) -> None:
    header = {name: value for name, value in vars(stored).items() if name != "arrays"}
    archive.write(path, _FORMAT, _VERSION, header, stored.arrays)


def load_model(path: Path) -> StoredModel:
    with archive.read(path, _FORMAT, _VERSION) as (header, arrays):
        del header["format"], header["version"]
        stored = StoredModel(**header, arrays=dict(arrays))
        if not _is_sound(stored):
            raise ValueError("a field has the wrong type, or a value is not finite")
        return stored


def _is_sound(stored: StoredModel) -> bool:
    def is_list_of(kind: Any, items: Any) -> bool:
        return isinstance(items, list) and all(isinstance(item, kind) for item in items)

    names = stored.feature_names
    return (
        isinstance(stored.model, str)
        and isinstance(stored.parameters, dict)
        and isinstance(stored.n_features, int)
        and isinstance(stored.target, str | None)
        and isinstance(stored.preparation, dict | None)
        and stored.index_base in (None, 0, 1)
        and (names is None or (is_list_of(str, names) and len(names) == stored.n_features))
        and (stored.classes is None or is_list_of(str | int | float, stored.classes))
        and all(a.dtype.kind == "f" and np.isfinite(a).all() for a in stored.arrays.values())
    )
