import bz2
import gzip
import io
import lzma
import os
import pickle
import tarfile
import threading
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from pyasync.io import _source, read_data
from tests.io.files import saved

X = np.array([[1.0, 0, 2, 0], [0, 3, 0, 0], [4, 0, 0, 5], [0, 0, 6, 0]])
Y = np.array([1.0, 2, 3, 4])
CSV = "\n".join(",".join(map(str, row)) for row in X).encode()


def zipped(content, *others):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("data.txt", *others):
            archive.writestr(name, content)
    return file.getvalue()


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


FORMATS = {
    "csv": CSV,
    "libsvm": b"1 1:1 3:2\n2 2:3\n3 1:4 4:5\n4 3:6\n",
    "mtx": b"%%MatrixMarket matrix array real general\n4 4\n"
    + "\n".join(map(str, X.T.ravel())).encode(),
    "npy": saved(np.save, X),
    "npz": saved(np.savez, X=X, y=Y),
}


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("name", FORMATS)
def test_compression_is_found_by_content(read, compress, name):
    packed = compress(FORMATS[name])
    assert_array_equal(dense(read(packed, "data").X), X)
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(packed[:-9], "data")


def test_a_zip_from_macos(read):
    assert_array_equal(read(zipped(CSV, "__MACOSX/._data.txt")).X, X)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    writer = threading.Thread(target=path.write_bytes, args=(gzip.compress(CSV),))
    writer.start()
    assert_array_equal(read_data(path).X, X)
    writer.join()


def test_an_endless_line_is_refused(read, monkeypatch):
    monkeypatch.setattr(_source, "MAX_LINE_CHARACTERS", 1000)
    with pytest.raises(ValueError, match="longer than 1,000"):
        read(gzip.compress(b"1," * (1 << 20)))


@pytest.mark.parametrize("form", [X, X.astype(">f8"), X.astype("u1"), X.astype("f2"), X.copy("F")])
def test_npy(read, form):
    data = read(saved(np.save, form), target="-1", drop=["1"])
    assert data.X.dtype == np.float64
    assert_array_equal(data.X, X[:, 1:3])
    assert_array_equal(data.y, X[:, 3])


def test_float32_stays_float32(read):
    assert read(saved(np.save, X.astype(">f4"))).X.dtype == np.float32


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (saved(np.savez, X=X, y=Y, other=X.T), {}),
        (saved(np.savez_compressed, A=X, b=Y[:, None]), {}),
        (saved(np.savez, X, Y), {}),
        (saved(np.savez, pixels=X, price=Y, y=-Y), {"target": "price"}),
        (saved(np.savez, train=X, test=X.T, y=Y), {"array": "train"}),
        (saved(np.savez, np.c_[Y, X]), {"target": "1"}),
        (saved(sparse.save_npz, sparse.csc_array(np.c_[X, Y])), {"target": "-1"}),
    ],
    ids=range(7),
)
def test_npz(read, content, options):
    data = read(content, **options)
    assert_array_equal(dense(data.X), X)
    assert_array_equal(data.y, Y)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(read, layout, kind):
    matrix = getattr(sparse, f"{layout}_{kind}")(X.astype(int))
    assert_array_equal(read(saved(sparse.save_npz, matrix)).X.toarray(), X)


def csr(**changes):
    parts = {"format": "csr", "shape": [2, 2], "data": [1.0, 2], "indices": [0, 1]}
    return saved(np.savez, **{**parts, "indptr": [0, 1, 2], **changes})


def tar():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.mtx"))
    return file.getvalue()


REFUSED = {
    "malformed.*< 2": csr(indices=[0, 7]),
    "malformed.*>= 0": csr(indices=[0, -1]),
    "indptr must rise": csr(indptr=[0, 9, 2]),
    "whole numbers": csr(indices=[0, 0.5]),
    "limit": csr(shape=[2, 2**40]),
    "format 'lil'": csr(format="lil"),
    "row 2, column 2 holds nan": csr(data=[1, np.nan]),
    "row 1, column 2 holds inf": saved(np.save, [[1, np.inf]]),
    "complex128, not real": saved(np.save, X + 1j),
    "reshape": saved(np.save, np.ones((2, 2, 2))),
    "no matrix": saved(np.save, np.ones((0, 2))),
    "cut short": saved(np.save, X)[:-1],
    "more data follows": saved(np.save, X) * 2,
    "--array": saved(np.savez, train=X, test=X),
    "no arrays": saved(np.savez),
    r"shape \(3,\).*4 rows": saved(np.savez, X=X, y=Y[:3]),
    "target is nan in row 1": saved(np.savez, X=X, y=Y * np.nan),
    "workbook": zipped(b"", "[Content_Types].xml"),
    "name one file": zipped(CSV, "more.csv"),
    "tar archive": tar(),
    "zstd": b"\x28\xb5\x2f\xfd....",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


def test_a_shape_beyond_memory_is_refused_from_the_header(read):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    with pytest.raises(MemoryError, match="10000000"):
        read(saved(np.lib.format.write_array_header_1_0, header))


def test_nothing_is_unpickled(read, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    objects = np.array([MakesAFolder()])
    for content in (
        pickle.dumps(objects),
        saved(np.save, objects),
        saved(np.savez, X=X, y=objects),
        csr(data=objects),
    ):
        with pytest.raises(ValueError, match="could run code"):
            read(content)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (saved(np.save, Y), Y),
        (b"1\n2\n3\n4\n", Y),
        (b"1,2,3,4\n", Y),
        (b",price\n0,1\n1,2\n2,3\n3,4\n", Y),
        (b"%%MatrixMarket matrix array real general\n4 1\n1\n2\n3\n4\n", Y),
        (b"a\nb\na\nb\n", list("abab")),
        (b"kind\na\nb\na\nb\n", list("abab")),
        (saved(np.save, np.array(list("abab"), dtype="S")), list("abab")),
    ],
    ids=range(8),
)
def test_target_file(read, tmp_path, content, expected):
    (tmp_path / "y").write_bytes(content)
    assert read(CSV, target_file=tmp_path / "y", labels=True).y.tolist() == list(expected)


def test_a_target_file_of_another_length(read, tmp_path):
    (tmp_path / "y.txt").write_text("1\n2\n\n4\n")
    with pytest.raises(ValueError, match=r"y.txt: the target has shape \(3,\)"):
        read(CSV, target_file=tmp_path / "y.txt")
