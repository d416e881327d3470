"""Shards of Matrix Market and sparse npz files, against the reader of whole files."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite

from pyasync._inputs import limits
from pyasync.io import _entries, _entry_window, _source, _sparse_npz, read_data, read_shard

random = np.random.default_rng(0)
A = random.integers(-9, 9, (11, 11)) * (random.random((11, 11)) < 0.5) / 4
A[[0, 5, 6]] = A[:, 10] = 0
STORAGE = {"general": A[:, 1:], "symmetric": A + A.T, "skew-symmetric": A - A.T}


def saved(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def npz(layout="csr", **changes):
    parts = dict(np.load(io.BytesIO(saved(sparse.save_npz, sparse.coo_array(A).asformat(layout)))))
    for name, change in changes.items():
        parts[name] = change(parts[name]) if callable(change) else change
    return saved(np.savez, **{name: part for name, part in parts.items() if part is not None})


def with_member(name, change):
    old = zipfile.ZipFile(io.BytesIO(npz()))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for member in old.namelist():
            new.writestr(member, (change if member == f"{name}.npy" else bytes)(old.read(member)))
    return file.getvalue()


def last(value):
    return lambda part: np.append(part[:-1], value)


def market(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", *lines]).encode()


COORDS = np.array(np.nonzero(A))
GOOD = {
    **{
        f"{form.__name__} {storage}": saved(mmwrite, form(matrix), symmetry=storage)
        for storage, matrix in STORAGE.items()
        for form in (np.asarray, sparse.coo_array)
    },
    **{layout: npz(layout) for layout in ("csr", "csc", "coo", "bsr", "dia")},
    "pattern": market("coordinate pattern symmetric", "7 7 3", "1 1", "6 2", "7 4"),
    "no entries": market("coordinate real general", "7 7 0"),
    "empty npz": saved(sparse.save_npz, sparse.csc_array((7, 7))),
    "deflated float32": saved(sparse.save_npz, sparse.csc_array(A.astype(np.float32))),
    "gzipped npz": gzip.compress(npz()),
    "gzipped text": gzip.compress(saved(mmwrite, sparse.coo_array(A))),
    "big-endian": npz(data=lambda part: part.astype(">i2"), indices=lambda p: p.astype(">u8")),
    "repeats": npz("coo", row=lambda part: part[::-1] // 3, col=lambda part: part // 2),
    "coords by row": npz("coo", row=None, col=None, coords=np.ascontiguousarray(COORDS)),
    "coords by column": npz("coo", row=None, col=None, coords=np.asfortranarray(COORDS)),
    "own target": npz(y=np.arange(11)),
}
BAD = {
    "high index": npz(indices=last(11)),
    "negative index": npz("csc", indices=last(-1)),
    "high row": npz("coo", row=last(2**40)),
    "fraction": npz(indices=last(0.5)),
    "indptr falls": npz(indptr=last(0)),
    "indptr short": npz(indptr=lambda part: part[:-1]),
    "col short": npz("coo", col=lambda part: part[:-1]),
    "coords": npz("coo", coords=COORDS[:1]),
    "missing": npz(indices=None),
    "objects": npz(data=lambda part: part.astype(object)),
    "complex": npz(data=lambda part: part + 1j),
    "negative shape": npz(shape=[-1, 11]),
    "nan": npz(data=last(np.nan)),
    "first of many": npz("csc", data=lambda part: np.where(part > 0, np.inf, part)),
    "more data": with_member("indices", lambda content: content + b"0"),
    "array cut": with_member("data", lambda content: content[:-1]),
    "checksum": npz().replace(A[A != 0].tobytes(), (-A[A != 0]).tobytes()),
    "archive cut": npz()[:-30],
    "few": market("coordinate real general", "3 3 2", "1 1 1"),
    "many": market("array real symmetric", "3 3", *"1234567"),
    "comma": market("array real general", "3 3", *"12345678", "1,5"),
    "index": market("coordinate real general", "3 3 1", "1 4 1"),
    "diagonal": market("coordinate real skew-symmetric", "3 3 1", "3 3 1"),
    "no matrix": market("array real general", "0 3"),
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_CHARACTERS", 60)
    monkeypatch.setattr(_sparse_npz, "_PIECE_ENTRIES", 7)
    return tmp_path / "data"


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def refusal(read, *arguments, **settings):
    try:
        read(*arguments, **settings)
    except ValueError as error:
        # NumPy adds details of its own to an array that is cut short.
        return str(error).partition(" (EOF")[0]
    return None


@pytest.mark.parametrize("name", GOOD)
@pytest.mark.parametrize("settings", [{}, {"target": "4", "drop": ["2,-1"]}])
def test_shards_equal_the_whole(path, name, settings):
    path.write_bytes(GOOD[name])
    whole = read_data(path, **settings)
    for by_row in (False, True):
        shards = [read_shard(path, by_row, index, 3, **settings)[0] for index in range(3)]
        parts = [dense(shard.X) for shard in shards]
        assert_array_equal(np.concatenate(parts, int(not by_row)), dense(whole.X), strict=True)
        assert {(sparse.issparse(shard.X), shard.whole) for shard in shards} == {
            (sparse.issparse(whole.X), whole.X.shape)
        }
        if sparse.issparse(whole.X) and name not in ("bsr", "dia"):
            assert {shard.X.format for shard in shards} == {"csr" if by_row else "csc"}
        if whole.y is not None:
            targets = [shard.y for shard in shards]
            assert_array_equal(np.concatenate(targets) if by_row else targets[0], whole.y)


@pytest.mark.parametrize("name", BAD)
def test_every_shard_names_the_fault(path, name):
    path.write_bytes(BAD[name])
    assert (expected := refusal(read_data, path))
    for by_row in (False, True):
        assert {refusal(read_shard, path, by_row, index, 3) for index in range(3)} == {expected}


@pytest.mark.filterwarnings("ignore:.*added up")
@pytest.mark.parametrize("settings", [{}, {"drop": ["3-4"]}])
@pytest.mark.parametrize("storage", ["general", "symmetric"])
def test_a_faulty_repeat_is_named_where_it_is_held(path, storage, settings):
    path.write_bytes(market(f"coordinate real {storage}", "4 4 2", *["4 3 1e308"] * 2))
    assert (expected := refusal(read_data, path, **settings))
    for by_row in (False, True):
        found = {refusal(read_shard, path, by_row, index, 2, **settings) for index in range(2)}
        assert found - {None} == {expected}


def test_repeats_are_added_with_a_warning(path):
    path.write_bytes(market("coordinate real general", "1 2 2", "1 2 2", "1 2 3"))
    with pytest.warns(UserWarning, match="added up"):
        assert read_shard(path, False, 1, 2)[0].X.toarray().tolist() == [[5]]


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("entry", ["1 1 5", "4 4 5"], ids=["comes", "goes"])
def test_a_file_that_changes_between_its_two_readings_is_refused(path, monkeypatch, entry, by_row):
    def write(entry):
        # A file that fits the reader's buffer is read only once.
        padding = "%" * (1 << 20)
        path.write_bytes(market("coordinate real general", "4 4 2", "2 2 3", entry, padding))

    def count_and_rewrite(keys, count):
        starts = _entries.starts_of(keys, count)
        # An empty window comes first, to learn the shape.
        if count:
            write(entry)
        return starts

    write({"1 1 5": "4 4 5", "4 4 5": "1 1 5"}[entry])
    monkeypatch.setattr(_entry_window, "starts_of", count_and_rewrite)
    with pytest.raises(ValueError, match="changed while it was read"):
        read_shard(path, by_row, 0, 2)


@pytest.mark.parametrize(("order", "layout"), [("csr", "csr"), ("csc", "csc"), ("shuffled", "csr")])
def test_a_whole_file_keeps_the_order_that_it_has(path, order, layout):
    X = sparse.coo_array(A).asformat(layout).tocoo()
    at = np.random.default_rng(0).permutation(X.nnz) if order == "shuffled" else range(X.nnz)
    lines = [f"{X.row[k] + 1} {X.col[k] + 1} {X.data[k]}" for k in at]
    path.write_bytes(market("coordinate real general", f"11 11 {X.nnz}", *lines))
    data = read_data(path, target="4")
    assert data.X.format == layout
    assert_array_equal(data.X.toarray(), np.delete(A, 3, axis=1))
    assert_array_equal(data.y, A[:, 3])


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "coordinate", "array"])
def test_the_rest_is_never_held(path, monkeypatch, form, by_row):
    monkeypatch.setattr(_source, "BLOCK_CHARACTERS", 2000)
    monkeypatch.setattr(_sparse_npz, "_PIECE_ENTRIES", 1000)
    # An archive's decompressors take a fixed amount, which must be small beside the matrix.
    ones = np.ones((400, 400) if form in ("coordinate", "array") else (800, 800))
    size = ones.size * (8 if form == "array" else 12)
    if form in ("coordinate", "array"):
        matrix = ones if form == "array" else sparse.coo_array(ones)
        path.write_bytes(saved(mmwrite, matrix, symmetry="symmetric"))
    else:
        path.write_bytes(saved(sparse.save_npz, sparse.coo_array(ones).asformat(form)))
    # A machine that the whole matrix does not fit.
    monkeypatch.setattr(limits, "_memory", lambda: size // 2)
    with pytest.raises(MemoryError):
        read_data(path)
    tracemalloc.start()
    try:
        shard = read_shard(path, by_row, 3, 8, target="1")[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert shard.X.sum() == np.prod(shard.X.shape) > 0.12 * ones.size
    assert peak < 0.25 * size


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("density", [0, 0.3])
def test_rows_turn_to_columns_without_a_second_copy(monkeypatch, dtype, density):
    monkeypatch.setattr(_entries, "_PIECE", 1000)
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(900, 700)) * (rng.random((900, 700)) < density)).astype(dtype)
    values[[0, 5, -1]] = 0
    values[:, [0, 9, -1]] = 0
    X = sparse.csr_array(values)
    tracemalloc.start()
    try:
        turned, peak = _entries.turned_to_columns(X), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert turned.format == "csc" and turned.has_canonical_format
    assert_array_equal(turned.toarray(), values, strict=True)
    assert peak < 4 * turned.nnz + 100_000
