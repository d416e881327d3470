"""Fits so large that a copy of the working set would break the bound on memory."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyasync import ElasticNet, LinearSVC, LogisticRegression
from tests.process import linux, peak_bytes

pytestmark = linux
ROWS, COLUMNS, IN_A_ROW = 60_000, 4_000, 400


@pytest.fixture(scope="module")
def large():
    """192 MB of CSR, in which every column matters."""
    rng = np.random.default_rng(0)
    spacing = COLUMNS // IN_A_ROW
    indices = rng.integers(spacing, size=(ROWS, IN_A_ROW), dtype=np.int32)
    indices += spacing * np.arange(IN_A_ROW, dtype=np.int32)
    values = (rng.random(indices.size, dtype=np.float32) - 0.4) / 5
    starts = IN_A_ROW * np.arange(ROWS + 1, dtype=np.int32)
    X = sp.csr_array((values, indices.ravel(), starts), (ROWS, COLUMNS))
    signal = X @ rng.standard_normal(COLUMNS) + rng.standard_normal(ROWS)
    return X, signal - np.median(signal)


def fit_within_the_bound(model, X, y, weights=None, outputs=0):
    size = X.data.nbytes + X.indices.nbytes if sp.issparse(X) else X.nbytes
    model_and_predictions = 8 * outputs * sum(X.shape)
    bound = 1.25 * size + 100e6 + model_and_predictions
    assert peak_bytes(lambda: model.fit(X, y, weights)) <= bound
    return model.coef_.ravel(), model.intercept_


def test_a_weighted_regression(large):
    (X, y), weights = large, np.arange(ROWS) % 3.0
    model = ElasticNet(1e-5, l1_ratio=0.01, tol=1e-12)
    coef, intercept = fit_within_the_bound(model, X, y, weights)
    slopes = weights * (X @ coef + intercept - y) / weights.sum()
    gradient = X.T @ slopes + 0.99e-5 * coef
    np.testing.assert_allclose(gradient[coef != 0], -1e-7 * np.sign(coef[coef != 0]), atol=1e-9)
    assert np.count_nonzero(coef) > 0.99 * COLUMNS and abs(slopes.sum()) < 1e-12


def test_a_logistic_regression(large):
    X, y = large[0], np.sign(large[1])
    coef, intercept = fit_within_the_bound(LogisticRegression(C=0.1, tol=1e-12), X, y)
    pulls = 0.1 * y / (1 + np.exp(y * (X @ coef + intercept)))
    np.testing.assert_allclose(coef, X.T @ pulls, atol=1e-4)


@pytest.mark.parametrize("dual", [False, True])
def test_an_svm_with_an_intercept(large, dual):
    X, y = large[0], np.sign(large[1])
    coef, intercept = fit_within_the_bound(LinearSVC(C=0.01, dual=dual, tol=1e-12), X, y)
    pulls = 0.02 * y * np.maximum(0, 1 - y * (X @ coef + intercept))
    np.testing.assert_allclose([*coef, *intercept], [*X.T @ pulls, pulls.sum()], atol=1e-3)


def test_a_wide_dense_matrix_beside_its_sketch():
    rng = np.random.default_rng(1)
    X, y = rng.random((60_000, 2_000), dtype=np.float32).T, rng.standard_normal(2_000)
    model = ElasticNet(10.0, l1_ratio=1e-6, tol=1e-10)
    coef, intercept = fit_within_the_bound(model, X, y)
    slopes = np.float32((X @ np.float32(coef) + intercept - y) / len(y))
    gradient = (X.T @ slopes + 10 * (1 - 1e-6) * coef)[coef != 0]
    np.testing.assert_allclose(gradient, -1e-5 * np.sign(coef[coef != 0]), atol=2e-6)
    assert np.count_nonzero(coef) > 0.9 * X.shape[1]


@pytest.mark.parametrize(
    ("model", "n_jobs", "shape"),
    [
        (ElasticNet(1e-6, l1_ratio=1), 32, (200_000, 2_000)),
        (LogisticRegression(C=0.1), 64, (200_000, 2_000)),
        (LinearSVC(C=0.01, loss="hinge"), 64, (4_000, 200_000)),
    ],
    ids=["lasso", "logistic", "dual"],
)
def test_many_workers_share_one_budget(exact_threads, model, n_jobs, shape):
    rng = np.random.default_rng(2)
    X = sp.random_array(
        shape, density=2e6 / np.prod(shape), format="csr", dtype="f4", random_state=rng
    )
    X.data -= 0.5
    y = np.sign(X @ rng.standard_normal(shape[1]) + rng.standard_normal(shape[0]))
    fit_within_the_bound(model.set_params(n_jobs=n_jobs), X, y)
    assert model.result_.status == "converged"


@pytest.mark.parametrize("n_jobs", [2, 64])
@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_several_classes(exact_threads, layout, n_jobs):
    rng, classes = np.random.default_rng(3), 20
    if layout == "dense":
        X = rng.standard_normal((50_000, 300), dtype=np.float32)
    else:
        X = sp.random_array(
            (50_000, 20_000), density=1e-3, format="csr", dtype="f4", random_state=rng
        )
    y = rng.gumbel(X @ rng.standard_normal((X.shape[1], classes), dtype=np.float32) / 8).argmax(1)
    model = LogisticRegression(C=0.1, n_jobs=n_jobs)
    fit_within_the_bound(model, X, y, outputs=classes)
    assert model.result_.status == "converged"
