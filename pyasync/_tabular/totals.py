"""The row of totals that a spreadsheet often ends in."""

import numpy as np

_ROUNDING = 1e-3
"""A sheet adds the exact values, and exports rounded ones."""


def ends_in_total(values: np.ndarray) -> bool:
    """A last value that hardly exceeds the others could be their sum by chance, and is none."""
    last, others = values[-1], np.nan_to_num(values[:-1])
    is_far_out = abs(last) > 2 * np.abs(others).max(initial=0)
    return bool(is_far_out and abs(last - others.sum()) <= _ROUNDING * abs(last))
