from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from pyasync import Problem, Result, executors, losses, methods, penalties, solve, theory
from pyasync._storage import archive

PROBLEM = Problem(losses.LeastSquares(np.diag([1.0, 2.0]), [3.0, 4.0]), penalties.L1(1.0))


@pytest.mark.parametrize(
    "how", [(), (methods.AsyncBCU("bcu-smooth"), executors.Simulated(theory.Poisson(2)))]
)
def test_a_saved_result_comes_back_whole(tmp_path, how):
    result = solve(PROBLEM, *how)
    result.save(tmp_path / "result")
    loaded = Result.load(tmp_path / "result")
    for field in fields(Result):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(result, field.name))


def test_version_1_opens():
    result = Result.load(Path(__file__).parents[1] / "stored" / "0.1.0" / "result-v1.npz")
    np.testing.assert_allclose(result.x, [2, 1.75], rtol=1e-5)
    assert result.objective == pytest.approx(4.375) == result.history["objective"][-1]
    assert (result.status, result.guarantee.theorem) == ("converged", "bcu-nonsmooth")
    assert 1 < result.delays.T < 3


def test_other_files_are_refused_and_run_no_code(tmp_path):
    path = tmp_path / "file.npz"
    np.savez(path, header=np.array([print], dtype=object))
    with pytest.raises(ValueError, match="not a pyasync-result file"):
        Result.load(path)
    archive.write(path, "pyasync-result", 99, {}, {})
    with pytest.raises(ValueError, match="version 99"):
        Result.load(path)
    archive.write(path, "pyasync-result", 1, {}, {})
    with pytest.raises(ValueError, match="damaged"):
        Result.load(path)


def test_the_plot_shows_the_history():
    result = solve(PROBLEM)
    (line,) = result.plot(Figure().subplots()).lines
    np.testing.assert_array_equal(line.get_ydata(), result.history["gap"])
