"""Paths and cross-validation, beside scikit-learn's."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold

import pyasync
from tests.estimators.cases import CASES, assert_same_model, dataset
from tests.estimators.peer import assert_alike, spelled_for

TIGHT = {"tol": 1e-12, "max_iter": 100_000}
DATA = CASES["lasso"].data()


def peers_path(X, y, **params):
    return linear_model.enet_path(X, y, **spelled_for(linear_model.enet_path, params))


def peers_model(name, **params):
    peer = getattr(linear_model, name)
    return peer(**spelled_for(peer, params))


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("data", ["diabetes", "digits", "sparse"])
def test_a_path_reaches_scikit_learns_objectives_with_honest_gaps(data, l1_ratio, threads):
    X, y = dataset(data)
    params = {"l1_ratio": l1_ratio, "alphas": 8, "eps": 0.02}
    grid, best, _ = peers_path(X, y, **params, **TIGHT)

    def objectives(W):
        penalty = l1_ratio * np.abs(W).sum(0) + (1 - l1_ratio) * (W**2).sum(0) / 2
        return ((X @ W - y[:, None]) ** 2).mean(0) / 2 + grid * penalty

    for tol in (1e-3, 1e-10):
        alphas, coefs, gaps = pyasync.enet_path(X, y, **params, tol=tol, n_jobs=threads)
        np.testing.assert_allclose(alphas, grid, rtol=1e-12)
        assert (objectives(coefs) - objectives(best) <= gaps + 1e-13 * objectives(best)).all()
        assert (gaps <= tol * (y**2).mean() / 2).all()
    np.testing.assert_allclose(objectives(coefs), objectives(best), rtol=1e-8)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
@pytest.mark.parametrize("targets", [1, 3])
def test_a_path_of_several_targets_shares_features_as_scikit_learns(targets, l1_ratio):
    X, y = DATA
    Y = np.column_stack([y, X[:, 5] - y, np.sin(y)])[:, :targets]
    params = {"l1_ratio": l1_ratio, "alphas": 6, **TIGHT}
    ours, theirs = pyasync.enet_path(X, Y, **params), peers_path(X, Y, **params)
    for found, expected in zip(ours, theirs, strict=True):
        assert_alike(found, expected, atol=1e-5)
    params |= {"alphas": ours[0][-1:], "coef_init": ours[1][..., -1], "tol": 1e-9}
    assert pyasync.enet_path(X, Y, **params, return_n_iter=True)[3] == [0]


def test_given_alphas_are_sorted_and_left_alone():
    given = np.array([0.1, 0.0, 1.0])
    alphas, coefs, _, n_iters = pyasync.lasso_path(*DATA, alphas=given, return_n_iter=True, **TIGHT)
    assert (given.tolist(), alphas.tolist(), len(n_iters)) == ([0.1, 0, 1], [1, 0.1, 0], 3)
    np.testing.assert_allclose(coefs[:, -1], np.linalg.lstsq(*DATA, rcond=None)[0], atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("weights", [None, [4, 0.2, 1, 1, 1, 1, 1, 1], [0, np.inf, 2, 1] * 2])
def test_a_default_grid_starts_at_the_least_alpha_that_zeroes_the_model(weights, positive, form):
    X, y = form(DATA[0]), -DATA[1]
    rows = np.arange(len(y)) % 3
    penalised = np.ones(8, bool) if weights is None else np.array(weights) > 0
    params = {"l1_ratio": 0.6, "positive": positive, "penalty_weights": weights, "tol": 1e-9}
    alphas, coefs, _ = pyasync.enet_path(X, y, alphas=2, eps=0.999, sample_weight=rows, **params)
    assert not coefs[penalised, 0].any()
    assert coefs[penalised, 1].any()
    largest = pyasync.ElasticNetCV(alphas=2, **params).fit(X, y, rows).alphas_[0]
    for alpha, intercept in ((alphas[0], False), (largest, True)):
        for factor in (1.001, 0.999):
            model = pyasync.ElasticNet(factor * alpha, fit_intercept=intercept, **params)
            assert model.fit(X, y, rows).coef_[penalised].any() == (factor < 1)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_a_default_grid_scales_with_the_target(scale):
    X, y = DATA
    alphas, coefs, _ = pyasync.lasso_path(X, y, alphas=5, **TIGHT)
    scaled = pyasync.lasso_path(X, scale * y, alphas=5, **TIGHT)
    np.testing.assert_allclose(scaled[0] / scale, alphas)
    np.testing.assert_allclose(scaled[1] / scale, coefs, atol=1e-5)


def test_a_path_with_nothing_to_fit_is_zero():
    alphas, coefs, gaps = pyasync.lasso_path(DATA[0], np.zeros(60), alphas=3)
    assert (alphas > 0).all()
    assert not coefs.any()
    assert not gaps.any()


def test_a_path_names_what_is_wrong():
    X, y = DATA
    with pytest.raises(ValueError, match="NaN"):
        pyasync.lasso_path(np.where(X == 4, np.nan, X), y)
    with pytest.raises(ValueError, match="coef_init has the shape"):
        pyasync.lasso_path(X, y, coef_init=[0, 1])
    with pytest.warns(ConvergenceWarning, match="of 5 solves") as caught:
        pyasync.lasso_path(X, y, alphas=5, max_iter=0)
    assert len(caught) == 1


@pytest.mark.parametrize("form", [np.asfortranarray, np.ascontiguousarray, sp.csc_array])
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("LassoCV", {"alphas": 12}),
        ("LassoCV", {"alphas": 5, "positive": True, "fit_intercept": False}),
        ("ElasticNetCV", {"alphas": 6, "l1_ratio": [0.5, 0.99]}),
        ("ElasticNetCV", {"alphas": [0.001, 1, 0.02], "l1_ratio": [0.0, 0.9]}),
    ],
)
def test_cross_validation_is_scikit_learns(name, params, form):
    X, y = dataset("diabetes")
    weights = None if form is np.asfortranarray else np.arange(len(y)) % 4 + 0.0
    params = params | {"cv": KFold(3, shuffle=True, random_state=0), "tol": 1e-14}
    ours = getattr(pyasync, name)(**params).fit(form(X + 0.1), y, weights)
    with warnings.catch_warnings():
        # Older versions have no gap without an L1 term, and so never see that they have converged.
        warnings.simplefilter("ignore", ConvergenceWarning)
        theirs = peers_model(name, **params, max_iter=100_000).fit(X + 0.1, y, weights)
    for attribute in ("alphas_", "alpha_", "mse_path_"):
        expected = getattr(theirs, attribute)
        assert_alike(getattr(ours, attribute), expected, rtol=1e-6)
    assert getattr(ours, "l1_ratio_", None) == getattr(theirs, "l1_ratio_", None)
    assert_same_model(ours, theirs, atol=1e-3)


def test_cross_validation_chooses_the_same_on_any_threads(threads):
    X, y = dataset("sparse")
    params = {"alphas": 5, "eps": 0.05, "cv": 3, **TIGHT}
    ours = pyasync.LassoCV(**params, n_jobs=threads).fit(X, y)
    theirs = peers_model("LassoCV", **params).fit(X, y)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5)


@pytest.mark.parametrize("path", [pyasync.lasso_path, pyasync.enet_path])
def test_the_number_of_alphas_by_either_name(path):
    X, y = np.eye(3), [3.0, 2.0, 1.0]
    assert len(path(X, y)[0]) == 100
    assert path(X, y, n_alphas=7)[0].tolist() == path(X, y, alphas=7)[0].tolist()
    assert len(path(X, y, n_alphas=7, alphas=[0.1])[0]) == 1
