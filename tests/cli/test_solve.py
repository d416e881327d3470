import csv
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import mmwrite
from sklearn import linear_model, svm
from sklearn.datasets import dump_svmlight_file

TIGHT = ("--tol", 1e-12, "--json")
PRECISE = {"tol": 1e-12, "max_iter": 100_000}
SVC = partial(svm.LinearSVC, C=0.1, tol=1e-7, max_iter=100_000, random_state=0)


def split(frame):
    return frame.iloc[:, :-1].to_numpy(), frame.iloc[:, -1].to_numpy()


@pytest.mark.parametrize(
    ("arguments", "peer"),
    [
        (["lasso"], {"l1_ratio": 1}),
        (["lasso", "--positive"], {"l1_ratio": 1, "positive": True}),
        (["lasso", "--no-intercept", "--threads", 2], {"l1_ratio": 1, "fit_intercept": False}),
        (["elastic-net", "--l1-ratio", 0.9], {"l1_ratio": 0.9}),
        (["group-lasso", "--groups", 1], {"l1_ratio": 1}),
    ],
)
def test_regression_agrees_with_scikit_learn(cli, diabetes, arguments, peer):
    path, frame = diabetes
    X, y = split(frame)
    run = cli("solve", *arguments, path, "--target", "target", "--alpha", 0.1, *TIGHT)
    found, expected = run.json, linear_model.ElasticNet(0.1, **peer, **PRECISE).fit(X, y)
    assert (run.code, run.err, found["status"]) == (0, "", "converged")
    assert found["feature_names"] == list(frame)[:-1]
    assert_allclose(found["coef"], expected.coef_, atol=1e-2)
    assert_allclose(found["intercept"], expected.intercept_, atol=1e-6)
    w, share = expected.coef_, peer["l1_ratio"]
    penalty = 0.1 * (share * abs(w).sum() + (1 - share) * w @ w / 2)
    assert_allclose(found["objective"], np.mean((y - expected.predict(X)) ** 2) / 2 + penalty)
    assert 0 <= found["gap"] <= 1e-12 * np.mean(y**2)


def test_every_format_gives_the_same_fit(cli, diabetes, tmp_path, monkeypatch):
    X, y = split(diabetes[1])
    monkeypatch.chdir(tmp_path)
    dump_svmlight_file(X, y, "a.svm", zero_based=False)
    mmwrite("a.mtx", sparse.coo_array(X))
    np.savez("a.npz", X=X, y=y)
    np.save("y.npy", y)
    np.save("a.npy", np.c_[X, y])
    sparse.save_npz("sparse.npz", sparse.csr_array(X))
    expected = linear_model.Lasso(0.5, **PRECISE).fit(X, y).coef_
    for file in (
        ["a.svm"],
        ["a.npz"],
        ["a.npy", "--target", "-1"],
        ["a.mtx", "--target-file", "y.npy"],
        ["sparse.npz", "--target-file", "y.npy"],
    ):
        found = cli("solve", "lasso", *file, "--alpha", 0.5, *TIGHT).json
        assert_allclose(found["coef"], expected, atol=1e-2)


def test_groups_by_name_and_position(cli, diabetes):
    path, frame = diabetes
    X, y = split(frame)
    options = ("--groups", "age,SEX;bmi,bp;5-10", "--alpha", 1, "--target", -1)
    found = cli("solve", "group-lasso", path, *options, *TIGHT).json
    w = np.array(found["coef"])
    correlations = X.T @ (y - X @ w - found["intercept"]) / len(y)
    assert not w[:2].any() and np.linalg.norm(correlations[:2]) < 1
    for group in (slice(2, 4), slice(4, 10)):
        assert_allclose(correlations[group], w[group] / np.linalg.norm(w[group]), atol=1e-4)


def test_mcp_is_stationary(cli, diabetes):
    path, frame = diabetes
    X, y = split(frame)
    options = ("--alpha", 0.3, "--gamma", 1000, "--target", -1, "--tol", 1e-9, "--json")
    found = cli("solve", "mcp", path, *options).json
    w = np.array(found["coef"])
    correlations = X.T @ (y - X @ w - found["intercept"]) / len(y)
    slopes = np.sign(w) * np.maximum(0.3 - abs(w) / 1000, 0)
    assert w.any() and found["gap"] is None
    assert_allclose(correlations[w != 0], slopes[w != 0], atol=1e-5)
    assert (abs(correlations[w == 0]) <= 0.3).all()


