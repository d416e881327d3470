"""A class without weight stays in `classes_`, and the objective stays what it is."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import datasets, ensemble, linear_model, metrics
from sklearn.calibration import CalibratedClassifierCV

import pyasync
from tests.estimators.cases import CASES, assert_same_model, cases
from tests.estimators.peer import assert_alike
from tests.estimators.reference import Objective

X, Y = datasets.load_iris(return_X_y=True)
WEIGHTS = (Y != 0) * 1.0
TIGHT = {"tol": 1e-12, "max_iter": 10_000}


@pytest.mark.parametrize("name", ["LogisticRegression", "LinearSVC"])
@pytest.mark.parametrize(
    "wrap",
    [
        CalibratedClassifierCV,
        lambda model: ensemble.BaggingClassifier(model, 4, random_state=0),
        lambda model: ensemble.VotingClassifier(
            [("model", model), ("peer", linear_model.LogisticRegression(max_iter=999))],
            voting="soft" if hasattr(model, "predict_proba") else "hard",
        ),
    ],
    ids=["calibration", "bagging", "voting"],
)
def test_ensembles_line_up_the_classes(name, wrap):
    model = wrap(getattr(pyasync, name)()).fit(X, Y, sample_weight=WEIGHTS)
    assert model.score(X, Y, WEIGHTS) >= 0.94


def test_calibration_and_scores_are_scikit_learns():
    ours, theirs = (home.LogisticRegression(**TIGHT) for home in (pyasync, linear_model))
    found, expected = (CalibratedClassifierCV(m).fit(X, Y, WEIGHTS) for m in (ours, theirs))
    np.testing.assert_array_equal(found.predict(X), expected.predict(X))
    scorer = metrics.get_scorer("neg_log_loss")
    found, expected = (
        scorer(m.fit(X, Y, WEIGHTS), X, Y, sample_weight=WEIGHTS) for m in (ours, theirs)
    )
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("n_classes", "weightless"), [(2, [0]), (2, [1]), (3, [1]), (3, [0, 2])])
@pytest.mark.parametrize("by", ["sample_weight", "class_weight"])
def test_logistic_regression_is_scikit_learns(by, n_classes, weightless, intercept):
    X, y = CASES["lasso"].data()
    y = y.argsort().argsort() * n_classes // len(y)
    weights = 1.0 - np.isin(y, weightless)
    params = {"fit_intercept": intercept, **TIGHT}
    theirs = linear_model.LogisticRegression(**params).fit(X, y, weights)
    ours = pyasync.LogisticRegression(warm_start=True, **params)
    if by == "class_weight":
        ours.class_weight, weights = dict.fromkeys(weightless, 0), None
    ours.fit(X, y, weights)
    np.testing.assert_array_equal(ours.classes_, theirs.classes_)
    assert_alike(ours.coef_, theirs.coef_, atol=1e-4)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    np.testing.assert_array_equal(ours.result_.x, ours.coef_.ravel())
    assert np.isfinite(ours.predict_log_proba(X)).all()
    assert not intercept or ours.predict_proba(100 * X)[:, weightless].max() < 1e-17
    assert ours.set_params(tol=1e-7).fit(X, y, weights).n_iter_ == 0


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_probability_is_negligible_where_every_other_score_is_low(form):
    X, y = CASES["multinomial"].data()
    y[::5] = 3
    for shift in (1e4, -1e4):
        model = pyasync.LogisticRegression(l1_ratio=1).fit(form(X + shift), y, y < 3)
        assert model.predict_proba(X + shift)[:, 3].max() < 1e-17
        assert not model.coef_[3].any()


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 2, 1: 1, 2: 1, 7: 5}], ids=str)
@pytest.mark.parametrize(**cases("multinomial", "svc-l1", "svc-dual"))
def test_the_other_classes_are_fitted_as_without_it(case, class_weight):
    X, y = case.data()
    y[::5] = -1
    weighted = case.model(class_weight=class_weight).fit(X, y, y >= 0)
    dropped = case.model(class_weight=class_weight).fit(X[y >= 0], y[y >= 0])
    assert weighted.classes_.tolist() == [-1, 0, 1, 2]
    np.testing.assert_array_equal(weighted.predict(X), dropped.predict(X))
    weighted.coef_, weighted.intercept_ = weighted.coef_[1:], weighted.intercept_[1:]
    assert_same_model(weighted, dropped)


@pytest.mark.parametrize(**cases("svc", without=["hinge"]))
def test_the_svm_minimises_its_objective_for_every_class(case):
    X, y = case.data()
    model = case.model().fit(X, y, y > 0)
    objective = Objective(model, X, y, (y > 0) * 1.0)
    assert len(model.classes_) == case.n_classes
    assert objective.at(model) == pytest.approx(objective.least(model, 200), rel=1e-9)


def test_bad_data_is_refused_even_where_one_class_has_all_the_weight():
    with pytest.raises(ValueError, match="NaN"):
        pyasync.LogisticRegression().fit(np.where(X > 7, np.nan, X), Y, Y == 0)
