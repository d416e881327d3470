"""Tables whose columns differ by many orders, against SciPy's exact solver and the SVD."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning

from pyasync import NMF

pytestmark = pytest.mark.filterwarnings("error")
CANCER, WINE = load_breast_cancer().data, load_wine().data
SECONDS = 1.7e9 + 3e7 * np.random.default_rng(0).random(len(WINE))


def least_error(X, H):
    units = H / np.maximum(np.linalg.norm(H, axis=1, keepdims=True), 1e-300)
    # SciPy 1.13's nnls squares the condition number, and fails on timestamps.
    fits = (lsq_linear(units.T, row, (0, np.inf), "bvls", tol=1e-15) for row in X)
    return np.linalg.norm([fit.fun for fit in fits])


def with_components(H, **settings):
    model = NMF(len(H), **settings)
    model.components_ = H
    return model


TABLES = {
    "breast cancer": (CANCER, 10),
    "wine": (WINE, 3),
    "wide": (CANCER[:12], 3),
    "seconds": (np.c_[WINE, SECONDS], 5),
    "milliseconds": (np.c_[WINE, 1e3 * SECONDS], 5),
    "empty rows": (np.insert(WINE, [0, 70], 0, axis=0), 6),
}


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("X", "rank"), TABLES.values(), ids=TABLES)
def test_a_raw_table(exact_threads, stationarity, form, X, rank):
    model = NMF(rank, random_state=0, n_jobs=1 if form is np.asarray else 3)
    W, H = model.fit_transform(form(X)), model.components_
    least = least_error(X, H)
    for found in (W, model.transform(form(X))):
        assert np.linalg.norm(X - found @ H) == pytest.approx(least, rel=1e-4)
        assert found.min() >= 0 and not found[~X.any(axis=1)].any()
    assert model.reconstruction_err_ == pytest.approx(least, rel=1e-4)
    assert least_error(X.T, W.T) == pytest.approx(least, rel=1e-4)
    assert stationarity(X, W, H) <= 1e-4 * np.linalg.norm(X)
    # No factors of any sign do better than the SVD.
    assert least <= 1.1 * np.linalg.norm(np.linalg.svd(X, compute_uv=False)[rank:])


def test_a_raw_table_in_float32():
    X = WINE.astype(np.float32)
    model = NMF(6, random_state=0)
    W, H = model.fit_transform(X), model.components_.astype(float)
    for found in (W, model.transform(X)):
        assert found.dtype == np.float32
        assert np.linalg.norm(X - found @ H) == pytest.approx(least_error(X, H), rel=1e-4)


@pytest.mark.parametrize("rank", [13, 20])
def test_enough_components_to_fit_every_column(rank):
    model = NMF(rank, random_state=0)
    for W in (model.fit_transform(WINE), model.transform(WINE)):
        smallest_spread = np.linalg.norm(WINE - WINE.mean(axis=0), axis=0).min()
        assert np.linalg.norm(WINE - W @ model.components_) < smallest_spread
    assert model.n_iter_ < 1000


@pytest.mark.parametrize("ratio", [0, 0.5, 1])
def test_penalties_on_a_raw_table(ratio):
    model = NMF(5, alpha_W=1e-3, l1_ratio=ratio, random_state=0)
    W, H = model.fit_transform(WINE), model.components_

    def objective(W):
        penalty = ratio * W.sum() + (1 - ratio) * (W**2).sum() / 2
        return ((WINE - W @ H) ** 2).sum() / 2 + 1e-3 * WINE.shape[1] * penalty

    assert objective(model.transform(WINE)) == pytest.approx(objective(W), rel=1e-4)
    # At a stationary point, no component gains by trading size between its two factors.
    on_W, on_H = (ratio * A.sum(0) + (1 - ratio) * (A**2).sum(0) for A in (W, H.T))
    assert_allclose(WINE.shape[1] * on_W, len(WINE) * on_H, rtol=0.02)


@pytest.mark.parametrize("ratio", [0, 0.5, 1])
@pytest.mark.parametrize("rank", [4, 9, 25])
def test_transform_meets_the_conditions_of_an_optimum(rank, ratio):
    """The components are rows of the table: nearly parallel, one repeated, and one of zeros."""
    H = np.vstack([WINE[: rank - 2], WINE[0], np.zeros(13)])
    model = with_components(H, alpha_W=0.01, l1_ratio=ratio, tol=1e-10)
    W = model.transform(WINE)
    gradient = (W @ H - WINE) @ H.T + 0.13 * (ratio + (1 - ratio) * W)
    assert W.min() == 0 and gradient.min() > -1e-5
    assert np.abs(gradient[W > 0]).max() < 1e-5
    assert_array_equal(model.transform(WINE[100:101]), W[100:101])


def test_a_large_column_with_a_component_of_its_own_hides_nothing():
    random = np.random.default_rng(0)
    H = np.block([[1 + random.random((6, 20)), np.zeros((6, 1))], [np.zeros(20), 1]])
    X = np.c_[random.random((len(WINE), 6)) @ H[:6, :20] + random.random((len(WINE), 20)), SECONDS]
    error = np.linalg.norm(X - with_components(H).transform(X) @ H)
    assert error == pytest.approx(least_error(X, H), rel=1e-4)


def test_redundant_components_in_the_same_units_converge(digits):
    """The Gram matrices are singular here too, but exact epochs have little left to find."""
    model = NMF(random_state=0, n_jobs=1, max_iter=2000).fit(digits[:100])
    assert model.result_.status == "converged"
    assert model.reconstruction_err_ < 0.02 * np.linalg.norm(digits[:100])


def test_a_fit_that_is_cut_short_says_so_and_returns_the_best_W():
    with pytest.warns(ConvergenceWarning, match="after 40 epochs"):
        W = (model := NMF(10, max_iter=40, random_state=0)).fit_transform(CANCER)
    H = model.components_
    assert np.linalg.norm(CANCER - W @ H) == pytest.approx(least_error(CANCER, H), rel=1e-9)
