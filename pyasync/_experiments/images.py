"""MNIST (LeCun, Cortes and Burges) and CIFAR-10 (Krizhevsky, Nair and Hinton), from a folder."""

import gzip
import math
import zlib
from pathlib import Path

import numpy as np

Images = tuple[np.ndarray, np.ndarray]
"""Pixels of 0 to 255, and labels."""

_RECORD = 1 + 3 * 32 * 32


def read_mnist(folder: Path) -> tuple[Images, Images]:
    """The training and the test set, from the four idx files, gzipped or not."""

    def part(name: str) -> Images:
        pixels = _read_idx(folder / f"{name}-images-idx3-ubyte", (28, 28))
        labels = _read_idx(folder / f"{name}-labels-idx1-ubyte", ())
        if len(pixels) != len(labels) or not len(labels) or labels.max() > 9:
            raise ValueError(f"the {name} files in {folder} do not hold one digit for each image")
        return pixels, labels

    return part("train"), part("t10k")


def read_cifar10(folder: Path) -> tuple[Images, Images]:
    """The training and the test set, from the six files of the binary version."""

    def part(*names: str) -> Images:
        records = np.concatenate([_read_records(folder / f"{name}.bin") for name in names])
        return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0]

    return part(*(f"data_batch_{number}" for number in range(1, 6))), part("test_batch")


def _read_idx(path: Path, item_shape: tuple[int, ...]) -> np.ndarray:
    zipped = path.with_name(f"{path.name}.gz")
    try:
        raw = gzip.decompress(zipped.read_bytes()) if zipped.exists() else path.read_bytes()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{zipped} is damaged: {error}") from None
    count, header = int.from_bytes(raw[4:8], "big"), 8 + 4 * len(item_shape)
    known = raw[:4] == bytes([0, 0, 8, 1 + len(item_shape)])
    if not known or len(raw) != header + count * math.prod(item_shape):
        raise ValueError(f"{path} is not a whole file of MNIST")
    return np.frombuffer(raw, np.uint8, offset=header).reshape(count, *item_shape)


def _read_records(path: Path) -> np.ndarray:
    raw = np.fromfile(path, np.uint8)
    if not raw.size or raw.size % _RECORD or raw[::_RECORD].max() > 9:
        raise ValueError(f"{path} is not a whole batch of CIFAR-10's binary version")
    return raw.reshape(-1, _RECORD)
