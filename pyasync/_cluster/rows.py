"""When the ranks can keep the rows of a loss to themselves, and each one's part of that loss."""

from typing import Any

import numpy as np

from pyasync._spec import MatrixSpec

_BY_ROW = ("targets", "labels", "weights", "offset")


def can_stay(loss: Any, penalty: Any, has_small_gram: bool) -> bool:
    """Whether the engine needs only sums over the rows, of a size that does not grow with them.

    Cox's loss couples the rows, and a dual has a variable for each. A Hessian that is too large
    to add up, such as that of many classes, stays only under a ridge, which needs just products.
    """
    if loss["kind"] == "multinomial":
        return _is_ridge(penalty)
    if loss["kind"] == "multitask":
        return has_small_gram
    is_by_row = "matrix" in loss and loss.get("linear", True) is None
    return is_by_row and (has_small_gram or _is_ridge(penalty))


def _is_ridge(penalty: Any) -> bool:
    if penalty["kind"] != "separable" or np.any(penalty["l1"]):
        return False
    return not any(np.isfinite(penalty[side]).any() for side in ("lower", "upper"))


def terms_of(loss: Any, rows: slice) -> dict[str, Any]:
    """The description of the loss of some `rows`, but for the entries of its matrix."""
    if loss["kind"] == "multitask":
        targets = loss["targets"].reshape(loss["tasks"], -1)[:, rows].ravel()
        return dict(loss, each=terms_of(loss["each"], rows), targets=targets)
    terms = {key: it[rows] if key in _BY_ROW and np.ndim(it) else it for key, it in loss.items()}
    return terms | {"matrix": {"constant_column": loss["matrix"].get("constant_column")}}


def with_shard(terms: Any, shard: MatrixSpec, peers: Any) -> Any:
    if terms["kind"] == "multitask":
        return terms | {"each": with_shard(terms["each"], shard, peers), "peers": peers}
    return terms | {"matrix": shard | terms["matrix"], "peers": peers}
