"""As cases.py, for shards that keep their rows."""

import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.base import clone

sys.path.insert(0, str(Path(__file__).parents[2]))

import pyasync
from pyasync._cluster import shards, shares
from pyasync._cluster.mpi.group import Group
from pyasync._cluster.mpi.pickling import pickled
from pyasync.executors import MPI
from tests.estimators.cases import assert_same_model
from tests.mpi.cases import RANK, SIZE, everyones, main, uneven

ROWS = MPI(sharded=True, split="rows", threads=1)
random = np.random.default_rng(5)
X = random.standard_normal((4000, 12)) + np.arange(12)
SCORES = (X[:, :3] - np.arange(3)) @ [1.0, -0.5, 0.3] + random.standard_normal(len(X))
LABELS = np.array(["low", "middle", "high"])[np.digitize(SCORES, [-0.5, 1])]
COUNTS = random.poisson(np.exp(SCORES / 3))
# Two categories, a full column, and one that is full in the first rows and empty in the last.
LEVELS = [np.eye(9)[np.clip(2 * X[:, j] - 2 * j + 4, 0, 8).astype(int)] for j in range(2)]
TABLE = sp.csr_array(np.column_stack([*LEVELS, X[:, 2], X[:, 9] * (np.arange(len(X)) < 1200)]))


@contextmanager
def traffic():
    """The bytes of each message that this rank sends, and of each sum that it takes part in."""
    sizes, send, add_up = [], Group.send, Group.add_up

    def sending(group, messages, *tag):
        sizes.extend(len(pickled(it)) for it in messages.values())
        send(group, messages, *tag)

    def adding(group, values, members):
        sizes.append(values.nbytes)
        add_up(group, values, members)

    with mock.patch.object(Group, "send", sending), mock.patch.object(Group, "add_up", adding):
        yield sizes


def case_neither_bytes_nor_the_first_ranks_memory_grow_with_the_others_rows():
    """Their rows are repeated with a share of the weight, so the problem stays the same."""
    for model, A, y in (
        (pyasync.Lasso(0.05, standardize=True), X, SCORES),
        (pyasync.LogisticRegression(0.1, 1.0), X, SCORES > 0),
        (pyasync.LogisticRegression(class_weight="balanced"), X, LABELS),
        (pyasync.PoissonRegressor(0.1), X, COUNTS),
        (pyasync.LogisticRegression(0.1, 1.0), TABLE, SCORES > 0),
        (pyasync.LogisticRegression(0.1), TABLE, LABELS),
    ):
        found = []
        for repeats in (1, 1, 10):
            rows = np.tile(np.arange(len(X))[uneven(len(X))], repeats if RANK else 1)
            data = A[rows], y[rows], np.full(len(rows), 1 / repeats if RANK else 1.0)
            tracemalloc.start()
            with traffic() as sizes:
                fitted = clone(model).set_params(on=ROWS).fit(*data)
            peak = everyones(tracemalloc.get_traced_memory()[1])[0]
            tracemalloc.stop()
            rounds = len(fitted.result_.history["epochs"])
            found.append([sum(everyones(sum(sizes))) / rounds, max(everyones(max(sizes))), peak])
        assert np.all(np.array(found[2]) <= 1.3 * np.array(found[1])), (model, found)
        assert_same_model(fitted, model.set_params(tol=1e-10).fit(A, y), 2e-2)


