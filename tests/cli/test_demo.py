import pytest

from pyasync.cli import _demo


@pytest.fixture(autouse=True)
def a_sparser_model(monkeypatch):
    # At the demo's own alpha, scikit-learn alone takes seconds.
    monkeypatch.setattr(_demo, "ALPHA", 0.2)


def test_all_solvers_reach_the_same_accuracy(cli):
    found = cli("demo", "--json").json
    assert (found["status"], found["n_samples"], found["n_features"]) == ("converged", 1797, 1816)
    objectives = [run["objective"] for run in found["solvers"].values()]
    all_zero = _demo.digits_with_interactions()[1].var() / 2
    assert len(objectives) == 3 and max(objectives) - min(objectives) <= found["tol"] * all_zero
    assert all(run["relative_gap"] <= found["tol"] for run in found["solvers"].values())


def test_the_report(cli):
    run = cli("demo", "--threads", 2)
    assert (run.code, run.err) == (0, "")
    assert all(word in run.out for word in ("time", "gap", "Delays", "scikit-learn, Gram"))
