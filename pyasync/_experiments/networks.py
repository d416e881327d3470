"""The two networks of Xu, Xu, Yan and Chen, for the experiments. Needs torch."""

import numpy as np
import torch
from torch import nn

Data = tuple[torch.Tensor, torch.Tensor]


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


@torch.no_grad()
def accuracy(network: torch.nn.Module, data: Data) -> float:
    guesses = torch.cat([network(images).argmax(1) for images in data[0].split(200)])
    return (guesses == data[1]).double().mean().item()
