"""Train All-CNN on CIFAR-10 with asynchronous workers. It needs the `torch` extra.

    python examples/all_cnn.py FOLDER [--workers 2] [--epochs 10]

FOLDER holds the binary version of CIFAR-10 (Krizhevsky, Nair and Hinton): data_batch_1.bin to
data_batch_5.bin, and test_batch.bin.
"""

from pathlib import Path

from training import main

from pyasync._experiments.images import read_cifar10
from pyasync._experiments.networks import Data, all_cnn, pictures


def load_cifar10(folder: Path) -> tuple[Data, Data]:
    train, test = read_cifar10(folder)
    return pictures(*train), pictures(*test)


if __name__ == "__main__":
    # The step and the minibatch are those of Xu, Xu, Yan and Chen.
    main(__doc__, all_cnn, load_cifar10, alpha=0.005, batch_size=100)
