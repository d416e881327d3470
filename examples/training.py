"""The command line that lenet5.py and all_cnn.py share."""

import argparse
from collections.abc import Callable
from pathlib import Path

import torch

from pyasync import Problem, executors, losses, methods, solve

Data = tuple[torch.Tensor, torch.Tensor]


@torch.no_grad()
def accuracy(network: torch.nn.Module, data: Data) -> float:
    guesses = torch.cat([network(images).argmax(1) for images in data[0].split(200)])
    return (guesses == data[1]).double().mean().item()


def main(
    description: str,
    build: Callable[[], torch.nn.Module],
    load: Callable[[Path], tuple[Data, Data]],
    alpha: float,
    batch_size: int,
) -> None:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=description, formatter_class=layout)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, help="default: every core")
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--alpha", type=float, default=alpha)
    parser.add_argument("--beta", type=float, default=0.9)
    options = parser.parse_args()

    torch.manual_seed(0)
    network = build()
    try:
        train, test = load(options.folder)
        problem = Problem(losses.Torch(network, torch.nn.CrossEntropyLoss(), train))
        method = methods.Inertial(options.alpha, options.beta, batch_size)
        on = executors.Threads(options.workers)
        result = solve(problem, method, on, tol=0, max_epochs=options.epochs, progress=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(result)
    print(f"held-out accuracy {accuracy(network, test):.2%}")
