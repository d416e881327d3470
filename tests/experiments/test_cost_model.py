import numpy as np
import pytest

from pyasync._experiments import cost_model
from pyasync._experiments.bench import gram


@pytest.mark.parametrize("lag", [0.0, 0.7])
def test_what_a_view_misses_equals_a_plain_count(lag):
    line = cost_model.timeline([1, 1, 0.2, 0.5], 300, seed=1)
    latency = lag * (1 - np.eye(4))
    ages, most = line.missed(latency)
    assert len(ages) == 300
    for k, age, of_one in zip(range(line.first, len(line.commit)), ages, most, strict=True):
        visible = line.read[k] - latency[line.worker[k], line.worker[:k]]
        missing = np.flatnonzero(line.commit[:k] > visible)
        assert age == k - min(missing, default=k)
        assert of_one == np.bincount(line.worker[missing], minlength=1).max()


def test_exponential_times_give_geometric_delays():
    delays = cost_model.delays(4, 100_000, seed=0, spread=1.0)
    assert np.bincount(delays)[:6] / 1e5 == pytest.approx(0.25 * 0.75 ** np.arange(6), abs=0.005)


@pytest.mark.parametrize("workers", [1, 5, 20])
def test_a_synchronous_update_takes_as_long_as_its_slowest_worker(workers):
    slowest = np.random.default_rng(0).gamma(16, 1 / 16, (20_000, workers)).max(axis=1)
    assert cost_model.synchronous_speedup(workers) == pytest.approx(workers / slowest.mean(), 0.01)


def test_gram_by_panels():
    A = np.random.default_rng(0).standard_normal((7, 1100))
    np.testing.assert_allclose(gram(A), A.T @ A, atol=1e-12)
