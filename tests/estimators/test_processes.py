"""Forks, threads, signals and limits."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.estimators.cases import CASES, assert_same_model
from tests.process import linux

SCENARIOS = [
    "first_fit",
    "fork",
    "one_core",
    "no_threads",
    "grid_search",
    "ctrl_c",
    "out_of_memory",
]


@pytest.fixture(scope="module")
def outcomes():
    """One interpreter forks for each scenario, since importing costs more than they do."""
    command = [sys.executable, "-m", "tests.estimators.scenarios", *SCENARIOS]
    env = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    root = Path(__file__).parents[2]
    return subprocess.run(command, cwd=root, env=env, capture_output=True, text=True, timeout=900)


@linux
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_in_a_process_of_its_own(scenario, outcomes):
    assert f"{scenario} passed" in outcomes.stdout.splitlines(), outcomes.stderr


def test_fits_from_several_python_threads(exact_threads):
    data = {name: case.data() for name, case in CASES.items()}

    def fit(name, n_jobs=2):
        return CASES[name].model(n_jobs=n_jobs).fit(*data[name])

    names = sorted([*CASES] * 3)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(fit, names))
    for name, model in zip(names, found, strict=True):
        assert_same_model(model, fit(name, n_jobs=1))
