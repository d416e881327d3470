"""One array in NumPy's npy format, from a stream that may be damaged. Nothing is unpickled."""

import math
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from pyasync._inputs.limits import check_bytes


def read_npy(stream: IO[bytes]) -> np.ndarray:
    """An array whose header has been checked before any memory is set aside for it."""
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise ValueError(
            "the array holds Python objects, and loading those could run code; save it after "
            ".astype(float), or .astype(str) for labels"
        )
    check_bytes(math.prod(shape) * max(dtype.itemsize, 1), f"an array of shape {shape}")
    stream.seek(0)
    try:
        array = npy.read_array(stream, allow_pickle=False)
    except (ValueError, OverflowError, TypeError) as error:
        raise ValueError(f"the array is damaged or cut short ({error})") from None
    check_end(stream)
    return array


def check_end(stream: IO[bytes]) -> None:
    # Reading to the end is also what makes a decompressor verify its checksum.
    if stream.read(1):
        raise ValueError("more data follows the array; save several arrays with numpy.savez")


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the entries are stored by column, and their type."""
    try:
        old = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, by_column, dtype = read(stream)
    except (ValueError, SyntaxError, TypeError, IndexError, TokenError):
        raise ValueError("the array's header is damaged") from None
    if any(length < 0 for length in shape):
        raise ValueError(f"the array's header is damaged: its shape is {shape}")
    return shape, by_column, dtype
