"""Methods: an update rule and its step rule."""

from pyasync.methods._auto import Auto
from pyasync.methods._inertial import Inertial

__all__ = [
    "Auto",
    "Inertial",
]
