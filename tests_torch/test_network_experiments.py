"""`pyasync reproduce` on the two networks, at a tiny size."""

import numpy as np
import pytest

from pyasync.cli._experiments import xu
from pyasync.cli._experiments.bench import Bench


@pytest.mark.parametrize("experiment", [xu.lenet, xu.allcnn])
def test_inertia_speeds_up_training_and_many_workers_slow_it(experiment):
    tables = experiment(Bench("tiny", cores=1)).tables
    by_beta, by_workers = ([row["objective"] for row in tables[t]] for t in ("inertia", "workers"))
    assert (np.diff(by_beta) < 0).all()
    assert by_workers[0] == by_beta[-1] < by_workers[-1]
