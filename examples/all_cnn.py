"""Train All-CNN on CIFAR-10 with asynchronous workers. It needs the `torch` extra.

    python examples/all_cnn.py FOLDER [--workers 2] [--epochs 10]

FOLDER holds the binary version of CIFAR-10 (Krizhevsky, Nair and Hinton): data_batch_1.bin to
data_batch_5.bin, and test_batch.bin.
"""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from training import Data, main

RECORD = 1 + 3 * 32 * 32


def all_cnn(width: int = 96) -> nn.Module:
    """All-CNN-C of Springenberg et al., without dropout: nine convolutions and an average."""
    convolutions = [
        nn.Conv2d(3, width, 3, padding=1),
        nn.Conv2d(width, width, 3, padding=1),
        nn.Conv2d(width, width, 3, padding=1, stride=2),
        nn.Conv2d(width, 2 * width, 3, padding=1),
        nn.Conv2d(2 * width, 2 * width, 3, padding=1),
        nn.Conv2d(2 * width, 2 * width, 3, padding=1, stride=2),
        nn.Conv2d(2 * width, 2 * width, 3),
        nn.Conv2d(2 * width, 2 * width, 1),
        nn.Conv2d(2 * width, 10, 1),
    ]
    layers: list[nn.Module] = []
    for convolution in convolutions:
        # With torch's default weights the signal dies out over nine layers.
        nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
        layers += [convolution, nn.ReLU()]
    return nn.Sequential(*layers[:-1], nn.AdaptiveAvgPool2d(1), nn.Flatten())


def pictures(pixels: np.ndarray, labels: np.ndarray) -> Data:
    """Centred images, from pixels of 0 to 255 of shape (images, colours, height, width)."""
    images = torch.tensor(pixels, dtype=torch.float32)
    return images.div_(127.5).sub_(1), torch.tensor(labels, dtype=torch.int64)


def read_batch(path: Path) -> np.ndarray:
    raw = np.fromfile(path, np.uint8)
    if not raw.size or raw.size % RECORD or raw[::RECORD].max() > 9:
        raise ValueError(f"{path} is not a whole batch of CIFAR-10's binary version")
    return raw.reshape(-1, RECORD)


def load_cifar10(folder: Path) -> tuple[Data, Data]:
    def part(*names: str) -> Data:
        records = np.concatenate([read_batch(folder / f"{name}.bin") for name in names])
        return pictures(records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0])

    return part(*(f"data_batch_{number}" for number in range(1, 6))), part("test_batch")


if __name__ == "__main__":
    # The step and the minibatch are those of Xu, Xu, Yan and Chen.
    main(__doc__, all_cnn, load_cifar10, alpha=0.005, batch_size=100)
