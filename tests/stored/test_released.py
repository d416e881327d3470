"""What release 0.1.0 stored still opens, and works."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from tests.stored import samples

RELEASE = Path(__file__).with_name("0.1.0")


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def checkpoint(name, tmp_path):
    """A copy to resume from, and the point that it holds."""
    path = shutil.copy(RELEASE / f"{name}.checkpoint", tmp_path)
    with np.load(path) as archive:
        return path, archive["x"]


@pytest.mark.parametrize("name", samples.estimators())
def test_an_estimator_prints_predicts_clones_and_refits(name):
    (model, answers), (new, X, y) = unpickled("estimators")[name], samples.estimators()[name]
    new.set_params(n_jobs=1, tol=model.tol)
    assert repr(model) == repr(new)
    assert model.get_params() == new.get_params()
    np.testing.assert_allclose(samples.answers(model, X), answers, atol=1e-9)
    for again in (clone(model), model):
        np.testing.assert_allclose(samples.answers(again.fit(X, y), X), answers, atol=1e-4)


def test_nmf_keeps_the_rows_that_it_stored():
    model, W = unpickled("estimators")["nmf"]
    expected = np.concatenate([W.T.ravel(), model.components_.ravel()])
    np.testing.assert_allclose(model.result_.x, expected, atol=1e-8)


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize("name", samples.problems())
def test_a_problem_resumes(name, pickled, tmp_path):
    fresh = samples.problems()[name]
    problem = unpickled("problems")[name] if pickled else fresh
    assert repr(problem) == repr(fresh)
    assert_resumes(problem, *checkpoint(name, tmp_path), fresh.objective)


@pytest.mark.parametrize("name", samples.problems_of_functions())
def test_a_problem_of_functions_resumes(name, tmp_path):
    problem = samples.problems_of_functions()[name]
    assert_resumes(problem, *checkpoint(name, tmp_path), problem.objective)


def assert_resumes(problem, path, x, objective):
    result = samples.run(problem, path, 20)
    assert result.history["epochs"][0] == samples.FIRST_EPOCHS
    assert result.objective == pytest.approx(objective(result.x))
    assert result.objective <= objective(x) + 1e-12 * abs(objective(x))


@pytest.mark.parametrize("name", samples.COMMANDS)
def test_a_command_resumes(name, tmp_path):
    path, _ = checkpoint(f"command-{name}", tmp_path)
    assert samples.run_command(name, path, samples.FIRST_EPOCHS)["epochs"] == samples.FIRST_EPOCHS
    resumed, cold = (samples.run_command(name, file, 5000) for file in (path, None))
    assert resumed["status"] == "converged"
    assert resumed["objective"] == pytest.approx(cold["objective"], rel=1e-7)
