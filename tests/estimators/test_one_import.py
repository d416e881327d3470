"""Code written for scikit-learn runs with one import changed, or is refused by name."""

import inspect
import warnings

import numpy as np
import pytest
import sklearn
from sklearn import decomposition, linear_model, svm
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GroupKFold, KFold, cross_validate

import pyasync
from tests.estimators.cases import CASES, assert_same_model
from tests.estimators.peer import VERSION

X, Y = CASES["lasso"].data()
TWO, THREE = CASES["svc"].target(Y), CASES["multinomial"].target(Y)
GROUPS = np.arange(len(Y)) % 7
TIGHT = {"tol": 1e-12, "max_iter": 20_000}
HOMES = {"LinearSVC": svm, "NMF": decomposition}
TWINS = ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV", "LogisticRegression", *HOMES]
PATHS = ["lasso_path", "enet_path"]


def peer_of(name):
    return getattr(HOMES.get(name, linear_model), name)


def outcome(name, y=THREE, **params):
    """The coefficients of an estimator or a path."""
    if name in PATHS:
        return getattr(pyasync, name)(X, y, n_jobs=1, **params)[1]
    model = getattr(pyasync, name)(**{"n_jobs": 1, "random_state": 0} | params)
    return model.fit(abs(X)).components_ if name == "NMF" else model.fit(X, y).coef_


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]


@pytest.mark.parametrize("name", TWINS + PATHS)
def test_every_argument_is_taken(name):
    ours, theirs = getattr(pyasync, name), peer_of(name)
    assert set(arguments(theirs)) <= set(arguments(ours))
    if name in TWINS:
        assert arguments(ours.fit)[: len(arguments(theirs.fit))] == arguments(theirs.fit)
        assert hasattr(ours, "path") == hasattr(theirs, "path")


@pytest.mark.parametrize("name", TWINS)
def test_scikit_learns_defaults_give_our_default_model(name):
    theirs = peer_of(name)().get_params() | {"max_iter": 10_000, "n_jobs": 1, "random_state": 0}
    np.testing.assert_array_equal(outcome(name, **theirs), outcome(name))


DESCENT = {"precompute": X.T @ X, "copy_X": False, "selection": "random"}
STEERING = {
    **dict.fromkeys(["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"], DESCENT),
    **dict.fromkeys(PATHS, DESCENT | {"Xy": X.T @ Y, "check_input": False, "do_screening": False}),
    "LogisticRegression": {"solver": "liblinear", "dual": True, "intercept_scaling": 9},
    "NMF": {"solver": "mu", "shuffle": True},
}


@pytest.mark.parametrize("name", STEERING)
def test_steering_has_no_effect_but_nonsense_is_refused(name):
    np.testing.assert_array_equal(outcome(name, **STEERING[name]), outcome(name))
    for argument in STEERING[name]:
        for nonsense in ("fast", -3, np.ones((3, 2))):
            with pytest.raises((TypeError, ValueError), match=argument):
                outcome(name, **{argument: nonsense})


def test_the_input_is_checked_whatever_check_input_says():
    with pytest.raises(ValueError, match="NaN"):
        pyasync.Lasso().fit(np.where(X == 1, np.nan, X), Y, check_input=False)
    with pytest.raises(TypeError, match="check_input"):
        pyasync.Lasso().fit(X, Y, check_input="no")


@pytest.mark.parametrize(
    ("name", "params", "cause"),
    [
        ("LinearSVC", {"multi_class": "crammer_singer"}, "multi_class.*crammer_singer"),
        ("NMF", {"beta_loss": "itakura-saito", "solver": "mu"}, "beta_loss.*itakura-saito"),
        ("LogisticRegression", {"multi_class": "ovr"}, "multi_class='ovr'"),
        ("LogisticRegression", {"multi_class": "multinomial", "y": TWO}, "'multinomial'"),
        ("LogisticRegression", {"multi_class": "all"}, "multi_class must be"),
        ("LogisticRegression", {"penalty": "none"}, "penalty must be None or"),
        ("LogisticRegression", {"penalty": "elasticnet", "l1_ratio": None}, "needs an l1_ratio"),
        ("LassoCV", {"n_alphas": 0}, "n_alphas must be at least 1"),
        ("LassoCV", {"n_alphas": 5, "alphas": 6}, "disagree"),
    ],
)
def test_another_model_is_refused_by_name(name, params, cause):
    with pytest.raises(ValueError, match=cause):
        outcome(name, **params)


