import pytest

from pyasync.methods import _auto


@pytest.fixture
def exact_threads(monkeypatch):
    """Small problems too run on as many threads as were asked for."""
    monkeypatch.setattr(_auto, "_EXACT_THREADS", True)
