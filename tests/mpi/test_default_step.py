"""Real ranks shorten a default step together."""

_SHORTENS = """
import numpy as np, pytest
from pyasync import Problem, executors, losses, methods, solve

random = np.random.default_rng(0)
A, b = random.standard_normal((80, 12)), random.standard_normal(80)
problem, on = Problem(losses.LeastSquares(A, b)), executors.MPI()
# So small a beta is unstable under any schedule.
with pytest.warns(RuntimeWarning, match="was shortened"):
    result = solve(problem, methods.AsyFLEXA(beta=3), on, tol=1e-9, max_epochs=5000)
assert result.status == "converged" and result.step <= 1 / 4
assert np.abs(result.x - np.linalg.lstsq(A, b)[0]).max() < 1e-4
assert (np.diff(result.history["epochs"]) >= 0).all()
with pytest.warns(RuntimeWarning, match="diverged"):
    result = solve(problem, methods.AsyFLEXA(gamma=1.0, beta=3), on)
assert result.step == 1
"""


def test_a_default_step_shortens_and_a_stated_one_is_obeyed(mpiexec):
    job = mpiexec(2, "-c", _SHORTENS)
    assert job.returncode == 0, job.stdout + job.stderr
