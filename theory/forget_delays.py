"""The plugin of `make mutate`: every theorem ignores the delays, and each property must fail."""

from dataclasses import replace

import pytest

from pyasync.theory import Constant, _inertial, _steps


@pytest.fixture(autouse=True)
def forgetful_theorems(monkeypatch):
    start, results = _steps.Bounds.__init__, _inertial._results

    def without_delays(bounds, law, *arguments, **options):
        start(bounds, Constant(0), *arguments, **options)

    monkeypatch.setattr(_steps.Bounds, "__init__", without_delays)
    monkeypatch.setattr(_inertial, "_results", lambda setting: results(replace(setting, tau=0)))


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xfail(strict=True, raises=AssertionError))
