"""The time and memory of reading 100 MB of text, beside the usual reader of each format.

python -m benchmarks.reading
"""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from pyasync.io import read_data
from pyasync.io._frame import read_frame


def read_by_pandas(path: str) -> np.ndarray:
    frame = pd.read_csv(path)
    if "label" in frame:
        del frame["label"]
    return frame.to_numpy()


def read_by_scipy(path: str) -> Any:
    """Compressed along the file's own order, as ours is."""
    return scipy.io.mmread(path, spmatrix=False).asformat("csc" if "column" in path else "csr")


def read_for_fit(path: str) -> list[np.ndarray]:
    return [cells.numbers for cells in read_frame(path, target="label").features]


PEERS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "csv": ("pandas", read_by_pandas),
    "mtx": ("SciPy", read_by_scipy),
    "svm": ("scikit-learn", lambda path: load_svmlight_file(path)[0]),
}
FILES = ("numbers.csv", "labels.csv", "by-row.mtx", "by-column.mtx", "samples.svm")
TURNS = 7


def write(folder: Path) -> None:
    random = np.random.default_rng(0)
    dense = pd.DataFrame(random.standard_normal((110_000, 100)).round(6)).add_prefix("x")
    dense.to_csv(folder / "numbers.csv", index=False)
    labels = random.choice(["yes", "no"], len(dense))
    dense.assign(label=labels).to_csv(folder / "labels.csv", index=False)
    X = sparse.random_array((100_000, 20_000), density=0.002, format="csr", rng=random)
    scipy.io.mmwrite(folder / "by-row.mtx", X[:80_000])
    scipy.io.mmwrite(folder / "by-column.mtx", X[:80_000].tocsc())
    dump_svmlight_file(X, random.integers(0, 2, X.shape[0]), str(folder / "samples.svm"))


def status(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(path: str, reader: str) -> None:
    options = {"target": "label", "labels": True} if path.endswith("labels.csv") else {}
    read = {
        "peer": PEERS[path[-3:]][1],
        "solve": lambda path: read_data(path, **options).X,
        "fit": read_for_fit,
    }[reader]
    before, start = status("VmRSS"), time.perf_counter()
    X = read(path)
    parts = [X.data, X.indices] if sparse.issparse(X) else X if isinstance(X, list) else [X]
    size = sum(part.nbytes for part in parts)
    print(time.perf_counter() - start, (status("VmHWM") - before) / size)


def in_a_process(path: Path, reader: str) -> np.ndarray:
    command = [sys.executable, "-m", __spec__.name, str(path), reader]
    return np.array(subprocess.check_output(command).split(), float)


def main() -> None:
    print("| for | file | peer | time, over the peer's | memory, of the matrix | the peer's |")
    print("| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        for file, ours in [*((it, "solve") for it in FILES), ("labels.csv", "fit")]:
            path, name = Path(folder, file), PEERS[file[-3:]][0]
            turns = [[in_a_process(path, it) for it in (ours, "peer")] for _ in range(TURNS)]
            (seconds, memory), peer = np.median(turns, axis=0)
            figures = f"{seconds / peer[0]:.2f} | {memory:.1f} | {peer[1]:.1f}"
            print(f"| `{ours}` | {file} | {name} | {figures} |")


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