def case_sparse_rows_stay_whatever_columns_each_rank_has_filled():
    """The wide table has too many columns for a Gram matrix, and stays only under a ridge."""
    places = np.random.default_rng(9).integers([[len(X)], [6000]], size=(2, 120_000))
    words = sp.coo_array((np.full(120_000, 0.2), tuple(places)), (len(X), 6000))
    wide, own = sp.hstack([TABLE, words], "csr"), uneven(len(X))
    for model, A, y in (
        (pyasync.Lasso(0.01), TABLE, SCORES),
        (pyasync.ElasticNet(0.01, fit_intercept=False), TABLE, SCORES),
        (pyasync.PoissonRegressor(0.01, l1_ratio=0.5), TABLE, COUNTS),
        (pyasync.LogisticRegression(0.1), wide, SCORES > 0),
        (pyasync.LogisticRegression(0.1), wide, LABELS),
        (pyasync.ElasticNet(0.01, l1_ratio=0.0), wide, SCORES),
    ):
        plain = model.set_params(tol=1e-10).fit(A, y)
        with mock.patch.object(
            shards.Shards, "keep", autospec=True, side_effect=shards.Shards.keep
        ) as keep:
            found = clone(model).set_params(on=ROWS).fit(A[own], y[own])
        assert keep.called and found.result_.guarantee.certified, model
        assert_same_model(found, plain, 1e-3)
        # A wrong Hessian would still lead there, but in more rounds.
        rounds = [len(it.result_.history["epochs"]) for it in (found, plain)]
        assert rounds[0] <= max(rounds[1] + 3, 10), (model, rounds)


def case_several_tasks_keep_their_rows():
    """The first rank gets all the targets once, and nothing of their length travels after that."""
    Y, own = np.column_stack([SCORES, 1e6 + COUNTS, np.full(len(X), 0.1)]), uneven(len(X))
    weights = 1.0 + np.arange(len(X)) % 3
    for A, intercept in ((X, True), (X, False), (TABLE, True)):
        model = pyasync.MultiTaskLasso(0.02, fit_intercept=intercept, tol=1e-11)
        with traffic() as sizes:
            found = clone(model).set_params(on=ROWS).fit(A[own], Y[own], weights[own])
        assert found.result_.guarantee.certified
        assert_same_model(found, model.fit(A, Y, weights), 1e-3)
        assert sum(size > 8 * len(X) / 4 for size in sizes) <= 2 * (SIZE - 1)


