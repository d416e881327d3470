"""Groups of features that enter or leave whole, beside a plain solver in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from pyasync import CoxRegression, LogisticRegression, PathCV, PoissonRegressor, path
from tests.estimators.cases import CASES, assert_same_model, cases
from tests.estimators.reference import Objective
from tests.estimators.test_generalised import assert_certified

GROUPS = [[0, 5], [1, 2, 7], [3], [4, 6]]
each_family = pytest.mark.parametrize(**cases("glm", "cox-efron", "logistic-l1", "multinomial"))


@each_family
@pytest.mark.parametrize(
    "params",
    [
        {"l1_ratio": 1.0},
        {"l1_ratio": 0.0},
        {"l1_ratio": 0.6, "penalty_weights": [1, 2, 0, np.inf]},
    ],
    ids=["groups", "ridge", "weighted"],
)
def test_it_reaches_numpys_optimum_with_a_true_gap(case, params):
    X, y = case.data()
    weights = np.arange(len(y)) % 3 + 1.0
    model = case.model(feature_groups=GROUPS, tol=1e-11, **params).fit(sp.csr_array(X), y, weights)
    objective = Objective(model, X, y, weights)
    assert_certified(model, objective, objective.least(model, 100))


@each_family
def test_a_path_starts_where_the_first_group_enters_and_takes_groups_whole(case):
    X, y = case.data()
    model = case.model(feature_groups=GROUPS, l1_ratio=0.9, standardize=True, tol=1e-10)
    fits = path(model, X, y, 8, eps=0.05)
    is_used = fits.coefs.reshape(8, -1, 8) != 0
    for group in GROUPS:
        own = is_used[:, :, group]
        np.testing.assert_array_equal(own.any(axis=(1, 2)), own.all(axis=(1, 2)))
    assert not is_used[0].any()
    assert path(model, X, y, [0.999 * fits.alphas[0]]).coefs.any()
    assert PathCV(model, 3, alphas=fits.alphas).fit(X, y).coef_.any()


def test_sizes_lists_and_labels_say_the_same():
    case = CASES["glm-poisson"]
    X, y = case.data()
    lists, weights = [[0, 1, 2], [3, 4, 5], [6, 7]], [0.1, 1, 3]
    models = [
        case.model(feature_groups=it, penalty_weights=weights).fit(X, y)
        for it in (lists, 3, list("zzzbbbaa"), np.array([7, 7, 7, 0, 0, 0, 2, 2]))
    ]
    for model in models[1:]:
        assert_same_model(model, models[0])
    assert_same_model(case.model(feature_groups=1).fit(X, y), case.model().fit(X, y))


def test_a_class_without_weight_leaves_the_others_as_they_are():
    X, y = CASES["multinomial"].data()
    y, weights = np.where(np.arange(len(y)) < 5, 3, y), np.arange(len(y)) >= 5
    model = LogisticRegression(0.3, 1.0, feature_groups=GROUPS, tol=1e-12)
    expected = model.fit(X[5:], y[5:]).coef_
    np.testing.assert_allclose(model.fit(X, y, weights).coef_[:3], expected, atol=1e-5)


def test_a_free_group_that_separates_is_named():
    X, y = CASES["glm-poisson"].data()
    X[:, 3] = y == 0
    model = PoissonRegressor(0.1, l1_ratio=1, feature_groups=GROUPS, penalty_weights=[1, 1, 0, 1])
    with pytest.warns(ConvergenceWarning, match="separated by column 3"):
        model.fit(X, y)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"feature_groups": [[0, 1], [1, 2]]}, "feature_groups must hold every index once"),
        ({"feature_groups": [0, 0, 1]}, "a label for each of 8 features"),
        ({"feature_groups": 0}, "feature_groups must be at least 1"),
        ({"feature_groups": 2, "penalty_weights": [1] * 8}, "one entry for each group: 4"),
        ({"feature_groups": 2, "bounds": (0, 1)}, "bounds do not go with feature_groups"),
    ],
)
def test_bad_groups_are_named(params, cause):
    with pytest.raises(ValueError, match=cause):
        PoissonRegressor(**params).fit(*CASES["glm-poisson"].data())


@pytest.mark.parametrize("n_alphas", [4, 40])
@pytest.mark.parametrize("model", [LogisticRegression, PoissonRegressor, CoxRegression])
def test_a_path_that_keeps_old_hessians_is_stationary_at_every_alpha(model, n_alphas):
    """A Gram matrix of this size costs more than a round. The conditions are checked in NumPy."""
    rng, (rows, width) = np.random.default_rng(0), (3000, 240)
    X = rng.standard_normal((rows, width)) + rng.normal(0, 0.5, (rows, 1))
    scores = X[:, :20] @ rng.normal(0, 0.2, 20)
    y = {
        LogisticRegression: 1.0 * (rng.logistic(size=rows) < scores),
        PoissonRegressor: rng.poisson(np.exp(scores)),
        CoxRegression: np.column_stack([rng.exponential(np.exp(-scores)), np.ones(rows)]),
    }[model]
    groups = np.arange(width) // 4
    fits = path(model(l1_ratio=1.0, feature_groups=groups, tol=1e-11), X, y, n_alphas, eps=0.01)
    for k, (alpha, coef) in enumerate(zip(fits.alphas, fits.coefs.reshape(-1, width), strict=True)):
        if model is CoxRegression:
            order, slopes = np.argsort(y[:, 0]), np.empty(rows)
            risks = np.exp(X[order] @ coef)
            slopes[order] = risks * np.cumsum(1 / np.cumsum(risks[::-1])[::-1]) - 1
        else:
            means = np.exp(X @ coef + fits.intercepts[k])
            slopes = (means if model is PoissonRegressor else means / (1 + means)) - y
        pulls, blocks = (-X.T @ slopes / rows / alpha).reshape(-1, 4), coef.reshape(-1, 4)
        norms = np.linalg.norm(blocks, axis=1)
        assert np.linalg.norm(pulls, axis=1).max() <= 1 + 1e-4
        used = norms > 0
        np.testing.assert_allclose(pulls[used], blocks[used] / norms[used, None], atol=1e-3)
    assert used.sum() > 30
