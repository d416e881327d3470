"""What a reader returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Data:
    """A finite two-dimensional matrix, dense or sparse, and what the file says about it."""

    X: Any
    y: np.ndarray | None = None
    feature_names: list[str] | None = None
