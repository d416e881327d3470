"""The command line's file formats. Nothing here is public API."""

from pyasync.io._data import Data
from pyasync.io._read import read_data

__all__ = ["Data", "read_data"]
