"""Every form of array gives the model of its plain dense copy, and keeps its bytes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pyasync
from tests.estimators.cases import CASES, assert_same_model, cases
from tests.estimators.forms import FORMS, contents, frozen


def test_forms_of_the_matrix(case, subtests):
    X, y = case.data()
    plain, y = case.model().fit(X, y), frozen(y)
    for name, form in FORMS.items():
        with subtests.test(name):
            given = form(X)
            before = contents(given)
            model = case.model().fit(given, y)
            assert_same_model(model, plain)
            np.testing.assert_allclose(model.predict(given), plain.predict(X), atol=1e-4)
            assert contents(given) == before


def test_forms_of_the_matrix_along_a_path(subtests):
    X, y = CASES["lasso"].data()
    for target in (y, np.column_stack([y, X[:, 4]])):
        plain = pyasync.enet_path(X, target, alphas=3, tol=1e-13)[1]
        for name, form in FORMS.items():
            with subtests.test(name):
                given = form(X)
                before = contents(given)
                coefs = pyasync.enet_path(given, target, alphas=3, tol=1e-13)[1]
                np.testing.assert_allclose(coefs, plain, atol=1e-5)
                assert contents(given) == before


def test_booleans_and_memory_maps(case, tmp_path):
    X, y = case.data()
    plain = case.model().fit((X > 0) + 0.0, y)
    np.save(tmp_path / "X.npy", (X > 0) + 0.0)
    for given in (X > 0, sp.csr_array(X > 0), np.load(tmp_path / "X.npy", mmap_mode="r")):
        assert_same_model(case.model().fit(given, y), plain)


def test_forms_of_the_target_and_the_weights(case):
    X, y = case.data()
    y, weights = np.ceil(y), np.arange(len(y)) % 3 + 1.0
    plain = case.model().fit(X, y, weights)
    for form in (
        list,
        lambda v: pd.DataFrame(v).squeeze(),
        np.float32,
        np.int8,
        lambda v: frozen(v[::-1].copy()[::-1]),
    ):
        given = form(y), form(weights)
        before = [contents(part) for part in given]
        assert_same_model(case.model().fit(X, *given), plain)
        assert [contents(part) for part in given] == before


def malformed(X):
    for layout in (sp.csr_array, sp.csc_array):
        for part, at, value in (
            ("indices", 5, 10**6),
            ("indices", -1, -1),
            ("indptr", 3, 0),
            ("indptr", -1, 10**6),
        ):
            matrix = layout(X)
            getattr(matrix, part)[at] = value
            yield matrix
    listed = sp.coo_array(X)
    listed.row[0] = 10**6
    yield listed


@pytest.mark.parametrize("intercept", [True, False])
def test_malformed_sparse_matrices_are_refused(case, intercept):
    X, y = case.data()
    fitted = case.model(**{} if case.outcome == "life" else {"fit_intercept": intercept}).fit(X, y)
    for matrix in malformed(X):
        with pytest.raises(ValueError, match=r"malformed|index|indptr"):
            fitted.fit(matrix, y)
        with pytest.raises(ValueError, match=r"malformed|index|indptr"):
            fitted.predict(matrix)


@pytest.mark.parametrize("alphas", [3, [0.1]])
def test_paths_refuse_malformed_sparse_matrices(alphas):
    X, y = CASES["lasso"].data()
    for matrix in malformed(X):
        for target in (y, np.column_stack([y, y])):
            with pytest.raises(ValueError, match=r"malformed|index|indptr"):
                pyasync.lasso_path(matrix, target, alphas=alphas)


@pytest.mark.parametrize(**cases(without=["cv"]))
def test_python_makes_no_copy_of_the_matrix(case):
    X, y = case.data(n=400, p=700)
    model = case.model(tol=0.5)
    for given in (X, np.asfortranarray(X, np.float32), sp.csr_array(X), sp.csc_array(X)):
        tracemalloc.start()
        model.fit(given, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < X.nbytes / 8


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dual", [False, True])
def test_an_svm_names_the_column_that_holds_a_nan(layout, dual):
    X = np.eye(20, 5)
    X[17, 3] = np.nan
    with pytest.raises(ValueError, match="NaN, in column 3"):
        pyasync.LinearSVC(dual=dual).fit(layout(X), np.arange(20) % 2)
