"""Pickles: of today, and of every earlier format."""

import copy
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest

from pyasync.estimators import _base
from tests.estimators.cases import CASES, assert_same_model

STORED = Path(__file__).with_name("stored")


def assert_usable(model, X, y, predictions):
    np.testing.assert_allclose(model.predict(X), predictions, rtol=1e-12)
    assert all("converged" in repr(result) for result in np.atleast_1d(model.result_))
    before = copy.deepcopy(model)
    if hasattr(model, "warm_start"):
        assert model.set_params(warm_start=True, tol=1e-7).fit(X, y).n_iter_ == 0
    assert_same_model(model.fit(X, y), before)


def test_copies_predict_and_warm_start(case, tmp_path):
    X, y = case.data()
    model = case.model().fit(X, y)
    joblib.dump(model, tmp_path / "model")
    read_only = joblib.load(tmp_path / "model", mmap_mode="r")
    assert not read_only.coef_.flags.writeable
    for restored in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), read_only):
        assert vars(restored).keys() == vars(model).keys()
        assert_usable(restored, X, y, model.predict(X))


@pytest.mark.parametrize("version", range(1, _base._PICKLE_VERSION + 1))
def test_the_stored_sample_of_each_format_opens(version):
    """A sample lists (model, X, y, predictions). A new format adds one; none is ever rewritten."""
    sample = pickle.loads((STORED / f"format-{version}.pickle").read_bytes())
    assert len({type(model) for model, *_ in sample}) >= 8
    for entry in sample:
        assert_usable(*entry)


def test_a_later_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_base, "_PICKLE_VERSION", 99)
        stored = pickle.dumps(CASES["lasso"].model())
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        pickle.loads(stored)
