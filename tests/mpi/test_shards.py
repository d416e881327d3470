"""Reading one rank's share of a file."""

import gzip
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from pyasync.io import _source, _window, read_data, read_shard

random = np.random.default_rng(0)
X = random.integers(1, 9, (41, 10)) * (random.random((41, 10)) < 0.4) * (np.arange(10) != 4)
X[:30, 8:] = 0
Y = random.integers(1, 5, 41)
TABLE = np.insert(X, 3, Y, axis=1)


def gzipped(file):
    with gzip.open(file, "wb") as packed:
        np.save(packed, TABLE.astype(">f4"))


WRITERS = {
    "a.csv": lambda file: np.savetxt(file, TABLE, delimiter=","),
    "c.npy": lambda file: np.save(file, TABLE),
    "f.npy": lambda file: np.save(file, np.asfortranarray(TABLE)),
    "a.npy.gz": gzipped,
    "a.npz": lambda file: np.savez_compressed(file, X=TABLE),
    "sparse.npz": lambda file: sp.save_npz(file, sp.csr_array(TABLE)),
    "a.mtx": lambda file: scipy.io.mmwrite(file, sp.coo_array(TABLE)),
    "zero.svm": lambda file: dump_svmlight_file(X, Y, file, zero_based=True),
    "one.svm": lambda file: dump_svmlight_file(X, Y, file, zero_based=False),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("by_row", [False, True])
def test_shards_make_up_the_whole(tmp_path, monkeypatch, name, by_row):
    monkeypatch.setattr(_source, "BLOCK_CHARACTERS", 100)
    monkeypatch.setattr(_window, "_BLOCK_ENTRIES", 90)
    with open(path := tmp_path / name, "wb") as file:
        WRITERS[name](file)
    settings = {} if name.endswith("svm") else {"target": "4"}
    shards = [read_shard(path, by_row, index, 5, **settings)[0] for index in range(5)]
    parts = [sp.csr_array(shard.X).toarray() for shard in shards]
    np.testing.assert_array_equal(np.concatenate(parts, axis=0 if by_row else 1), X)
    targets = [shard.y for shard in shards]
    np.testing.assert_array_equal(np.concatenate(targets) if by_row else targets[-1], Y)
    assert {shard.whole for shard in shards} == {X.shape}
    assert shards[0].index_base == read_data(path, **settings).index_base


def test_the_rest_is_never_held(tmp_path):
    np.savez(path := tmp_path / "large.npz", X=(large := np.ones((2000, 2000))))
    tracemalloc.start()
    read_shard(path, False, 1, 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * large.nbytes


def test_faults_are_named(tmp_path):
    np.save(path := tmp_path / "a.npy", TABLE)
    with pytest.raises(ValueError, match="12 ranks cannot share 11 features"):
        read_shard(path, False, 0, 12)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ValueError, match="cut short"):
        read_shard(path, False, 0, 2)
