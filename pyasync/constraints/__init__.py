"""Nonconvex constraints, each of which holds on every block. Convex sets are `penalties`."""

from pyasync.constraints._from_functions import DifferenceOfConvex, Smooth
from pyasync.constraints._outside_ball import OutsideBall

__all__ = [
    "DifferenceOfConvex",
    "OutsideBall",
    "Smooth",
]
