"""Columns that are neither features nor the one target: offsets, events, strata, further tasks.

A model's parameters name them, under the keys of `ROLES`.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyasync.cli._options import Reading

if TYPE_CHECKING:
    from pyasync.io import Data

ROLES = {"offset": "--offset", "event": "--event", "strata": "--strata", "tasks": "--target"}


def first_task(reading: Reading) -> tuple[Reading, list[str]]:
    """For a reader, which takes one target; and all that `--target` lists."""
    if reading.target is None:
        return reading, []
    tasks = reading.target.split(",")
    return replace(reading, target=tasks[0]), tasks


def of_estimator(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if name not in ROLES}


def columns_of(roles: dict[str, Any]) -> dict[str, list[str]]:
    """Those that a reader takes for features."""
    given = {role: roles[role] for role in ROLES if role in roles}
    named = {role: it[1:] if role == "tasks" else [it] for role, it in given.items()}
    return {role: names for role, names in named.items() if names}


def assign(data: "Data", roles: dict[str, Any]) -> tuple["Data", dict[str, Any]]:
    """The features and the whole target, and the further keywords of `fit` or `score`."""
    import numpy as np

    from pyasync.io import split_off

    keywords: dict[str, Any] = {}
    targets: list[Any] = [data.y]
    for role, names in columns_of(roles).items():
        data, values = split_off(data, names, ROLES[role])
        if role in ("event", "tasks"):
            targets.append(values)
        else:
            keywords[role] = values[:, 0]
    if "event" in roles or "tasks" in roles:
        data = replace(data, y=np.column_stack(targets))
    return data, keywords
