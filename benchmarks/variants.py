"""The same comparison away from the ten problems: other data, strengths, layouts and accuracy."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.problems import TASKS, Task, gaussian


def changed(name: str, **changes: Callable[[Any], Any]) -> Callable[[], Task]:
    def build() -> Task:
        task = TASKS[name]()
        return replace(task, **{key: make(getattr(task, key)) for key, make in changes.items()})

    return build


def times(name: str, factor: float) -> Callable[[], Task]:
    return changed(name, strength=lambda strength: factor * strength)


VARIANTS: dict[str, Callable[[], Task]] = {
    "lasso, 500 × 40000, seed 7": lambda: gaussian("lasso", 500, 40000, 7, 5e-2),
    "lasso, 8000 × 3000, seed 8": lambda: gaussian("lasso", 8000, 3000, 8, 1e-2),
    "lasso-gauss, alpha × 10": times("lasso-gauss", 10),
    "lasso-gauss, alpha / 10": times("lasso-gauss", 0.1),
    "lasso-gauss, float32": changed("lasso-gauss", X=lambda X: X.astype(np.float32)),
    "lasso-gauss, C order": changed("lasso-gauss", X=np.ascontiguousarray),
    "lasso-gauss, to 1e-10": TASKS["lasso-gauss"],
    "lasso-images-tall, C order": changed("lasso-images-tall", X=np.ascontiguousarray),
    "lasso-images-wide, intercept": changed("lasso-images-wide", intercept=lambda _: True),
    "lasso-text, alpha × 10": times("lasso-text", 10),
    "lasso-text, alpha / 10": times("lasso-text", 0.1),
    "lasso-text, CSR, intercept": changed(
        "lasso-text", X=lambda X: X.tocsr(), intercept=lambda _: True
    ),
    "group-gauss, alpha × 10": times("group-gauss", 10),
    "logistic-images, alpha / 10": times("logistic-images", 0.1),
    "logistic-images, intercept": changed("logistic-images", intercept=lambda _: True),
    "logistic-text, CSR": changed("logistic-text", X=lambda X: X.tocsr()),
    "svm-text, C / 10": times("svm-text", 0.1),
}
ACCURACY = {"lasso-gauss, to 1e-10": 1e-10}
