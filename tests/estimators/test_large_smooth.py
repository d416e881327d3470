"""Ridge classifiers large enough for Newton–CG, and SVMs whose classes start together."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, special
from sklearn.base import clone

from pyasync import LinearSVC, LogisticRegression, _core
from tests.estimators.forms import contents
from tests.estimators.reference import Objective
from tests.process import linux, peak_bytes

LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "float32": lambda X: X.astype(np.float32),
    "csr": sp.csr_array,
    "csc, float32": lambda X: sp.csc_array(X, dtype=np.float32),
}


def labelled(rows, columns, classes, density=1.0, skew=0.0):
    """Correlated columns away from zero. Every class occurs, the last e^skew times more rarely."""
    rng = np.random.default_rng(classes)
    X = rng.standard_normal((rows, columns)) + rng.standard_normal((rows, 1)) + 0.5
    X *= rng.random(X.shape) < density
    odds = (X - X.mean(0)) @ rng.normal(0, 2 / np.sqrt(density * columns), (columns, classes))
    y = rng.gumbel(odds - np.linspace(0, skew, classes)).argmax(1)
    y[:classes] = np.arange(classes)
    return X.astype(np.float32).astype(float), y


def assert_certified(model, X, y, weights=None):
    """The gap is within `tol`, and L-BFGS in standardised columns finds no more to gain."""
    before, objective = contents(X), Objective(model, X, y, weights)
    model.fit(X, y, weights)
    assert contents(X) == before
    (W, b), A = objective.point(model), objective.X
    has_intercept = model.fit_intercept and isinstance(model, LogisticRegression)
    centres = A.mean(0) * has_intercept
    units = 1 / np.sqrt(((A - centres) ** 2).mean(0) + objective.l2)
    A = np.column_stack([(A - centres) * units, np.full(len(A), float(has_intercept))])
    ridge = np.append(objective.l2 * units**2, 0)

    def value_and_gradient(flat):
        V = flat.reshape(len(W), -1)
        value, slopes = objective.loss(A @ V.T)
        return value + (ridge * V**2).sum() / 2, (slopes.T @ A + ridge * V).ravel()

    start = np.column_stack([W / units, b + W @ centres]).ravel()
    options = {"maxiter": 40, "ftol": 0, "gtol": 0}
    least = optimize.minimize(
        value_and_gradient, start, jac=True, method="L-BFGS-B", options=options
    ).fun
    results = np.atleast_1d(model.result_)
    gap, reached = np.sum(model.dual_gap_), sum(result.objective for result in results)
    assert reached == pytest.approx(value_and_gradient(start)[0], rel=1e-7)
    assert reached - least <= gap + 1e-7 * reached
    assert gap <= model.tol * reached


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("classes", [2, 5])
def test_every_layout_on_any_threads(classes, layout, threads):
    X, y = labelled(8000 // classes, 90, classes, density=0.5)
    assert_certified(LogisticRegression(n_jobs=threads), LAYOUTS[layout](X), y)


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize("classes", [3, 16, 17, 100])
def test_many_and_rare_classes(classes, layout):
    X, y = labelled(3000, 50, classes, density=0.5, skew=9)
    model = LogisticRegression(C=10, n_jobs=1)
    assert_certified(model, LAYOUTS[layout](X), y)
    # Where one rare class's overshoot halves the step of all, it takes 25 rounds.
    assert len(model.result_.history["gap"]) < 22


@pytest.mark.parametrize("layout", ["F", "csr"])
@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    "params",
    [
        {"fit_intercept": False},
        {"tol": 1e-11},
        {"C": 1e5},
        {"penalty_weights": np.geomspace(0.01, 1e4, 80)},
    ],
    ids=lambda params: next(iter(params)),
)
def test_weights_and_settings(params, classes, layout):
    X, y = labelled(4000, 80, classes, density=0.5)
    weights = np.random.default_rng(0).lognormal(0, 2, len(y)) * (np.arange(len(y)) % 7 != 6)
    assert_certified(LogisticRegression(**params), LAYOUTS[layout](X), y, weights)


@pytest.mark.parametrize("layout", ["C", "csr"])
@pytest.mark.parametrize("classes", [2, 4])
def test_columns_that_single_precision_or_a_sample_would_lose(classes, layout):
    X, y = labelled(6000, 60, classes)
    X[:, 0] = 1.7e9 + 1e3 * X[:, 0]
    X[:, 1] *= 1e-30
    X[:, 2] *= 1e9
    X[:, 3], X[:, 4], X[:, 5] = 0, 7, X[:, 6]
    X[:, 7] = 50 * (np.arange(len(y)) < 2)
    assert_certified(LogisticRegression(), LAYOUTS[layout](X), y)


def counts(rows, columns, classes):
    """Thirty positive entries a row, so that the columns' sum is nearly the intercept's column."""
    rng, run = np.random.default_rng(0), columns // 30
    indices = rng.integers(run, size=(rows, 30)) + run * np.arange(30)
    parts = rng.random(indices.size), indices.ravel(), 30 * np.arange(rows + 1)
    X = sp.csr_array((parts[0], *(it.astype(np.int32) for it in parts[1:])), (rows, columns))
    coef = 2 * rng.standard_normal((columns, classes)) * (rng.random((columns, 1)) < 0.1)
    return X, rng.gumbel(X @ coef).argmax(1)


def assert_stationary(model, X, y):
    """By its slopes alone, the ridge's gap is within `tol`. X stays sparse."""
    scores = X @ model.coef_.T + model.intercept_
    scores = np.column_stack([0 * scores, scores]) if scores.shape[1] == 1 else scores
    logs, labels = special.log_softmax(scores, axis=1), np.eye(scores.shape[1])[y]
    slopes = (np.exp(logs) - labels)[:, -len(model.coef_) :]
    objective = (model.coef_**2).sum() / 2 - (labels * logs).sum()
    assert np.abs(slopes.sum(0)).max() < 1e-5
    assert ((X.T @ slopes + model.coef_.T) ** 2).sum() / 2 <= model.tol * objective


