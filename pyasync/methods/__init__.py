"""Methods: an update rule and its step rule."""

from pyasync.methods._auto import Auto

__all__ = [
    "Auto",
]
