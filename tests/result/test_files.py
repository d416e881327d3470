"""Saving, loading and drawing a result."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal, assert_equal

from pyasync import Problem, Result, losses, penalties, solve
from pyasync._inputs import limits
from pyasync.executors import Simulated
from pyasync.methods import AsyncBCU

SAMPLE = Path(__file__).parents[1] / "stored" / "0.1.0" / "lasso-v1.result"
PROBLEM = Problem(losses.LeastSquares(np.eye(3), [3, -2, 0.5]), penalties.L1(1))


def with_x(path, content):
    with zipfile.ZipFile(SAMPLE) as sample, zipfile.ZipFile(path, "w") as archive:
        for name in sample.namelist():
            archive.writestr(name, content if name == "x.npy" else sample.read(name))
    return path


@pytest.mark.parametrize("problem", [PROBLEM, Problem(PROBLEM.loss)], ids=["gap", "no gap"])
def test_every_field_comes_back(tmp_path, problem):
    result = solve(problem, AsyncBCU(), Simulated([0, 2, 1]))
    result.save(tmp_path / "result")
    assert_equal(vars(Result.load(tmp_path / "result")), vars(result) | {"_image": None})


def test_the_first_format_stays_readable():
    result = Result.load(SAMPLE)
    assert result.x == pytest.approx([2, -1, 0], abs=1e-4)
    assert result.objective == pytest.approx(4.125)
    assert (result.status, result.delays.tau) == ("converged", 2)
    assert result.guarantee.theorem == "bcu-nonsmooth"
    assert result.history["gap"][-1] == result.gap


@pytest.mark.parametrize("shape", [(4,), (10**9,), (10**15,), (-1,)])
def test_a_false_shape_is_damage(tmp_path, shape):
    content = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(content, header)
    with pytest.raises(ValueError, match="is damaged"):
        Result.load(with_x(tmp_path / "result", content.getvalue() + bytes(24)))


def test_objects_are_not_unpickled(tmp_path):
    content = io.BytesIO()
    np.save(content, np.array([1.0, 2.0, 3.0], object))
    with pytest.raises(ValueError, match="is damaged"):
        Result.load(with_x(tmp_path / "result", content.getvalue()))


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 16)
    with pytest.raises(MemoryError, match="an array of shape"):
        Result.load(SAMPLE)


def test_the_plot_is_of_the_gap_by_epoch():
    result = Result.load(SAMPLE)
    axes = result.plot(Figure().subplots())
    assert_array_equal(axes.lines[0].get_data(), [result.history["epochs"], result.history["gap"]])
    assert (axes.get_ylabel(), axes.get_yscale()) == ("gap", "log")
