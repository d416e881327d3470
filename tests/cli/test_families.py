"""Counts, survival and several tasks in `solve` and `predict`, beside their estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyasync

FEATURES = ["age", "bmi", "bp"]


@pytest.fixture
def table(diabetes, tmp_path):
    frame, rows = diabetes[1], np.arange(442)
    frame = (20 * frame[FEATURES]).assign(
        y=frame["target"], more=rows % 3, **{"=seen": rows % 4 > 0}
    )
    frame.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv", frame


@pytest.mark.parametrize(
    ("arguments", "model", "score"),
    [
        ("poisson --l1-ratio 1", pyasync.PoissonRegressor(0.1, l1_ratio=1), "d2"),
        ("gamma --standardize", pyasync.GammaRegressor(0.1, standardize=True), "d2"),
        ("tweedie --power 1.5", pyasync.TweedieRegressor(0.1, power=1.5), "d2"),
        ("huber --delta 20", pyasync.HuberRegression(0.1, 20), "r2"),
    ],
)
def test_row_models_with_an_offset(cli, table, tmp_path, arguments, model, score):
    (path, frame), saved = table, tmp_path / "model"
    X, y, offset = frame[FEATURES], frame["y"], frame["more"]
    options = ("--alpha", 0.1, "--offset", "more", "--drop", "=seen", "--save", saved)
    found = cli("solve", *arguments.split(), path, "--target", "y", *options, "--json").json
    assert found["feature_names"] == FEATURES
    assert_allclose(found["coef"], model.fit(X, y, offset=offset).coef_, atol=1e-7)
    frame.iloc[:, ::-1].to_csv(path, index=False)
    found = cli("predict", saved, path, "--target", "y", "--json").json
    assert_allclose(found["predictions"], model.predict(X, offset), rtol=1e-6)
    assert_allclose(found["score"][score], model.score(X, y, offset=offset), rtol=1e-6)
    X.to_csv(path, index=False)
    assert "more" in cli("predict", saved, path).error


def test_cox(cli, table, tmp_path):
    (path, frame), saved = table, tmp_path / "model"
    X, y, strata = frame[FEATURES], frame[["y", "=seen"]], frame["more"]
    model = pyasync.CoxRegression(0.01, ties="breslow").fit(X, y, strata=strata)
    options = ("--event", "=seen", "--strata", "more", "--ties", "breslow", "--alpha", 0.01)
    found = cli("solve", "cox", path, "--target", "y", *options, "--save", saved, "--json").json
    assert_allclose(found["coef"], model.coef_, atol=1e-7)
    found = cli("predict", saved, path, "--target", "y", "--json").json
    assert_allclose(found["score"]["concordance"], model.score(X, y, strata=strata))
    X.to_csv(path, index=False)
    assert_allclose(
        cli("predict", saved, path, "--json").json["predictions"], model.predict(X), atol=1e-6
    )


@pytest.mark.parametrize("tasks", [["y", "more", "=seen"], ["y"]])
def test_several_tasks(cli, table, tmp_path, tasks):
    (path, frame), saved, out = table, tmp_path / "model", tmp_path / "out.csv"
    X, target = frame.drop(columns=tasks), ("--target", ",".join(tasks))
    model = pyasync.MultiTaskElasticNet().fit(X, frame[tasks])
    found = cli("solve", "multitask-elastic-net", path, *target, "--save", saved, "--json").json
    assert found["targets"] == tasks
    assert_allclose(found["coef"], model.coef_, atol=1e-7)
    found = cli("predict", saved, path, *target, "--output", out, "--json").json
    assert_allclose(pd.read_csv(out), model.predict(X), atol=1e-6)
    assert list(pd.read_csv(out)) == [name.replace("=", "'=") for name in tasks]
    assert_allclose(
        found["score"]["rmse"] ** 2, np.mean((model.predict(X) - frame[tasks].to_numpy(float)) ** 2)
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cox --target y", "cox needs --event"),
        ("cox --target y --event more", "the event, must be 1"),
        ("poisson --target age", "negative value"),
        ("poisson --target y --offset y", "--offset 'y': no such column"),
        ("tweedie --target y", "tweedie needs --power"),
        ("multitask-lasso", "--target a,b"),
        ("lasso --target y --offset more", "--offset does not apply"),
    ],
)
def test_refusals(cli, table, arguments, cause):
    model, *options = arguments.split()
    assert cause in cli("solve", model, table[0], *options).error
