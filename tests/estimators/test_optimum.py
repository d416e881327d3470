"""The optimum of an independent solver, and an honest gap, on 1, 2 and 16 threads."""

import warnings
from functools import cache

import celer
import numpy as np
import pytest
from sklearn import linear_model, svm
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import pyasync
from tests.estimators.cases import dataset
from tests.estimators.peer import VERSION
from tests.estimators.reference import Objective

TIGHT = {"tol": 1e-12, "max_iter": 100_000}
ALPHAS = {"diabetes": 0.05, "digits": 0.01, "sparse": 0.002}


def twins(name, peer_only=None, **params):
    peer = getattr(svm if name == "LinearSVC" else linear_model, name)
    peer_only = TIGHT | (peer_only or {})
    if name == "LogisticRegression" and "l1_ratio" in params and VERSION < (1, 8):
        peer_only["penalty"] = "l1" if params["l1_ratio"] == 1 else "elasticnet"
    return getattr(pyasync, name)(**params), peer(**params, **peer_only)


def problems():
    """By name: the data, our model, and a peer, or None for the plain NumPy solver."""
    for data, alpha in ALPHAS.items():
        yield f"lasso-{data}", (data, *twins("Lasso", alpha=alpha))
        yield f"enet-{data}", (data, *twins("ElasticNet", alpha=alpha, l1_ratio=0.7))
    yield "lasso-positive", ("diabetes", *twins("Lasso", alpha=0.05, positive=True))
    yield "lasso-no-intercept", ("sparse", *twins("Lasso", alpha=0.002, fit_intercept=False))
    scattered = [list(range(first, 64, 7)) for first in range(7)]
    for data, groups in (("diabetes", 2), ("digits", scattered), ("sparse", 5)):
        peer = celer.GroupLasso(groups, 3 * ALPHAS[data], tol=1e-12, max_iter=200)
        yield f"group-{data}", (data, pyasync.GroupLasso(groups, 3 * ALPHAS[data]), peer)
    yield "group-positive", ("digits", pyasync.GroupLasso(5, 0.05, positive=True), None)
    newton = {"solver": "newton-cg"}
    liblinear = {"solver": "liblinear", "tol": 1e-9, "random_state": 0}
    for data in ("breast_cancer", "wine", "sparse"):
        yield f"logistic-l2-{data}", (data, *twins("LogisticRegression", newton))
        yield f"svc-{data}", (data, *twins("LinearSVC", C=0.1, intercept_scaling=3))
        hinge = twins("LinearSVC", {"tol": 1e-10, "random_state": 0}, loss="hinge", C=0.1)
        yield f"svc-hinge-{data}", (data, *hinge)
        l1 = twins("LinearSVC", {"tol": 1e-8, "max_iter": 5000}, penalty="l1", C=0.1)
        yield f"svc-l1-{data}", (data, *l1)
    for data in ("breast_cancer", "sparse"):
        pair = twins("LogisticRegression", liblinear, C=0.5, l1_ratio=1.0, fit_intercept=False)
        yield f"logistic-l1-{data}", (data, *pair)
    for data in ("breast_cancer", "wine"):
        for ratio in (0.5, 1.0):
            pair = twins("LogisticRegression", {"solver": "saga"}, C=0.1, l1_ratio=ratio)
            yield f"logistic-{ratio}-intercept-{data}", (data, *pair)
    yield "multinomial-digits", ("digits", *twins("LogisticRegression", newton, C=0.05))
    yield "svc-dual", ("breast_cancer", *twins("LinearSVC", C=0.1, dual=True, fit_intercept=False))


PROBLEMS = dict(problems())


@cache
def solved(name):
    data, model, peer = PROBLEMS[name]
    X, y = dataset(data)
    if data == "sparse" and hasattr(model, "C"):
        y = y > 1.2
    objective = Objective(model, X, y)
    if peer is None:
        return X, y, objective, objective.least()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # celer centres sparse groups inexactly.
        peer.fit(objective.X if "group" in name else X, y)
    return X, y, objective, objective.at(peer)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_optimum_is_the_peers_and_the_gap_bounds_the_excess(name, threads):
    X, y, objective, optimum = solved(name)
    for tol in (1e-2, 1e-4, 1e-10):
        model = clone(PROBLEMS[name][1]).set_params(tol=tol, n_jobs=threads).fit(X, y)
        reached, gap = objective.at(model), np.sum(model.dual_gap_)
        assert reached - optimum <= gap + 1e-13 * optimum
        assert 0 <= gap <= tol * min(reached, objective.at_zero()) * (1 + 1e-9)
        results = np.atleast_1d(model.result_)
        assert sum(result.objective for result in results) == pytest.approx(reached, rel=1e-10)
        assert all(result.guarantee.certified for result in results)
    assert reached == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if "sparse" in name])
def test_an_unfinished_fit_warns_and_its_gap_still_holds(name):
    X, y, objective, optimum = solved(name)
    with pytest.warns(ConvergenceWarning, match="duality gap.*max_iter") as caught:
        model = clone(PROBLEMS[name][1]).set_params(tol=1e-14, max_iter=1).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert model.result_.status == "max_epochs"
    assert 0 < objective.at(model) - optimum <= model.dual_gap_


def test_the_hinge_lies_between_scipys_dual_and_primal_values():
    X, y, objective, _ = solved("svc-hinge-wine")
    lower, upper = objective.hinge_bounds()
    reached = objective.at(pyasync.LinearSVC(loss="hinge", C=0.1, tol=1e-12).fit(X, y))
    assert lower - 1e-12 <= reached <= min(upper + 1e-10, lower * (1 + 1e-7))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("data", ALPHAS)
def test_mcp_reaches_a_stationary_point(data, positive, threads):
    X, y = dataset(data)
    alpha = 5 * ALPHAS[data]
    model = pyasync.MCPRegression(alpha, positive=positive, tol=1e-9, n_jobs=threads).fit(X, y)
    objective = Objective(model, X, y)
    assert objective.mcp_violation(model) < 1e-6 * alpha
    assert model.result_.objective == pytest.approx(objective.at(model), rel=1e-10)
    assert objective.at(model) < objective.at_zero()
    assert model.result_.gap is None
    assert model.dual_gap_ == model.result_.stationarity <= 1e-9


def test_mcp_on_orthogonal_columns_is_firm_thresholding():
    X = np.sqrt(20) * np.linalg.qr(np.random.default_rng(0).normal(size=(20, 4)))[0]
    model = pyasync.MCPRegression(1.0, 3.0, fit_intercept=False, tol=1e-10)
    model.fit(X, X @ [0.5, 2.0, -1.5, 5.0])
    np.testing.assert_allclose(model.coef_, [0, 1.5, -0.75, 5], atol=1e-8)


@pytest.mark.parametrize("alpha", [1e-2, 1e-4])
def test_a_tiny_problem_is_solved_to_rounding_at_the_default_tol(alpha):
    random = np.random.RandomState(54)
    X, y = random.rand(15, 30), random.rand(15)
    assert pyasync.ElasticNet(alpha).fit(X, y).dual_gap_ < 1e-13
