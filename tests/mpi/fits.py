"""As cases.py, for `Auto` on shards of either kind and for the estimators."""

import os
import pickle
import sys
import warnings
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from mpi4py.MPI import COMM_SELF
from sklearn import linear_model
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

sys.path.insert(0, str(Path(__file__).parents[2]))

import pyasync
from pyasync import Problem, losses, methods, penalties, solve
from pyasync._cluster import shards, shares
from pyasync._cluster.mpi import group
from pyasync.executors import MPI
from tests.estimators.cases import CASES, assert_same_model
from tests.mpi.cases import (
    FOLDER,
    LASSO,
    LAST,
    OFFSET,
    RANK,
    SIZE,
    TIGHT,
    A,
    B,
    Y,
    assert_optimal,
    everyones,
    main,
    uneven,
)

ROWS, COLUMNS = MPI(sharded=True, split="rows"), MPI(sharded=True)
LIVES, STRATA = np.c_[np.abs(B).round(), Y > 0], np.array(list("abc"))[np.arange(150) // 50]


def case_every_loss_on_uneven_shards_of_rows():
    for form, make in product(
        (np.asarray, sp.csr_array),
        (
            lambda A, at: losses.LeastSquares(A, B[at], offset=OFFSET[at]),
            lambda A, at: losses.Poisson(A, np.abs(B[at]).round()),
            lambda A, at: losses.Cox(A, LIVES[at], strata=STRATA[at]),
        ),
    ):
        shard, whole = (
            Problem(make(form(A[at]), at), penalties.L1(9.0)) for at in (uneven(150), slice(150))
        )
        assert_optimal(solve(shard, on=ROWS, **TIGHT), whole)


def case_groups_and_the_svm_on_shards_of_columns():
    own, weights = uneven(96), 1.0 + np.arange(48) % 3
    groups = penalties.SparseGroup(5.0, weights=weights[uneven(48)])
    whole = Problem(LASSO.loss, penalties.SparseGroup(5.0, weights=weights), 2)
    assert_optimal(
        solve(Problem(losses.LeastSquares(A[:, own], B), groups, 2), on=COLUMNS, **TIGHT), whole
    )
    shard, whole = (
        Problem(losses.HingeDual(A[at], Y[at]), penalties.Box(0, 0.1))
        for at in (uneven(150), slice(150))
    )
    result, best = solve(shard, on=COLUMNS, **TIGHT), solve(whole, **TIGHT)
    assert result.guarantee.certified and result.objective == pytest.approx(
        best.objective, rel=1e-8
    )


def case_every_estimator():
    weights = np.arange(60) % 3 + 0.0
    for name, case in CASES.items():
        (X, y), rows = case.data(n=60, p=16), uneven(60)
        plain = case.model().fit(X, y, weights)
        for on, data in (
            (MPI(), (sp.csc_array(X), y, weights)),
            (ROWS, (X[rows], y[rows], weights[rows])),
            (ROWS, (sp.csr_array(X[rows]), y[rows], weights[rows])),
            (COLUMNS, (X[:, uneven(16)], y, weights)),
        ):
            model = clone(case.model(on=on)).fit(*data)
            assert_same_model(model, plain, 1e-4)
            assert model.n_features_in_ == 16 and model.on is on, name
    assert len(set(everyones(model.coef_.tobytes()))) == 1
    assert pickle.loads(pickle.dumps(model)).on is None


def case_paths_and_cross_validation():
    rows, groups = uneven(150), np.arange(150) % 5
    frame = pd.DataFrame(A[:, :12] * np.arange(1, 13)).add_prefix("x")
    for model, y, params, scoring in (
        (pyasync.PoissonRegressor(l1_ratio=1.0), np.abs(B), {"offset": OFFSET}, None),
        (pyasync.CoxRegression(), LIVES, {"strata": STRATA}, None),
        (pyasync.LogisticRegression(), np.sign(B) + (B > 2), {}, "neg_log_loss"),
    ):
        model.set_params(standardize=True, tol=1e-9)
        shared, own = (
            clone(model).set_params(on=ROWS),
            {key: it[rows] for key, it in params.items()},
        )
        found = pyasync.path(shared, frame[rows], y[rows], 3, **own)
        np.testing.assert_allclose(
            found.coefs, pyasync.path(model, frame, y, 3, **params).coefs, atol=1e-4
        )
        found, plain = (
            pyasync.PathCV(it, GroupKFold(2), alphas=3, scoring=scoring) for it in (shared, model)
        )
        found.fit(frame[rows], y[rows], groups=groups[rows], **own)
        plain.fit(frame, y, groups=groups, **params)
        np.testing.assert_allclose(found.errors_, plain.errors_, rtol=1e-3)
        np.testing.assert_array_equal(found.best_estimator_.feature_names_in_, frame.columns)
        assert_same_model(found, plain, 1e-4)


def case_large_matrices_are_sketched_summed_or_iterated_on():
    random = np.random.default_rng(1)
    wide, tall = random.standard_normal((4000, 200)).T, random.standard_normal((6000, 60)) + 3
    scores = random.gumbel(tall[:, :4])
    for model, X, y, gathers in (
        (pyasync.Lasso(0.3), wide, wide[:, ::400].sum(axis=1), True),
        (pyasync.LogisticRegression(l1_ratio=0.5), tall, scores[:, 0] > 4, False),
        (pyasync.LinearSVC(), tall, scores[:, 0] > 4, False),
        (pyasync.LogisticRegression(), tall, scores.argmax(axis=1), False),
        (pyasync.LogisticRegression(), sp.csr_array(tall), scores[:, 0] > 4, False),
    ):
        sizes, receive = [0], shards.Shards.receive

        def measured(link, rank, sizes=sizes, receive=receive):
            reply = receive(link, rank)
            sizes.append(np.size(reply))
            return reply

        with mock.patch.object(shards.Shards, "receive", measured):
            found = clone(model).set_params(on=MPI(), tol=1e-8).fit(X, y).result_
        best = model.set_params(tol=1e-10).fit(X, y).result_
        assert found.guarantee.certified and found.objective == pytest.approx(
            best.objective, rel=1e-8
        )
        assert gathers or max(sizes) <= 3 * len(y), "columns were sent to the leader"


def case_sparse_shards_whose_working_set_is_a_small_part():
    """The ranks then keep its columns, and the leader frees its vectors in turn."""
    random = np.random.default_rng(2)
    X = sp.csr_array(random.standard_normal((900, 3000)) * (random.random((900, 3000)) < 0.01))
    y = X[:, ::100] @ np.arange(1.0, 31) + random.standard_normal(900) + 50
    dated = sp.hstack([X, 1e9 + random.random((900, 1))], "csr")
    for matrix, split, (model, target) in product(
        (X, dated),
        ("rows", "columns"),
        (
            (pyasync.Lasso(0.1), y),
            (pyasync.LogisticRegression(0.4, 1.0), y > 50),
            (pyasync.LogisticRegression(0.4, 1.0), np.digitize(y, [49, 51])),
            (pyasync.LinearSVC("l1", C=0.1), y > 50),
        ),
    ):
        plain = model.set_params(tol=1e-10).fit(matrix, target)
        found = clone(model).set_params(on=MPI(split=split)).fit(matrix, target)
        assert 0 < np.count_nonzero(plain.coef_) < 300 and found.result_.guarantee.certified
        np.testing.assert_allclose(found.coef_, plain.coef_, atol=1e-5)
        assert found.result_.objective == pytest.approx(plain.result_.objective, rel=1e-9)


def room_for(entries):
    return mock.patch.object(shards, "share_of_memory", lambda _: 24 * entries)


def counting_sums():
    return mock.patch.object(
        shards.Shards, "add_up", autospec=True, side_effect=shards.Shards.add_up
    )


def case_a_working_set_too_large_for_the_ranks_is_taken_in_parts():
    # With more rows, their Gram matrices would be added up.
    short = Problem(losses.LeastSquares(sp.csr_array(A[:130]), B[:130]), penalties.ElasticNet(9.0))
    for problem, split in ((LASSO, "columns"), (short, "rows")):
        with room_for(150 * 6 // (SIZE if split == "columns" else 1)):
            result = solve(problem, on=MPI(split=split), **TIGHT)
        assert_optimal(result, problem)
        assert np.count_nonzero(result.x) > 6 and result.epochs > 20


def case_parts_that_miss_the_blocks_that_matter_are_no_stall():
    """With this seed, a dozen parts in a row gain nothing while the gap is still large."""
    problem = Problem(losses.LeastSquares(sp.csr_array(A[:130]), B[:130]), penalties.L1(8.0))
    with room_for(300):
        assert_optimal(solve(problem, on=MPI(split="rows"), seed=25, **TIGHT), problem)


def case_a_working_set_too_large_for_one_rank_is_swept_across_them():
    """In the last, the first ranks have no column of the set."""
    weights, late = np.arange(96) % 4 + 0.5, np.where(np.arange(96) < 48, 1e4, 1.0)
    for form, threads in ((np.asarray, 1), (sp.csc_array, 2)):
        delays = []
        for problem in (
            Problem(losses.LeastSquares(form(A), B), penalties.ElasticNet(2.0), block_size=8),
            Problem(losses.Logistic(form(A), Y), penalties.L1(1.0, weights=weights)),
            Problem(losses.Huber(form(A), B, offset=OFFSET), penalties.Box(-0.1, weights / 9)),
            Problem(losses.LeastSquares(form(A), B), penalties.L1(1.0, weights=late)),
        ):
            with room_for(150 * 20), counting_sums() as sums:
                result = solve(problem, on=MPI(split="columns", threads=threads), **TIGHT)
            assert_optimal(result, problem)
            assert sums.called
            delays.append(result.delays.tau)
        assert all(delays[:-1])


def case_ranks_that_hold_copies_of_one_column_do_not_each_correct_it():
    X = np.tile(A[:, :2], 200) + 0.01 * np.tile(A[:, 8:88], 5)
    problem = Problem(losses.LeastSquares(X, B), penalties.ElasticNet(9.0))
    with room_for(150 * 400 // SIZE), counting_sums() as sums:
        assert_optimal(solve(problem, on=MPI(split="columns"), **TIGHT), problem)
    assert sums.called


def case_long_sweeps_are_shared_in_single_precision_and_an_error_ends_them():
    random = np.random.default_rng(4)
    X = random.standard_normal((3000, 5000)).T
    y = X @ random.standard_normal(3000) + random.standard_normal(5000) + 7
    model = pyasync.Lasso(0.5, tol=1e-9, on=MPI(split="columns", threads=1))
    with counting_sums() as sums:
        model.fit(X, y)
    assert 4 in {call.args[2] for call in sums.mock_calls}
    assert not any(sums.call_args.args[0].ranks.comm._requests), "a post still holds its buffer"
    assert_same_model(model, clone(model).set_params(on=None).fit(X, y), 1e-4)
    with counting_sums() as sums, pytest.raises(ZeroDivisionError):
        add_up = sums.side_effect
        sums.side_effect = lambda *it: 1 / (sums.call_count < 3 or not LAST) and add_up(*it)
        model.fit(X, y)
    assert not group._abandoned


def case_requests_reach_every_rank_when_they_go_in_waves():
    random = np.random.default_rng(3)
    X = np.asfortranarray(random.standard_normal((140_000, 6)))
    y = X @ np.arange(6.0) + random.standard_normal(len(X))
    found = pyasync.Lasso(0.5, tol=1e-10, on=MPI(split="columns")).fit(X, y)
    assert_same_model(found, pyasync.Lasso(0.5, tol=1e-10).fit(X, y), 1e-7)


def case_bad_data_on_one_rank_is_named_on_all():
    rows, bad = uneven(150), A.copy()
    bad[149, 5] = np.nan
    for on, data, cause in (
        (MPI(), (bad, B), "NaN, in column 5"),
        (MPI(split="columns"), (sp.csr_array(bad), B), "NaN, in column 5"),
        (MPI(split="rows"), (sp.csr_array(bad), B), "NaN, in column 5"),
        (ROWS, (A[rows], B[rows][LAST:]), "y has .* entries, but X has"),
        (ROWS, (A[rows, LAST:], B[rows]), "differ in their number of columns"),
        (COLUMNS, (A, B + RANK), "differ in their targets.*split='rows'"),
    ):
        with pytest.raises(ValueError, match=cause):
            pyasync.Lasso(on=on).fit(*data)
    with pytest.raises(ValueError, match="standardize=True does not go with groups"):
        pyasync.GroupLasso(2, standardize=True, on=MPI()).fit(A, B)


def case_an_svms_checkpoint_resumes_without_mpi():
    models = [pyasync.LinearSVC(dual=True, C=0.01, on=on) for on in (MPI(split="rows"), None)]
    for model in models[: 1 if RANK else 2]:
        model._placement = {"checkpoint": FOLDER / "svm"}
        model.fit(A, Y)
    assert RANK or models[1].result_.history["epochs"][0] == models[0].n_iter_ > 0


def case_solves_that_raise_free_their_communicators():
    """MPICH has 2,048."""

    def fail(now):
        if LAST:
            raise ZeroDivisionError

    for method in [methods.Auto(), methods.AsyncBCU(), methods.Inertial()] * 5:
        with pytest.raises(ZeroDivisionError):
            solve(LASSO, method, MPI(), tol=0, callback=fail)
    for _ in range(2100):
        with pytest.raises(ZeroDivisionError), group.joined(MPI().comm) as ranks:
            fail(None)
            ranks.sum(1.0)
    assert not group._abandoned


def case_a_rank_that_fails_takes_part_in_a_long_sum_with_zeros_that_last():
    """mpi4py does not hold a sum's buffer, and memory this large goes straight back."""
    patient = mock.patch.object(group, "_LAST_WORDS", 100.0)
    with patient, pytest.raises(ZeroDivisionError), group.joined(MPI().comm) as ranks:
        ranks.sum(np.ones(5_000_000 // (not LAST)))
    assert not group._abandoned


def case_a_rank_that_is_bound_to_one_core_says_so():
    if len(cores := os.sched_getaffinity(0)) > 1:
        os.sched_setaffinity(0, {min(cores)})
        try:
            with pytest.warns(RuntimeWarning, match="bound to 1 of .*--bind-to none"):
                solve(LASSO, on=MPI(COMM_SELF))
            assert os.sched_getaffinity(0) == {min(cores)}
        finally:
            os.sched_setaffinity(0, cores)


def case_long_messages_go_in_pieces():
    with mock.patch.object(group, "_PIECE_BYTES", 64):
        # Their lengths are under, at and over a whole number of pieces.
        with group.joined(ROWS.comm) as ranks:
            for length in (0, 7, 8, 16, 21):
                ranks.send({0: np.arange(float(length))} if RANK else {}, group.DATA)
                for peer in [] if RANK else ranks.peers:
                    np.testing.assert_array_equal(ranks.receive(peer)[1], np.arange(length))
        own = uneven(150)
        model = pyasync.Lasso(0.1, tol=1e-12, on=ROWS).fit(A[own], B[own])
    assert_same_model(model, linear_model.Lasso(0.1, tol=1e-12, max_iter=10**5).fit(A, B))


def case_a_library_that_lacks_idup():
    class Lacking(type(COMM_SELF)):
        def Idup(self):
            raise NotImplementedError

    assert_optimal(solve(LASSO, on=MPI(Lacking(ROWS.comm)), **TIGHT), LASSO)


def case_a_separating_column_and_a_far_target_on_shards():
    own, X = uneven(150), np.c_[A[:, :3], (Y > 0) & (np.arange(150) % 3 == 0)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pyasync.LogisticRegression(np.inf, on=ROWS).fit(X[own], Y[own])
    assert any("separated by column 3" in str(it.message) for it in caught) == (RANK == 0)
    far, near = (np.where(np.arange(150) == 7, size, B) for size in (1e20, 1e3))
    model = pyasync.HuberRegression(0.01, tol=1e-10)
    found = clone(model).set_params(on=ROWS).fit(X[own], far[own])
    assert_same_model(found, model.fit(X, near), 1e-3)


if __name__ == "__main__":
    # Other tests may be running, and a rank that they slow would be left out.
    with mock.patch.object(shares.Speedometer, "read", return_value=shares.Pace()):
        main(globals())
