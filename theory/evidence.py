"""How a claim about an expectation is held against runs."""

import numpy as np
from hypothesis import HealthCheck, Phase, settings

# A true inequality is rejected by chance about once in three million comparisons.
STANDARD_ERRORS = 5


def seeded(examples):
    """Hypothesis settings that draw the same examples on every run."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )


def margin(samples):
    """Five standard errors of the mean over runs, which are along the last axis."""
    return STANDARD_ERRORS * samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])


def holds(left, right):
    """Whether E[left] ≤ E[right] at every time, to within the margin of their paired difference."""
    difference = left - right
    rounding = 1e-12 * np.abs(left).mean(axis=-1)
    return bool(np.all(difference.mean(axis=-1) <= margin(difference) + rounding))
