import runpy
from pathlib import Path

import numpy as np
import pytest


def names_of(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


def run(name):
    found = names_of(name)
    assert found["result"].status == "converged"
    return found


def test_sparse_pca_finds_the_planted_features():
    found = run("sparse_pca")
    x = found["result"].x
    assert np.flatnonzero(x).tolist() == list(range(10))
    assert np.abs(x - found["prox"](x + found["covariance"] @ x, 1)).max() < 1e-4
    assert abs(x @ found["direction"]) > abs(found["ordinary"] @ found["direction"])


def test_the_tensor_is_recovered():
    found = run("tensor_factorization")
    assert found["error"] < 1e-4 and found["result"].x.min() >= 0


def test_the_path_is_two_tangents_and_an_arc():
    found = run("obstacle_path")
    distance = np.hypot(2, 0.2)
    arc = np.pi - 2 * np.arctan(0.1) - 2 * np.arccos(1 / distance)
    assert found["length"] == pytest.approx(2 * np.sqrt(distance**2 - 1) + arc, rel=2e-3)
    assert 1 - 1e-14 <= found["clearance"] < 1 + 1e-6


def test_an_adaptive_step_beats_the_papers_fixed_ones():
    results = names_of("adaptive_step")["results"]
    assert results["the serial step"].status == "diverged"
    assert results["adaptive"].gap < 1e-3 * results["expected-delay"].gap
