"""Train LeNet5 on MNIST with asynchronous workers. It needs the `torch` extra.

    python examples/lenet5.py FOLDER [--workers 2] [--epochs 10]

FOLDER holds the four files of MNIST (LeCun, Cortes and Burges), gzipped or not:
train-images-idx3-ubyte, train-labels-idx1-ubyte, t10k-images-idx3-ubyte, t10k-labels-idx1-ubyte.
"""

import gzip
from pathlib import Path

import numpy as np
import torch
from torch import nn
from training import Data, main


def lenet5() -> nn.Module:
    """Two convolutions, each with max pooling, and three dense layers."""
    return nn.Sequential(
        *(nn.Conv2d(1, 6, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(6, 16, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()),
        *(nn.Linear(400, 120), nn.ReLU(), nn.Linear(120, 84), nn.ReLU(), nn.Linear(84, 10)),
    )


def digits(pixels: np.ndarray, labels: np.ndarray) -> Data:
    """Standardised images, from pixels of 0 to 255."""
    images = torch.tensor(pixels, dtype=torch.float32).reshape(-1, 1, 28, 28)
    return (images / 255 - 0.1307) / 0.3081, torch.tensor(labels, dtype=torch.int64)


def read_idx(path: Path) -> np.ndarray:
    zipped = path.with_suffix(".gz")
    raw = gzip.decompress(zipped.read_bytes()) if zipped.exists() else path.read_bytes()
    start = 16 if "images" in path.name else 8
    if len(raw) < start or len(raw) != start + np.frombuffer(raw[4:start], ">u4").prod():
        raise ValueError(f"{path} is not a whole file of MNIST")
    return np.frombuffer(raw, np.uint8, offset=start)


def load_mnist(folder: Path) -> tuple[Data, Data]:
    def part(name: str) -> Data:
        pixels = read_idx(folder / f"{name}-images-idx3-ubyte")
        return digits(pixels, read_idx(folder / f"{name}-labels-idx1-ubyte"))

    return part("train"), part("t10k")


if __name__ == "__main__":
    # The step and the minibatch are those of Xu, Xu, Yan and Chen.
    main(__doc__, lenet5, load_mnist, alpha=0.001, batch_size=40)
