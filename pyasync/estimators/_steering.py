"""Arguments that only steer scikit-learn's least-squares solver: checked, and then of no effect."""

from typing import Any

import numpy as np

from pyasync._inputs.checks import option
from pyasync.estimators._inputs import flag


def check_steering(precompute: Any, copy_X: object, selection: object) -> None:
    if isinstance(precompute, str):
        option("precompute", precompute, "auto", otherwise="True, False, a Gram matrix")
    elif not isinstance(precompute, bool | np.bool_ | None):
        shape = np.shape(precompute)
        if len(shape) != 2 or shape[0] != shape[1]:
            found = f"an array of shape {shape}" if shape else repr(precompute)
            raise ValueError(
                f"precompute must be True, False, a Gram matrix or 'auto', got {found}"
            )
    flag("copy_X", copy_X)
    option("selection", selection, "cyclic", "random")
