"""Fits on a real cluster of two worker processes, on the loopback address."""

import _thread
import os
import pickle
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import RepeatedKFold

import pyasync
from pyasync.executors import Dask
from tests.estimators.cases import assert_same_model, cases

distributed = pytest.importorskip("distributed")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

random = np.random.default_rng(0)
X = random.standard_normal((600, 8))
Y = X[:, :3] @ [1.0, -2.0, 0.5] + random.standard_normal(600)
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def chunked(*arrays, rows=70):
    return [da.from_array(it, chunks=(rows, *it.shape[1:])) for it in arrays]


@pytest.mark.parametrize(**cases())
def test_every_estimator_gives_the_model_of_one_machine(client, case):
    (X, y), weights = case.data(n=60, p=16), np.arange(60) % 3 + 0.0
    model = clone(case.model(on=Dask(client))).fit(*chunked(X, y, weights, rows=13))
    assert_same_model(model, case.model().fit(X, y, weights), 1e-4)
    assert pickle.loads(pickle.dumps(model)).on is None


def test_frames_give_their_names_and_predictions_are_made_by_the_workers(client):
    table = pd.DataFrame(X).add_prefix("x").assign(label=np.where(Y > 0, "yes", "no"))
    frame = dd.from_pandas(table, npartitions=5)
    features = frame.drop(columns="label")
    model = pyasync.LogisticRegression(tol=1e-12, on=Dask(client)).fit(features, frame["label"])
    peer = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, table.label)
    assert_same_model(model, peer)
    assert list(model.feature_names_in_) == list(features.columns)
    np.testing.assert_allclose(model.predict_proba(features), peer.predict_proba(X), atol=1e-5)
    assert_same_model(clone(model).fit(features, table.label), peer)


def test_the_client_never_makes_a_chunk(client):
    here = os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != here
        return chunk

    data = [it.map_blocks(elsewhere, meta=it._meta) for it in chunked(X, Y)]
    found = pyasync.PathCV(pyasync.Lasso(tol=1e-12, on=Dask(client)), alphas=5, eps=1e-4).fit(*data)
    plain = pyasync.PathCV(pyasync.Lasso(tol=1e-12), alphas=5, eps=1e-4).fit(X, Y)
    np.testing.assert_allclose(found.errors_, plain.errors_, rtol=1e-5)
    assert_same_model(found, plain)
    path = pyasync.path(pyasync.Lasso(tol=1e-12, on=Dask(client)), *data, alphas=4)
    centred = linear_model.lasso_path(
        X - X.mean(axis=0), Y - Y.mean(), alphas=path.alphas, tol=1e-12
    )
    np.testing.assert_allclose(path.coefs, centred[1].T, atol=1e-6)


def test_sparse_chunks_chunks_of_columns_and_empty_chunks(client):
    peer = linear_model.Lasso(0.1, tol=1e-12).fit(X, Y)
    model = pyasync.Lasso(0.1, tol=1e-12, on=Dask(client))
    for A, y in (
        (chunked(X)[0].map_blocks(sp.csr_matrix), chunked(Y)[0]),
        (da.from_array(X, chunks=(100, 3)), Y),
        (da.from_array(X, chunks=((0, 600), 8)), da.from_array(Y, chunks=((0, 600),))),
    ):
        assert_same_model(model.fit(A, y), peer)