@pytest.mark.parametrize("classes", [2, 8])
def test_sparse_columns_that_add_up_to_the_intercept(classes):
    X, y = counts(40_000, 3000, classes)
    # Uncentred, eight classes gain 4% of the gap in each iteration after the twentieth.
    assert_stationary(LogisticRegression(max_iter=16, n_jobs=1).fit(X, y), X, y)


@linux
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("classes", [2, 3])
def test_sparse_data_with_no_room_for_a_copy(classes, layout):
    X, y = counts(250_000, 120_000, classes)
    X, model = X.asformat(layout), LogisticRegression(n_jobs=2)
    bound = 1.25 * (X.data.nbytes + X.indices.nbytes) + 100e6
    assert peak_bytes(lambda: model.fit(X, y)) < bound
    assert_stationary(model, X, y)


@pytest.mark.parametrize("layout", ["C", "F", "csr"])
def test_the_squared_hinge(layout, threads):
    X, y = labelled(4000, 80, 3, density=0.5)
    assert_certified(LinearSVC(n_jobs=threads), LAYOUTS[layout](X), y)


@pytest.mark.parametrize("layout", ["C", "csr"])
def test_one_thread_repeats_itself_and_a_warm_start_has_little_to_do(layout):
    X, y = labelled(3000, 80, 4, density=0.5)
    model = LogisticRegression(n_jobs=1, warm_start=True).fit(X := LAYOUTS[layout](X), y)
    np.testing.assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)
    cold = model.n_iter_
    assert model.fit(X, y).n_iter_ <= cold / 3


@pytest.mark.parametrize("classes", [3, 19])
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_classes_that_start_together_end_as_they_do_alone(loss, classes, threads, monkeypatch):
    X, y = labelled(700, 1500, classes, density=0.02, skew=3)
    X, weights, starts = sp.csr_array(X), np.arange(len(y)) % 3.0 + (y > 1), []
    start_classes = _core.start_classes
    monkeypatch.setattr(_core, "start_classes", lambda *a: starts.append(a) or start_classes(*a))
    model = LinearSVC(loss=loss, C=0.1, class_weight={0: 0.3, 2: 4.0}, n_jobs=threads, tol=1e-6)
    model.fit(X, y, weights)
    assert len(starts) == 1
    for k in (0, 2, classes - 1):
        own = weights * np.where(y == k, model.class_weight.get(k, 1.0), 1.0)
        alone = LinearSVC(loss=loss, C=0.1, tol=1e-10).fit(X, y == k, own)
        # The objective is strongly convex with modulus 1.
        distance = np.linalg.norm(model.result_[k].x - alone.result_.x)
        assert distance <= np.sqrt(2 * model.dual_gap_[k]) + np.sqrt(2 * alone.dual_gap_) + 1e-7
        assert model.dual_gap_[k] <= 1e-6 * model.result_[k].objective