def case_a_rank_may_lack_classes_weights_or_offsets():
    order = np.argsort(LABELS, kind="stable")
    A, labels, own = X[order], LABELS[order], uneven(len(X))
    weights = np.where(np.arange(len(X)) < len(X) // SIZE**2, 0.0, 1 + np.arange(len(X)) % 3)
    for y in (labels, labels == "middle"):
        model = pyasync.LogisticRegression(class_weight="balanced", tol=1e-12, on=ROWS)
        peer = linear_model.LogisticRegression(
            class_weight="balanced", solver="newton-cholesky", tol=1e-12
        )
        model.fit(A[own], y[own], weights[own])
        assert_same_model(
            model,
            peer.fit(np.repeat(A, weights.astype(int), 0), np.repeat(y, weights.astype(int))),
            1e-4,
        )
        np.testing.assert_array_equal(model.classes_, peer.classes_)
    offset = np.where(np.arange(len(X)) < len(X) // SIZE**2, 0.0, X[:, 0] / 4)
    model = pyasync.PoissonRegressor(0.1, l1_ratio=0.5, tol=1e-12)
    found = (
        clone(model)
        .set_params(on=ROWS)
        .fit(X[own], COUNTS[own], offset=offset[own] if RANK else None)
    )
    assert_same_model(found, model.fit(X, COUNTS, offset=offset))
    with pytest.warns(UserWarning, match="fitted with offset"):
        found.predict(X)


def case_hard_columns_have_the_gap_of_one_machine():
    """A constant one, one in huge units, one far from zero, and one that is free of the penalty."""
    A = np.column_stack([X, np.full(len(X), 0.1), 1e9 * X[:, 4] ** 2, 1e7 + X[:, 5] ** 2])
    free, own = np.where(np.arange(15) == 1, 0.0, 1.0), uneven(len(X))
    for model, y in (
        (pyasync.Lasso(0.05, penalty_weights=free), SCORES),
        (pyasync.ElasticNet(0.05, l1_ratio=0.0, fit_intercept=False), SCORES),
        (pyasync.LogisticRegression(0.1, 1.0, penalty_weights=free), SCORES > 0),
        (pyasync.LogisticRegression(), SCORES > 0),
        (pyasync.LogisticRegression(), LABELS),
        (pyasync.LogisticRegression(penalty_weights=free), LABELS),
    ):
        found = clone(model).set_params(on=ROWS).fit(A[own], y[own]).result_
        best = model.set_params(tol=1e-12).fit(A, y).result_
        assert found.guarantee.certified, model
        assert -1e-10 <= found.objective - best.objective <= found.gap + 1e-12, model


def case_a_path_starts_where_it_does_on_one_machine():
    own = uneven(len(X))
    for model, y in (
        (pyasync.Lasso(standardize=True), SCORES),
        (pyasync.LogisticRegression(), LABELS),
        (pyasync.PoissonRegressor(l1_ratio=1.0), COUNTS),
    ):
        model.set_params(tol=1e-11)
        with traffic() as sizes:
            found = pyasync.path(clone(model).set_params(on=ROWS), X[own], y[own], 4)
        plain = pyasync.path(model, X, y, 4)
        np.testing.assert_allclose(found.alphas, plain.alphas, rtol=1e-6)
        np.testing.assert_allclose(found.coefs, plain.coefs, atol=1e-4)
        # The largest is the answer itself, and a vector of half the rows would be larger.
        assert max(sizes) < 8 * len(X) / 2


def case_large_shards_add_up_samples_and_products():
    A = np.tile(X, (3, 12)) + np.random.default_rng(6).standard_normal((12000, 144))
    own = uneven(len(A))
    for y in (np.tile(LABELS, 3), np.tile(SCORES > 0, 3)):
        found = pyasync.LogisticRegression(tol=1e-9, on=ROWS).fit(A[own], y[own])
        peer = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-11).fit(A, y)
        assert_same_model(found, peer, 1e-2)
        assert found.result_.guarantee.certified and found.n_iter_ < 200


def case_a_slow_rank_gets_less_of_the_whole_data_or_none():
    """The paces are given, since no test can slow a rank at will."""
    tall = np.random.default_rng(7).standard_normal((11_000, 100))
    for A in (tall, tall.T):
        y = A[:, :3].sum(axis=1) + A[:, 3] ** 2 > 1
        plain = pyasync.LogisticRegression(0.1, 1.0, tol=1e-10).fit(A, y)
        for slow, pause, share in ((1, 0.0, 0.25), (1, 1.0, 0.0), (0, 1.0, 0.25)):
            pace = shares.Pace(0.25, pause) if slow == RANK else shares.Pace()
            with (
                mock.patch.object(shares.Speedometer, "read", return_value=pace),
                mock.patch.object(shards, "cut", side_effect=shares.cut) as cut,
            ):
                found = clone(plain).set_params(on=MPI(threads=1)).fit(A, y)
            assert_same_model(found, plain, 1e-4)
            taken = everyones(sum(call.args[3] - call.args[2] for call in cut.mock_calls))
            assert taken[slow] == pytest.approx(11_000 * share / (SIZE - 1 + share), abs=1)


def case_the_first_rank_fits_very_sparse_whole_data_alone():
    places = np.random.default_rng(8).integers(50_000, size=(2, 1_100_000))
    A = sp.csr_array((np.ones(places.shape[1]), tuple(places)))
    y, model = A[:, :500].sum(axis=1), pyasync.Lasso(5e-4, tol=1e-10)
    with traffic() as sizes:
        found = clone(model).set_params(on=MPI(threads=1)).fit(A, y)
    assert_same_model(found, model.fit(A, y))
    assert found.coef_.any() and len(sizes) <= 2 * SIZE


if __name__ == "__main__":
    main(globals())