def test_chunks_of_unlike_types_and_orders_with_a_weightless_one(client):
    """The first chunk has whole numbers, and the second is stored by column."""
    A, weights = np.vstack([X[:70].round(), X[70:]]), np.where(np.arange(600) // 70 == 2, 0.0, 1.0)

    def varied(chunk, block_id=None):
        return {0: chunk.astype(int), 1: np.asfortranarray(chunk)}.get(block_id[0], chunk)

    data, *given = chunked(A + 100, Y > 0, weights)
    for model in pyasync.LogisticRegression(), pyasync.LinearSVC(loss="hinge", C=1e-3):
        model.set_params(tol=1e-11)
        found = clone(model).set_params(on=Dask(client))
        found.fit(data.map_blocks(varied, dtype=float), *given)
        assert_same_model(found, model.fit(A + 100, Y > 0, weights), 1e-3)


def test_warnings_and_errors_reach_the_client(client):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        pyasync.LogisticRegression(max_iter=1, tol=1e-14, on=Dask(client)).fit(*chunked(X, Y > 0))
    bad = np.where(np.arange(600)[:, None] * np.arange(8) == 599 * 5, np.nan, X)
    with pytest.raises(ValueError, match="NaN, in column 5"):
        pyasync.Lasso(on=Dask(client)).fit(*chunked(bad, Y))


def test_bad_input_is_named(client):
    model, (A, y) = pyasync.Lasso(on=Dask(client)), chunked(X, Y)
    frame = dd.from_pandas(pd.DataFrame(X), npartitions=3)
    for data, cause in (
        ((A, y.rechunk(100)), "chunks of y do not match those of X"),
        ((A, y, y.rechunk(69) ** 2), "chunks of sample_weight do not match"),
        ((frame, da.from_array(Y, chunks=((100, 200, 300),))), "chunks of y do not match"),
        ((A[y > 0], y[y > 0]), "X has unknown chunk sizes: call X.compute_chunk_sizes"),
        ((A, Y[1:]), "y has 599 entries, but X has 600 rows"),
        ((X, Y), "needs X as a Dask array or frame"),
    ):
        with pytest.raises((TypeError, ValueError), match=cause):
            model.fit(*data)
    with pytest.raises(ValueError, match="is for the estimators"):
        pyasync.solve(pyasync.Problem(pyasync.losses.LeastSquares(X, Y)), on=Dask(client))
    with pytest.raises(ValueError, match="no open client"):
        pyasync.Lasso(on=Dask()).fit(A, y)
    with distributed.Client(client.scheduler.address, set_as_default=False) as closed:
        model.set_params(on=Dask(closed))
    with pytest.raises(ValueError, match="client is closed"):
        model.fit(A, y)


@contextmanager
def in_the_middle_of_a_fit(folder, act):
    """Yields a search whose first scoring waits on its worker until `act` has been called here."""
    begun, acted = folder / "begun", folder / "acted"

    def scoring(model, X, y):
        begun.touch()
        while not acted.exists():
            time.sleep(0.01)
        return -np.mean((model.predict(X) - y) ** 2)

    def watch():
        while not (begun.exists() or acted.exists()):
            time.sleep(0.01)
        if begun.exists():
            act()
        acted.touch()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield scoring
    finally:
        acted.touch()
        watcher.join()


def test_ctrl_c_cancels_the_tasks(client, tmp_path):
    """The search has 10,000 folds."""
    model = pyasync.Lasso(on=Dask(client))
    with in_the_middle_of_a_fit(tmp_path, _thread.interrupt_main) as scoring:
        search = pyasync.PathCV(model, cv=RepeatedKFold(n_repeats=2000), alphas=3, scoring=scoring)
        with pytest.raises(KeyboardInterrupt):
            search.fit(*chunked(X, Y))
    deadline = time.monotonic() + 60
    while any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert not any(client.processing().values())


def test_a_killed_worker_costs_time_and_not_the_answer(client, tmp_path):
    before = client.run(os.getpid)
    victim = list(before.values())[-1]
    model = pyasync.Lasso(tol=1e-12, on=Dask(client))
    with in_the_middle_of_a_fit(
        tmp_path, lambda: os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
    ) as scoring:
        found = pyasync.PathCV(model, alphas=5, eps=1e-4, scoring=scoring).fit(*chunked(X, Y))
    assert victim not in client.run(os.getpid).values()
    plain = pyasync.PathCV(pyasync.Lasso(tol=1e-12), alphas=5, eps=1e-4).fit(X, Y)
    np.testing.assert_allclose(found.errors_, plain.errors_, rtol=1e-5)
    assert_same_model(found, plain)


def test_a_worker_reads_its_dense_chunks_where_they_are():
    from pyasync._cluster.dask.chunks import as_shard

    shard = as_shard(np.split(X, 3), threads=1)
    assert shard.shape == X.shape and all(np.shares_memory(it, X) for it in shard.parts)


def test_chunks_stay_with_their_workers_unless_the_rows_must_keep_their_order():
    from pyasync._cluster.dask.chunks import dealt

    holders, threads = [["b"], ["a"], ["b"], ["b"], ["b"], ["gone"]], {"a": 1, "b": 1, "c": 1}
    assert dealt(holders, threads, in_order=False) == {"a": [1, 4], "b": [0, 2], "c": [3, 5]}
    assert dealt(holders, {"a": 1, "b": 2}, in_order=True) == {"a": [0, 1], "b": [2, 3, 4, 5]}
