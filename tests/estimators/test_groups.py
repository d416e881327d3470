"""Several tasks and sparse groups, on real data."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model

import pyasync
from pyasync import Problem, losses, methods, penalties, solve
from tests.estimators.cases import dataset
from tests.estimators.reference import Objective
from tests.estimators.test_generalised import assert_certified

PIXELS = dataset("digits")[0]
X, Y = np.delete(PIXELS, np.s_[26:31], axis=1), PIXELS[:, 26:31]
each_form = pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])


@each_form
@pytest.mark.parametrize("rows", [40, 1797])
@pytest.mark.parametrize("name", ["MultiTaskLasso", "MultiTaskElasticNet"])
def test_tasks_reach_scikit_learns_optimum(name, rows, form, threads):
    A, y = X[:rows], Y[:rows]
    peer = getattr(linear_model, name)(0.005, tol=1e-12, max_iter=100_000).fit(A, y)
    model = getattr(pyasync, name)(0.005, tol=1e-11, n_jobs=threads).fit(form(A), y)
    objective = Objective(model, A, y)
    assert_certified(model, objective, objective.at(peer))
    assert (model.coef_.shape, model.intercept_.shape) == (peer.coef_.shape, peer.intercept_.shape)
    assert (model.coef_.any(axis=0) == model.coef_.all(axis=0)).all()


def test_one_task_is_the_lasso_and_a_vector_is_refused():
    model = pyasync.MultiTaskLasso(0.005, tol=1e-12).fit(X, Y[:, :1])
    np.testing.assert_allclose(
        model.coef_[0], pyasync.Lasso(0.005).fit(X, Y[:, 0]).coef_, atol=1e-6
    )
    with pytest.raises(ValueError, match=r"a column for each task.*use Lasso"):
        model.fit(X, Y[:, 0])


def test_a_path_of_tasks_makes_no_copy_of_the_matrix():
    tracemalloc.start()
    pyasync.enet_path(X, Y, alphas=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@each_form
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("l1_ratio", [0.1, 0.7, 1.0])
def test_sparse_groups_reach_numpys_optimum(l1_ratio, positive, form):
    A, y = dataset("digits")
    model = pyasync.GroupLasso(8, 0.05, l1_ratio=l1_ratio, positive=positive, tol=1e-11)
    objective = Objective(model.fit(form(A), y), A, y)
    assert_certified(model, objective, objective.least(model, 200))
    kept = model.coef_.reshape(8, 8) != 0
    assert (kept.any(axis=1) & ~kept[:, 1:].all(axis=1)).any()


@pytest.mark.parametrize("method", [methods.Auto(), methods.AsyncBCU(), methods.AsyFLEXA()])
def test_the_penalty_runs_under_any_method(method):
    A, y = dataset("wine")
    model = pyasync.GroupLasso(3, 0.05, l1_ratio=0.5, fit_intercept=False, tol=1e-12).fit(A, y)
    problem = Problem(losses.LeastSquares(A, y), penalties.SparseGroup(0.05 * len(y)), 3)
    np.testing.assert_allclose(solve(problem, method, tol=1e-12).x, model.coef_, atol=1e-5)
