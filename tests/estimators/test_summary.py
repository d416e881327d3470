"""Standard errors beside statsmodels' on real data, their coverage, and their refusals."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from scipy import special
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import pyasync
from pyasync import CoxRegression, Lasso, LogisticRegression, PoissonRegressor

# Visits to a doctor in the RAND health insurance experiment, where a person's years are adjacent.
RAND = sm.datasets.randhie.load_pandas().data[:1500]
X, VISITS = RAND[["lpi", "fmde", "physlm", "disea", "hlthg"]], RAND.mdvis.to_numpy(float)
rng = np.random.default_rng(0)
CLUSTERS, OFFSET = np.arange(len(X)) // 5, rng.normal(0, 0.3, len(X))
WHOLE, FRACTIONAL = rng.integers(0, 4, len(X)), rng.uniform(0.2, 2, len(X))
LIVES = np.column_stack([VISITS, CLUSTERS % 3 > 0])

LOG = sm.families.links.Log()
MODELS = {
    "least-squares": (Lasso(0), VISITS, sm.families.Gaussian()),
    "identity": (pyasync.TweedieRegressor(0), VISITS, sm.families.Gaussian()),
    "logistic": (LogisticRegression(np.inf), VISITS > 1, sm.families.Binomial()),
    "poisson": (PoissonRegressor(0), VISITS, sm.families.Poisson()),
    "gamma": (pyasync.GammaRegressor(0), VISITS + 1, sm.families.Gamma(LOG)),
    "tweedie": (pyasync.TweedieRegressor(0, power=1.5), VISITS, sm.families.Tweedie(LOG, 1.5)),
    "power-3": (pyasync.TweedieRegressor(0, power=3), VISITS + 1, sm.families.InverseGaussian(LOG)),
    "negative-binomial": (
        pyasync.NegativeBinomialRegressor(0, 0.7),
        VISITS,
        sm.families.NegativeBinomial(alpha=0.7),
    ),
}
EVERY = {name: it[:2] for name, it in MODELS.items()} | {"cox": (CoxRegression(0), LIVES)}
COVARIANCES = {
    "model": ({}, {}),
    "robust": ({"cov": "robust"}, {"cov_type": "HC0"}),
    "cluster": ({"cluster": CLUSTERS}, {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS}}),
}
ARRAYS = ("coef", "std_error", "lower", "upper", "p_value")


def summary(template, X, y, options=None, **fit_params):
    model = clone(template).fit(X, y, **fit_params)
    return model.summary(X, y, **options or {}, **fit_params)


def assert_same_table(found, expected, rtol=1e-6):
    for name in ARRAYS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol, 1e-9)


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("weights", [None, FRACTIONAL], ids=["plain", "weights-and-offset"])
@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_statsmodels(name, weights, cov):
    (template, y, family), (ours, theirs) = MODELS[name], COVARIANCES[cov]
    given = {} if weights is None or name == "least-squares" else {"offset": OFFSET}
    found = summary(template, X, y, ours | {"level": 0.9}, sample_weight=weights, **given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It calls weights with a sandwich not fully supported.
        if isinstance(family, sm.families.Gaussian):
            target, each = y - given.get("offset", 0), 1.0 if weights is None else weights
            peer = sm.WLS(target, sm.add_constant(X), each).fit(**theirs)
        else:
            peer = sm.GLM(y * 1.0, sm.add_constant(X), family, var_weights=weights, **given)
            peer = peer.fit(tol=1e-13, tol_criterion="params", **theirs)
    assert list(found.names) == ["intercept", *X.columns]
    np.testing.assert_allclose(found.coef, peer.params, 1e-5)
    np.testing.assert_allclose(found.std_error, peer.bse, 1e-5)
    np.testing.assert_allclose(np.c_[found.lower, found.upper], peer.conf_int(0.1), 1e-5, 1e-6)
    np.testing.assert_allclose(found.p_value, peer.pvalues, 1e-3, 1e-12)
    fixed = {"logistic": None, "poisson": None, "negative-binomial": 0.7}
    assert found.dispersion == fixed.get(name, pytest.approx(peer.scale, rel=1e-5))


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("name", ["least-squares", "logistic", "gamma", "cox"])
def test_whole_weights_are_copies_of_their_rows(name, cov):
    (template, y), options = EVERY[name], COVARIANCES[cov][0]
    rows = np.arange(len(X)).repeat(WHOLE)
    repeated = {key: it[rows] if key == "cluster" else it for key, it in options.items()}
    found = summary(template, X, y, options, sample_weight=WHOLE)
    assert_same_table(found, summary(template, X.iloc[rows], y[rows], repeated), 1e-5)


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("name", ["poisson", "cox"])
def test_every_form_and_unit_of_x_gives_the_same_table(name, cov):
    (template, y), options = EVERY[name], COVARIANCES[cov][0]
    A = X.to_numpy().astype(np.float32)
    plain = summary(template, A.astype(float), y, options)
    for form in (A, np.asfortranarray(A), sp.csr_array(A), sp.csc_matrix(A.astype(float))):
        assert_same_table(summary(template, form, y, options), plain, 1e-5)
    units = np.array([1e-9, 1, 1, 1e3, 1e9])
    for form in (np.asarray, sp.csr_array):
        moved = summary(template, form(A * units + [0, 0, 0, 1.7e9, 0]), y, options)
        np.testing.assert_allclose(moved.std_error[-5:] * units, plain.std_error[-5:], 1e-5)


@pytest.mark.parametrize("cov", COVARIANCES)
def test_a_large_dense_table_of_indicators(cov):
    """The engine reads it as a sparse one. The first column is 1 in under half of the rows, but in
    most of those from which a summary takes its origin."""
    rows, (ours, theirs) = np.arange(30 * 400 + 1), COVARIANCES[cov]
    A = np.column_stack([rows % 5 < 2, np.eye(91)[rows % 91, 1:]])
    y = A[:, 0] + np.random.default_rng(0).normal(size=len(rows))
    if cov == "cluster":
        ours, theirs = {"cluster": rows // 7}, theirs | {"cov_kwds": {"groups": rows // 7}}
    found, peer = summary(Lasso(0), A, y, ours), sm.OLS(y, sm.add_constant(A)).fit(**theirs)
    np.testing.assert_allclose(found.std_error, peer.bse, 1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_sums_of_nested_risk_sets_are_those_of_late_entries(ties):
    """One late row with next to no weight makes the engine sum the other way. The rows are more
    than it multiplies at once, and many of them are tied."""
    draw, rows = np.random.default_rng(1), 9000
    A, weights = draw.normal(size=(rows, 3)), np.append(1e-12, draw.uniform(0.5, 2, rows - 1))
    times = 2 + draw.exponential(np.exp(A[:, 0]))
    y = np.column_stack([np.where(A[:, 1] > 0, times.round(1), times), draw.random(rows) < 0.7])
    y[0], late = (9, 0), np.append(5.0, np.zeros(rows - 1))
    given = {
        "sample_weight": weights,
        "strata": draw.integers(3, size=rows),
        "offset": A[:, 2] ** 2,
    }
    model = CoxRegression(0, ties=ties, tol=1e-12).fit(A, y, **given)
    for options in ({}, {"cov": "robust"}, {"cluster": np.arange(rows) % 500}):
        expected = model.summary(A, y, **options, **given, entry=late)
        for form in (A, np.asfortranarray(A), sp.csc_array(A)):
            assert_same_table(model.summary(form, y, **options, **given), expected, 1e-9)


def test_without_an_intercept():
    found, peer = summary(Lasso(0, fit_intercept=False), X, VISITS), sm.OLS(VISITS, X).fit()
    np.testing.assert_allclose(found.std_error, peer.bse, 1e-8)


def test_a_saturated_table_has_woolfs_error():
    cells = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 1]])
    counts = np.array([12.0, 30, 41, 9])
    found = summary(PoissonRegressor(0), cells, counts)
    assert found.std_error[-1] == pytest.approx(np.sqrt((1 / counts).sum()))


def test_a_loose_fit_is_finished_first():
    model = PoissonRegressor(0).fit(X, VISITS)
    exact = model.summary(X, VISITS)
    model.coef_ = before = model.coef_ * 1.002
    assert_same_table(model.summary(X, VISITS), exact, 1e-5)
    assert model.coef_ is before


def drawn(kind, rng):
    """A model, its data and options, for a first coefficient of 0.4."""
    A, people = rng.normal(size=(300, 2)), np.arange(300) // 3
    scores = A @ [0.4, -0.3]
    if kind == "clustered":
        A[:, 0] += rng.normal(size=100)[people]
        y = A @ [0.4, -0.3] + rng.normal(size=100)[people] + rng.normal(size=300)
        return Lasso(0), A, y, {"cluster": people}, {}
    if kind == "logistic":
        return LogisticRegression(np.inf), A, rng.random(300) < special.expit(scores), {}, {}
    if kind == "overdispersed":
        y = rng.poisson(np.exp(scores + 1) * rng.gamma(4, 1 / 4, 300))
        return PoissonRegressor(0), A, y, {"cov": "robust"}, {}
    if kind == "gamma":
        return pyasync.GammaRegressor(0), A, np.exp(scores) * rng.gamma(3, size=300), {}, {}
    entry, lives = rng.uniform(0, 1, 300), rng.exponential(np.exp(-scores))
    y = np.column_stack([entry + np.minimum(lives, 1.5), lives < 1.5])
    return CoxRegression(0), A, y, {}, {"entry": entry}


@pytest.mark.parametrize("kind", ["clustered", "logistic", "overdispersed", "gamma", "cox"])
def test_intervals_cover_95_percent_of_the_time(kind):
    rng, covered = np.random.default_rng(0), []
    for _ in range(500):
        model, A, y, options, given = drawn(kind, rng)
        found = model.set_params(n_jobs=1).fit(A, y, **given).summary(A, y, **options, **given)
        covered.append((found.lower[-2:] < [0.4, -0.3]) & (found.upper[-2:] > [0.4, -0.3]))
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (Lasso(0.1), VISITS, "penalised"),
        (LogisticRegression(), VISITS > 1, "penalised"),
        (CoxRegression(0.01, feature_groups=2), LIVES, "penalised"),
        (pyasync.MCPRegression(0.1), VISITS, "penalised"),
        (PoissonRegressor(0, bounds=(None, 0.01)), VISITS, "a bound holds .*column 'disea'"),
    ],
)
def test_a_penalty_or_a_bound_leaves_no_intervals(model, y, cause):
    found = model.fit(X, y).summary(X, y)
    assert [getattr(found, name) for name in ARRAYS[1:]] == [None] * 4
    np.testing.assert_array_equal(found.coef[-5:], model.coef_.ravel())
    assert re.search(cause, " ".join(str(found).split()))
    assert not found.to_frame().isna().any(axis=None)


def test_a_penalty_that_only_drops_columns_is_none():
    found = summary(Lasso(1.0, penalty_weights=[0, np.inf, 0, 0, np.inf]), X, VISITS)
    assert_same_table(found, summary(Lasso(0), X[["lpi", "physlm", "disea"]], VISITS))


@pytest.mark.parametrize("name", ["least-squares", "poisson", "cox"])
def test_a_refit_is_the_plain_fit_of_the_chosen_features_on_the_given_rows(name):
    template, y = EVERY[name]
    model = clone(template).set_params(alpha=0.03 if name == "cox" else 0.3)
    model = model if name != "poisson" else model.set_params(l1_ratio=1.0)
    chosen = X.columns[model.fit(X[:700], y[:700]).coef_ != 0]
    assert 0 < len(chosen) < 5
    found = model.summary(X[700:], y[700:], refit=True)
    assert_same_table(found, summary(template, X[700:][chosen], y[700:]), 1e-5)
    assert list(found.names[-len(chosen) :]) == list(chosen)
    assert "took no part" in found.notes[0]


@pytest.mark.parametrize(
    ("search", "name"),
    [
        (pyasync.LassoCV(alphas=[0.3], cv=2), "least-squares"),
        (pyasync.ElasticNetCV(l1_ratio=[0.9, 1], alphas=[0.3], cv=2), "least-squares"),
        (pyasync.LogisticRegressionCV(Cs=[0.02], l1_ratios=[1], cv=2), "logistic"),
    ],
)
def test_a_cross_validated_model_has_intervals_only_after_a_refit(search, name):
    template, y = EVERY[name]
    chosen = X.columns[search.fit(X[:700], y[:700]).coef_.ravel() != 0]
    assert search.summary(X[:700], y[:700]).std_error is None
    found = search.summary(X[700:], y[700:], refit=True)
    assert_same_table(found, summary(template, X[700:][chosen], y[700:]), 1e-5)


def test_a_column_is_one_target():
    assert_same_table(summary(Lasso(0), X, VISITS[:, None]), summary(Lasso(0), X, VISITS))


def test_a_refit_of_no_feature_is_the_mean():
    found = Lasso(1e9).fit(X, VISITS).summary(X, VISITS, refit=True)
    assert found.std_error == pytest.approx([VISITS.std(ddof=1) / len(X) ** 0.5])


def test_the_table_prints_ratios_and_base_levels_and_becomes_a_frame():
    named = X.rename(columns={"lpi": "l\npi"})
    model = PoissonRegressor(0).fit(named, VISITS)
    options = {"cov": "model", "cluster": None, "level": 0.95, "refit": False, "fit_params": {}}
    found = model._summary(named, VISITS, **options, base_levels={"hlthe": 4})
    lines, frame = str(found).splitlines(), pickle.loads(pickle.dumps(found)).to_frame()
    assert " ".join(lines[1].split()) == "coef std error relativity 95% from to p-value"
    assert lines[3].startswith(r"'l\npi'")
    assert lines[7].split() == ["hlthe", "base", "1"]
    printed = [float(cell) for cell in lines[8].split()[1:6]]
    columns = ["coef", "std_error", "ratio", "ratio_lower", "ratio_upper"]
    assert printed == pytest.approx(frame.loc["hlthg", columns].tolist(), rel=1e-3)
    np.testing.assert_allclose(frame.ratio_upper, np.exp(found.upper))
    assert "times as much as the model allows" in found.notes[0]


@pytest.mark.parametrize("name", ["least-squares", "logistic", "poisson", "cox"])
def test_what_has_no_standard_error_is_named(name):
    warnings.simplefilter("ignore", ConvergenceWarning)
    template, y = EVERY[name]
    wide = np.random.default_rng(0).normal(size=(30, 40))
    for A, options, cause in [
        (X.assign(both=X.lpi - 2 * X.fmde), {}, "'both' is collinear with column 'lpi', column 'f"),
        (X.assign(other=1 - X.hlthg), {}, "'other' is collinear with .*'hlthg'"),
        (X.assign(same=3.1), {}, "'same' is constant"),
        (X, {"cluster": np.zeros(len(X))}, "single cluster"),
        (X, {"cluster": CLUSTERS[1:]}, "cluster has the shape"),
        (X, {"cluster": np.where(CLUSTERS, CLUSTERS, np.nan)}, "none missing"),
        (X, {"cov": "cluster"}, "needs cluster"),
        (X, {"cov": "HC3"}, "cov must be"),
        (X, {"level": 95}, "level must be between"),
        (wide, {}, "more rows than features, but there are 30 rows"),
    ]:
        with pytest.raises(ValueError, match=cause):
            summary(template, A, y[: len(A)], options)


def test_other_causes_are_named():
    warnings.simplefilter("ignore", ConvergenceWarning)
    is_rare = (VISITS == 0) & (CLUSTERS < 3)
    rare, dummies = X.assign(rare=is_rare), pd.get_dummies(CLUSTERS % 4, drop_first=True)
    for model, A, y, options, cause in [
        (PoissonRegressor(0), rare, VISITS, {}, "separated by column 'rare'"),
        (PoissonRegressor(0.01), rare, VISITS, {"refit": True}, "separated by column 'rare'"),
        (PoissonRegressor(0), X, 0 * VISITS, {}, "zero in every row"),
        (Lasso(0), X, 2 * X.lpi + 1, {}, "fits y exactly"),
        (Lasso(0), dummies, VISITS, {"cluster": CLUSTERS % 4}, "no variance for the intercept"),
        (Lasso(0), X, LIVES, {}, "one target"),
        (LogisticRegression(), X, CLUSTERS % 3, {}, "two classes"),
        (CoxRegression(1e9), X, LIVES, {"refit": True}, "uses no feature"),
    ]:
        with pytest.raises(ValueError, match=cause):
            summary(model, A, y, options)
    model = PoissonRegressor(0).fit(X, VISITS, offset=OFFSET)
    with pytest.raises(ValueError, match="not the optimum for this data"):
        model.summary(X, VISITS)
    with pytest.raises(TypeError, match="not with strata"):
        model.summary(X, VISITS, strata=CLUSTERS)
    with pytest.raises(NotFittedError):
        Lasso().summary(X, VISITS)
