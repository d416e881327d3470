"""Sizes above which an input is taken for a mistake, and refused before anything is allocated."""

MAX_DIMENSION = 2**31 - 1
"""Rows, columns or variables. The number of stored entries has no limit but memory."""

MAX_THREADS = 4096

MAX_SIMULATED_DELAY = 10_000_000


def check_dimension(name: str, size: int) -> None:
    if size > MAX_DIMENSION:
        raise ValueError(f"{name} is {size:,}, above the limit of {MAX_DIMENSION:,}")