@pytest.mark.parametrize(
    ("arguments", "peer"),
    [
        (["logistic"], linear_model.LogisticRegression(C=0.1, solver="newton-cg", **PRECISE)),
        (["svm"], SVC()),
        (["svm", "--penalty", "l1"], SVC(penalty="l1")),
        (["svm", "--loss", "hinge"], SVC(loss="hinge")),
    ],
)
@pytest.mark.parametrize("rows", [100, 150], ids=["two classes", "three"])
def test_classifiers_agree_with_scikit_learn(cli, iris, arguments, peer, rows):
    path, frame = iris
    frame[-rows:].to_csv(path, index=False)
    peer.fit(*split(frame[-rows:]))
    options = ("--target", "species", "--C", 0.1, "--tol", 1e-10, "--json")
    found = cli("solve", *arguments, path, *options).json
    assert (found["status"], found["classes"]) == ("converged", peer.classes_.tolist())
    assert np.shape(found["coef"]) == peer.coef_.squeeze().shape
    assert_allclose(found["coef"], peer.coef_.squeeze(), atol=1e-3)


def test_nmf_of_rank_one_finds_the_leading_singular_vector(cli, iris):
    path, frame = iris
    run = cli("solve", "nmf", path, "--drop", "species", "--rank", 1, "--tol", 1e-8, "--json")
    (component,) = np.array(run.json["components"])
    leading = abs(np.linalg.svd(split(frame)[0])[2][0])
    assert_allclose(component / np.linalg.norm(component), leading, atol=1e-5)


def test_phase_retrieval_recovers_the_signal(cli, tmp_path):
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(400, 20)), rng.normal(size=20)
    np.savez(tmp_path / "a.npz", A=A, b=abs(A @ x))
    run = cli("solve", "phase-retrieval", tmp_path / "a.npz", "--json", "--save", tmp_path / "m")
    found = np.array(run.json["coef"])
    assert run.code == 0
    assert_allclose(found * np.sign(found @ x), x, atol=1e-2)
    assert cli("predict", tmp_path / "m", tmp_path / "a.npz", "--json").json["score"]["r2"] > 0.999


def test_a_miss_exits_1_with_its_answer(cli, diabetes):
    options = ("--target", -1, "--alpha", 1e-4, "--max-epochs", 1, "--tol", 0, "--json")
    run = cli("solve", "lasso", diabetes[0], *options)
    assert (run.code, run.json["status"]) == (1, "max_epochs")
    assert run.err.count("\n") == 1 and "--max-epochs" in run.err


def test_the_progress_bar_leaves_standard_output_to_the_document(cli, diabetes):
    run = cli("solve", "lasso", diabetes[0], "--target", -1, "--progress", "--json")
    assert run.json["status"] == "converged" and "gap" in run.err


def test_one_thread_repeats_itself(cli, diabetes):
    arguments = ("solve", "lasso", diabetes[0], "--target", -1, "--alpha", 0.01, "--threads", 1)
    assert cli(*arguments, "--json").json["coef"] == cli(*arguments, "--json").json["coef"]


def test_names_stay_text(cli, diabetes, tmp_path):
    path, frame = diabetes
    names = ["=1+1", "+a", "-b", "@c", "d;=e", 'f,"g"', "[bold]h", "i\x1b[2J", "j\nk", "é"]
    frame.set_axis([*names, "y"], axis=1).to_csv(path, index=False)
    arguments = ("solve", "lasso", path, "--target", "y", "--alpha", 1e-4, "--threads", 1)
    shown = cli(*arguments, "--output", tmp_path / "coef.csv").out
    assert "[bold]h" in shown and r"i\x1b[2J" in shown and "\x1b[2J" not in shown

    with open(tmp_path / "coef.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    safe = ["'=1+1", "'+a", "'-b", "'@c", "d;'=e", *names[5:], "(intercept)"]
    assert header == ["feature", "coef"] and [row[0] for row in rows] == safe
    found = cli(*arguments, "--json").json
    assert found["feature_names"] == names
    assert [float(row[1]) for row in rows] == [*found["coef"], found["intercept"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ridge", "choose from lasso, elastic-net"),
        ("lasso", "needs a target; give --target (one of 'age'"),
        ("lasso --target price", "no column is named 'price'"),
        ("lasso --target -1 --target-file y", "not both"),
        ("lasso --target -1 --C 1", "--C does not apply to lasso"),
        ("lasso --target -1 --alpha -1", "alpha"),
        ("lasso --target -1 --alpha nan", "alpha"),
        ("lasso --target -1 --threads 1000000000", "1000000000"),
        ("lasso --target -1 --output diabetes.csv", "also an input"),
        ("lasso --target -1 --output a --save a", "another output"),
        ("lasso --target -1 --save absent/model", "folder does not exist"),
        ("lasso --target -1 --save .", "is a folder"),
        ("group-lasso --target -1", "needs --groups"),
        ("group-lasso --target -1 --groups age,weight", "no column is named 'weight'"),
        ("group-lasso --target -1 --groups 1-3;3-10", "holds 'bmi' 2 times"),
        ("group-lasso --target -1 --groups 1-3;5-10", "holds 'bp' 0 times"),
        ("nmf --rank 2", "egative"),
    ],
)
def test_refusals_leave_the_folder_as_it_was(cli, diabetes, monkeypatch, arguments, message):
    path, _ = diabetes
    monkeypatch.chdir(path.parent)
    before = path.read_bytes()
    assert message in cli("solve", *arguments.split(), path).error
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == before
