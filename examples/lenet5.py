"""Train LeNet5 on MNIST with asynchronous workers. It needs the `torch` extra.

    python examples/lenet5.py FOLDER [--workers 2] [--epochs 10]

FOLDER holds the four files of MNIST (LeCun, Cortes and Burges), gzipped or not:
train-images-idx3-ubyte, train-labels-idx1-ubyte, t10k-images-idx3-ubyte, t10k-labels-idx1-ubyte.
"""

from pathlib import Path

from training import main

from pyasync._experiments.images import read_mnist
from pyasync._experiments.networks import Data, digits, lenet5


def load_mnist(folder: Path) -> tuple[Data, Data]:
    train, test = read_mnist(folder)
    return digits(*train), digits(*test)


if __name__ == "__main__":
    # The step and the minibatch are those of Xu, Xu, Yan and Chen.
    main(__doc__, lenet5, load_mnist, alpha=0.001, batch_size=40)