@pytest.mark.parametrize(("multi_class", "y"), [("ovr", TWO), ("multinomial", THREE)])
def test_multi_class_may_name_the_model_that_is_fitted(multi_class, y):
    found = outcome("LogisticRegression", y, multi_class=multi_class)
    np.testing.assert_array_equal(found, outcome("LogisticRegression", y))


@pytest.mark.parametrize(
    ("params", "same"),
    [
        ({"penalty": "l1", "C": 0.2}, {"l1_ratio": 1, "C": 0.2}),
        ({"penalty": "l2", "l1_ratio": None}, {}),
        ({"penalty": "elasticnet", "l1_ratio": 0.4}, {"l1_ratio": 0.4}),
        ({"penalty": None}, {"C": np.inf}),
    ],
    ids=str,
)
def test_penalty_is_honoured(params, same):
    y = TWO ^ (GROUPS == 0)
    found = outcome("LogisticRegression", y, **params, tol=1e-10)
    np.testing.assert_array_equal(found, outcome("LogisticRegression", y, **same, tol=1e-10))
    if "penalty" in arguments(linear_model.LogisticRegression):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = linear_model.LogisticRegression(**params, **TIGHT, solver="saga").fit(X, y)
        np.testing.assert_allclose(found, theirs.coef_, atol=1e-4)


@pytest.mark.parametrize(
    ("params", "overruled"), [({"penalty": "l1"}, "l1_ratio"), ({"penalty": None}, "C")]
)
def test_what_penalty_overrules_is_reported(params, overruled):
    y = TWO ^ (GROUPS == 0)
    with pytest.warns(UserWarning, match=f"overrules {overruled}=0.5") as caught:
        found = outcome("LogisticRegression", y, **params, **{overruled: 0.5})
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(found, outcome("LogisticRegression", y, **params))


@pytest.mark.parametrize("name", ["LassoCV", "ElasticNetCV"])
def test_n_alphas_is_honoured(name):
    def grid(**params):
        return getattr(pyasync, name)(cv=2, **params).fit(X, Y).alphas_.tolist()

    assert grid(n_alphas=7) == grid(n_alphas=7, alphas=None) == grid(alphas=7)
    assert len(grid(n_alphas=7)) == 7
    assert grid(n_alphas=7, alphas=[1, 2]) == [2, 1]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", ["LassoCV", "ElasticNetCV"])
def test_groups_reach_the_splitter(name, routing):
    params, weights = {"alphas": [1, 0.1, 0.01], **TIGHT}, 1.0 + GROUPS
    theirs = peer_of(name)(cv=list(GroupKFold(3).split(X, Y, GROUPS)), **params).fit(X, Y, weights)
    with sklearn.config_context(enable_metadata_routing=routing):
        ours = getattr(pyasync, name)(cv=GroupKFold(3), **params).fit(X, Y, weights, groups=GROUPS)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)


def test_metadata_is_routed_through_an_outer_search():
    model = pyasync.LassoCV(alphas=3, cv=GroupKFold(2))
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"groups": GROUPS}
        found = cross_validate(model, X, Y, cv=GroupKFold(2), params=params, return_estimator=True)
        with pytest.raises(TypeError, match="groups"):
            pyasync.LassoCV(cv=KFold()).fit(X, Y, groups=GROUPS)
        assert pyasync.LassoCV(alphas=3, cv=KFold(2).split(X)).fit(X, Y).mse_path_.shape == (3, 2)
    train, _ = next(GroupKFold(2).split(X, Y, GROUPS))
    assert_same_model(found["estimator"][0], model.fit(X[train], Y[train], groups=GROUPS[train]))
    with pytest.raises(TypeError, match="colour"):
        model.fit(X, Y, colour=GROUPS)


@pytest.mark.parametrize(
    "model",
    [
        pyasync.Lasso(0.1),
        pyasync.ElasticNet(0.1, l1_ratio=1),
        pyasync.LassoCV(alphas=[0.1]),
        pyasync.ElasticNetCV(l1_ratio=1, alphas=[0.1]),
        pyasync.GroupLasso(1, 0.1),
        pyasync.MCPRegression(0.1),
        pyasync.LogisticRegression(0.3, penalty="l1"),
        *[pyasync.LogisticRegression(0.3, 1.0)] * (VERSION >= (1, 8)),
        pyasync.LinearSVC("l1", C=0.1),
    ],
    ids=repr,
)
def test_select_from_model_keeps_the_features_in_use(model):
    selector = SelectFromModel(model).fit(X, TWO if hasattr(model, "C") else Y)
    sizes = np.abs(selector.estimator_.coef_).ravel()
    assert 0 < sizes[sizes > 0].min() < sizes.mean() and not sizes.all()
    np.testing.assert_array_equal(selector.transform(X), X[:, sizes > 0])
