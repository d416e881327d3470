"""`standardize` and `bounds`, beside fits of scaled data and SciPy's bounded solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

import pyasync
from tests.estimators.cases import CASES, assert_same_model, cases
from tests.estimators.reference import Objective

UNITS = np.geomspace(1e-3, 1e4, 8)
LOWER, UPPER = (
    np.array([-9, -0.05, 0.3, -np.inf, 0, -1, -2, 0.01]),
    np.r_[0.1, 9, 1, -0.02, [np.inf] * 4],
)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(**cases(without=["cv"]))
def test_standardize_is_a_fit_of_scaled_columns(case, form):
    X, y = case.data()
    X[:, 5], weights = 0, np.arange(len(y)) % 3
    spreads = X.repeat(weights, axis=0).std(0) + (np.arange(8) == 5)
    plain = case.model().fit(X / spreads, y, weights)
    model = case.model(standardize=True).fit(form(X * UNITS), y, weights)
    np.testing.assert_allclose(model.coef_ * UNITS * spreads, plain.coef_, atol=1e-5)
    np.testing.assert_allclose(model.intercept_, plain.intercept_, atol=1e-5)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(**cases(without=["cv", "group", "tasks", "dual", "hinge", "mcp"]))
def test_bounds_give_scipys_optimum(case, standardize):
    X, y = case.data()
    model = case.model(bounds=(LOWER, UPPER), standardize=standardize).fit(X, y)
    assert ((model.coef_ >= LOWER) & (model.coef_ <= UPPER)).all()
    assert ((model.coef_ == LOWER) | (model.coef_ == UPPER)).any()
    units = X.std(0) if standardize else np.ones(8)
    objective = Objective(model, X / units, y)
    model.coef_ = model.coef_ * units
    (W, b), pad = objective.point(model), [np.inf] * bool(objective.scaling)
    free = objective.intercept and not objective.scaling

    def split(parts):
        """In the coefficients' two nonnegative parts, the L1 term is smooth."""
        up, down = parts[: 2 * W.size].reshape(2, *W.shape)
        value, slopes = objective.loss(objective.X @ (up - down).T + parts[2 * W.size :])
        l1, l2 = objective.l1, objective.l2
        gradient = slopes.T @ objective.X + l2 * (up - down)
        value += np.sum(l1 * (up + down) + l2 * (up - down) ** 2 / 2)
        return value, np.r_[(l1 + gradient).ravel(), (l1 - gradient).ravel(), slopes.sum(0)]

    low, high = (
        np.tile(np.r_[side * units, sign * np.array(pad)], len(W))
        for side, sign in ((LOWER, -1), (UPPER, 1))
    )
    ends = np.maximum([np.r_[low, -high], np.r_[high, -low]], 0).T.tolist()
    ends += [(None, None) if free else (0, 0)] * len(b)
    start, options = np.zeros(len(ends)), {"ftol": 0, "gtol": 1e-10}
    least = optimize.minimize(split, start, jac=True, bounds=ends, options=options).fun
    assert objective.at(model) == pytest.approx(least, rel=1e-8)
    assert all(result.guarantee.certified for result in np.atleast_1d(model.result_))


def test_mcp_within_bounds_is_a_minimum_along_each_coordinate():
    X, y = CASES["mcp"].data()
    model = CASES["mcp"].model(bounds=(LOWER, UPPER)).fit(X, y)
    objective, (W, b) = Objective(model, X, y), Objective(model, X, y).point(model)
    assert (np.clip(W, LOWER, UPPER) == W).all()
    for move in np.concatenate([size * np.eye(8) for size in (1e-3, -1e-3)]):
        assert objective.value(np.clip(W + move, LOWER, UPPER), b) >= objective.at(model) - 1e-12


@pytest.mark.parametrize(**cases("lasso", "mcp", "poisson"))
def test_a_lower_bound_of_zero_is_positive(case):
    X, y = case.data()
    assert_same_model(case.model(bounds=(0, None)).fit(X, y), case.model(positive=True).fit(X, y))


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"bounds": (1, 0)}, "bounds are crossed: feature 0"),
        ({"bounds": (UPPER, 5)}, "bounds are crossed: feature 1"),
        ({"bounds": (None, -1), "positive": True}, "crossed.*positive=True"),
        ({"bounds": (np.inf, None)}, "crossed"),
        ({"bounds": ([0, 0], 1)}, "bounds has a side of 2 entries"),
        ({"bounds": (np.nan, 1)}, "bounds contains NaN"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"bounds": (1, 2), "penalty_weights": [np.inf] * 8}, "drops feature 0"),
    ],
)
def test_bad_bounds_are_named(params, cause):
    with pytest.raises(ValueError, match=cause):
        pyasync.PoissonRegressor(**params).fit(*CASES["glm-poisson"].data())
