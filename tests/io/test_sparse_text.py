import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import mmwrite
from sklearn.datasets import dump_svmlight_file

from pyasync._inputs import limits
from pyasync.io import _source

LIBSVM = "1 1:0.5 3:2\n-1\n+1 2:-1.5e0\n"
DENSE = [[0.5, 0, 2], [0, 0, 0], [0, -1.5, 0]]
GENERAL = "%%MatrixMarket matrix coordinate real general\n"
MARKET = GENERAL + "% a note\n3 3 3\n1 1 0.5\n1 3 2\n3 2 -1.5\n"


@pytest.fixture(params=[1 << 20, 4], ids=["one block", "a block a line"], autouse=True)
def block_size(request, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_CHARACTERS", request.param)


@pytest.mark.parametrize(
    "content",
    [
        LIBSVM,
        LIBSVM.encode("utf-16"),
        LIBSVM.replace("\n", " \r"),
        LIBSVM.replace(" ", "\t").rstrip(),
        "# a note\n\n1 qid:4 1:0.5 3:2 # é 9:9\n-1 qid:4\n  \n1 qid:5 2:-1.5\n",
        "1 0:0.5 2:2\n-1\n1 1:-1.5\n",
    ],
)
def test_libsvm(read, content):
    data = read(content, "no_suffix")
    assert data.X.toarray().tolist() == DENSE
    assert data.y.tolist() == [1, -1, 1]


def test_libsvm_base(read):
    assert read(LIBSVM, "a.svm").index_base == 1
    assert read(LIBSVM, "a.svm", index_base=0).X.toarray()[:, 1:].tolist() == DENSE
    assert read("1 2:7\n1 0:3\n", "a.svm").X.toarray().tolist() == [[0, 0, 7], [3, 0, 0]]
    with pytest.raises(ValueError, match=r"line 2, field 2.*--index-base 0"):
        read("1 2:7\n1 0:3\n", "a.svm", index_base=1)


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_as_scikit_learn_writes_it(read, zero_based):
    X = sparse.random_array((40, 9), density=0.3, random_state=0).toarray()
    X[:, 0] = 0
    file = io.BytesIO()
    dump_svmlight_file(X, np.arange(40), file, zero_based=zero_based, comment="note")
    assert_allclose(read(file.getvalue(), "a.txt").X.toarray(), X, rtol=1e-15)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"1 {2**40}:1", "field 2.*above the limit"),
        (f"1 {2**31 - 1}:1", "field 2.*above the limit"),
        ("1 2:1 1:1", "field 3.*must increase"),
        ("1 2:1 2:1", "field 3.*must increase"),
        ("1 -1:1", "field 2"),
        ("1 1:1,5", "field 2"),
        ("1 1:nan", "field 2"),
        ("1 1:1 2", "field 3"),
        ("1:1 2:1", "field 1.*label"),
        ("1,2 1:1", "field 1.*one numeric label"),
        ("inf 1:1", "field 1"),
    ],
)
def test_libsvm_refusals(read, line, message):
    with pytest.raises(ValueError, match=f"a.svm: line 4, {message}"):
        read(LIBSVM + line, "a.svm")


@pytest.mark.parametrize(
    "content",
    [
        MARKET,
        MARKET.encode("utf-8-sig"),
        MARKET.encode("utf-16"),
        MARKET.upper().replace("\n", "\r"),
        "\n" + MARKET.replace("\n", "\n\n \n% more\n"),
        MARKET.rstrip() + " ",
        MARKET.replace("0.5", "+5.0D-01"),
    ],
)
def test_matrix_market(read, content):
    assert read(content, "a.txt").X.toarray().tolist() == DENSE


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]
)
def test_matrix_market_storage(read, form, symmetry, sign):
    full = np.random.default_rng(0).integers(-3, 4, size=(5, 5 if sign else 3))
    full = full + sign * full.T if sign else full
    file = io.BytesIO()
    mmwrite(file, form(full), symmetry=symmetry)
    assert symmetry.encode() in file.getvalue()
    assert_array_equal(sparse.csr_array(read(file.getvalue(), "a.mtx").X).toarray(), full)


def test_matrix_market_pattern_and_repeats(read):
    pattern = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    assert read(pattern).X.toarray().tolist() == [[1, 1], [1, 0]]
    with pytest.warns(UserWarning, match="added up"):
        assert read(GENERAL + "1 1 2\n1 1 2\n1 1 3\n").X.toarray().tolist() == [[5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MARKET.replace("-1.5", "-1,5"), "line 6, field 3"),
        (MARKET.replace("-1.5", "nan"), "line 6, field 3"),
        (MARKET.replace("-1.5", "1 2"), "line 6 has 4 field"),
        (MARKET.replace("3 2 ", "3 0 "), "line 6, field 2.*from 1 to 3"),
        (MARKET.replace("3 2 ", "2.5 2 "), "line 6, field 1"),
        (MARKET.replace("3 3 3", "3 3 4"), "promises 4 entries.*only 3"),
        (MARKET.replace("3 3 3", "3 3 2"), "promises 2 entries.*more"),
        (MARKET.replace("3 3 3", "3 3"), "line 3: expected the numbers"),
        (MARKET.replace("3 3 3", f"{2**40} 3 3"), "limit"),
        (MARKET.replace("real", "complex"), "line 1.*complex"),
        (GENERAL.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        (GENERAL.replace("general", "symmetric") + "2 3 0\n", "cannot be 2 by 3"),
        (GENERAL.replace("general", "skew-symmetric") + "2 2 1\n1 1 1\n", "diagonal"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "promises 3 entries"),
        ("%%MatrixMarket matrix array real general\n0 0\n", "no matrix"),
    ],
)
def test_matrix_market_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, "a.mtx")


def test_a_promise_beyond_memory_is_refused_from_the_header(read):
    with pytest.raises(MemoryError):
        read("%%MatrixMarket matrix array real general\n10000000 10000000\n1\n")


@pytest.mark.parametrize("content", ["1 100000000:1\n", GENERAL + "1 100000000 0\n", "1,2\n" * 99])
def test_what_is_within_the_limits_must_still_fit_in_memory(read, monkeypatch, content):
    monkeypatch.setattr(limits, "_memory", lambda: 1000)
    with pytest.raises(MemoryError, match="GB"):
        read(content, "data")
