"""`solve` and `predict` on files as other programs write them."""

import os
import re

import numpy as np
import pytest


def test_row_numbers_are_no_feature(cli, iris, tmp_path):
    iris[1].rename_axis("rownames").to_csv(tmp_path / "r.csv")
    run = cli("solve", "logistic", tmp_path / "r.csv", "--target", "species", "--json")
    assert run.json["n_features"] == 4 and "'rownames'" in run.err


def test_all_faulty_columns_are_named(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a,b,c,d,y\n1,2,3,4,5\nx,2,3,4,5\n1,2,NA,4,5\n1,2,3,,5\n")
    error = cli("solve", "lasso", tmp_path / "t.csv", "--target", "y").error
    assert "('a')" in error and "too: 'c', 'd';" in error and "pyasync fit" in error


@pytest.mark.parametrize("line", ["1 1_0:2", "1 1:2_0", "1_0 1:2"])
def test_libsvm_has_no_underscores(cli, tmp_path, line):
    (tmp_path / "t.svm").write_text(f"2 1:1 # a_comment\n{line}\n")
    assert "line 2" in cli("solve", "lasso", tmp_path / "t.svm").error


def test_the_training_target_is_scored_if_it_is_sound(cli, diabetes, tmp_path):
    path, frame = diabetes
    cli("solve", "lasso", path, "--target", -1, "--save", tmp_path / "m")
    stated = cli("predict", tmp_path / "m", path, "--target", "target", "--json").json
    assert "score" in stated and cli("predict", tmp_path / "m", path, "--json").json == stated
    frame.assign(target=np.nan).to_csv(path, index=False)
    del stated["score"]
    assert cli("predict", tmp_path / "m", path, "--json").json == stated


@pytest.mark.parametrize(
    ("model", "options"), [("lasso", ["--alpha", 99]), ("logistic", ["--C", 1e-6, "--l1-ratio", 1])]
)
def test_an_empty_model_says_what_would_keep_a_feature(cli, diabetes, model, options):
    path, frame = diabetes
    frame.assign(target=frame.target > 140).to_csv(path, index=False)
    command = "solve", model, path, "--target", "target", "--tol", 1e-9, *options
    out = cli(*command).out
    assert "on these rows" in out
    flag, side, edge = re.search(r"give (\S+) (\w+) (\S+)\. ", out).groups()
    inward = 0.99 if side == "below" else 1.01
    assert any(cli(*command, flag, float(edge) * inward, "--json").json["coef"])
    assert not any(cli(*command, flag, float(edge) / inward, "--json").json["coef"])


@pytest.mark.parametrize("suffix", ["parquet", "feather", "xlsx"])
def test_binary_tables(cli, iris, tmp_path, suffix):
    path, frame = iris
    other = tmp_path / f"t.{suffix}"
    getattr(frame, "to_excel" if suffix == "xlsx" else f"to_{suffix}")(
        other, **{"index": False} if suffix == "xlsx" else {}
    )
    options = "--target", "species", "--threads", 1, "--tol", 1e-10, "--json"
    found, expected = (cli("solve", "logistic", it, *options).json for it in (other, path))
    np.testing.assert_allclose(found["coef"], expected["coef"], atol=1e-4)
    assert "'species'" in cli("solve", "lasso", other, "--target", 2).error
    other.write_bytes(other.read_bytes()[:-40])
    assert "damaged" in cli("solve", "logistic", other, *options).error


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_failed_write_names_the_file(cli, diabetes):
    run = cli("solve", "lasso", diabetes[0], "--target", "target", "--output", "/dev/full")
    assert "/dev/full: No space" in run.error


def test_help_is_grouped(cli):
    out = cli("solve", "--help").out
    assert (
        out.index("Model:") < out.index("--l1-ratio") < out.index("Running:") < out.index("--tol")
    )
    assert "Example: pyasync solve" in out
