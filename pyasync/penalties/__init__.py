"""Penalties and constraint sets: the part of the objective that is a sum over blocks."""

from pyasync.penalties._concave import MCP, SCAD
from pyasync.penalties._custom import Custom
from pyasync.penalties._group_l2 import GroupL2
from pyasync.penalties._separable import L1, Box, ElasticNet, NonNegative, Zero
from pyasync.penalties._sets import Ball, Simplex
from pyasync.penalties._sparse_group import SparseGroup

__all__ = [
    "L1",
    "MCP",
    "SCAD",
    "Ball",
    "Box",
    "Custom",
    "ElasticNet",
    "GroupL2",
    "NonNegative",
    "Simplex",
    "SparseGroup",
    "Zero",
]
