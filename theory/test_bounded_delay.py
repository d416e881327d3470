"""The rates of Liu and Wright and of Cheung et al., against their methods under the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pyasync import Problem, losses, penalties, solve
from pyasync.executors import Simulated
from pyasync.methods import SACD, AsySPCD
from pyasync.theory import Constant, Constants, Uniform, step_sizes
from theory.cases import SHARES, bounded_laws, cases, coupled, coupled_cases, either, steady_laws
from theory.evidence import holds, seeded
from theory.runs import assert_proximal_rates, iterates, outcome, promise

READS = st.sampled_from(["consistent", "inconsistent"])


@pytest.mark.needs_delays
@seeded(12)
@given(
    either(
        (coupled_cases((300, 400), l1=(0.05, 0.5)), steady_laws(11, 13)),
        (cases(blocks=(120, 200), l1=(0.05, 0.5), sizes=(1,)), bounded_laws(2)),
        (
            cases(blocks=(120, 200), rows_per_column=(0.6, 0.9), l1=(0.3, 1), sizes=(1,)),
            bounded_laws(2),
        ),
    ),
    SHARES,
    READS,
)
def test_liu_and_wright(drawn, share, reads):
    case, law = drawn
    bound = step_sizes(law, case.constants)["asyspcd"]
    bound = bound.at(share * bound.step)
    assert_proximal_rates(case, bound, AsySPCD(bound.step, order="uniform"), Simulated(law, reads))


def chain(n, coupling, l1):
    """A tridiagonal quadratic with minimum 0: no overlap qualifies below 10,404 coordinates."""
    Q = sparse.diags_array(
        [coupling, 1.0, coupling], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )
    problem = Problem(losses.Quadratic(Q), penalties.L1(l1))
    return problem, 1 + np.random.default_rng(0).standard_normal(n)


def sacd_excess(problem, start, step, on, epochs):
    checked, x = iterates(problem, start, SACD(step), on, epochs, runs=4)
    return checked * len(start), np.apply_along_axis(problem.objective, -1, x)


@seeded(5)
@given(st.integers(1, 2), st.floats(-0.25, 0.25), st.sampled_from([0, 0.01]), SHARES, READS)
def test_cheung_on_a_chain(q, coupling, l1, share, reads):
    problem, start = chain((102 * q) ** 2, coupling, l1)
    constants, gap, law = problem.constants(), problem.objective(start), Uniform(q)
    bound = step_sizes(law, constants)["sacd"]
    bound = bound.at(share * bound.step)
    updates, excess = sacd_excess(problem, start, bound.step, Simulated(law, reads), epochs=14)
    linear = promise(bound, updates, {"gap": gap})
    assert holds(excess, linear) and linear[-1] < gap / 2

    convex = step_sizes(law, replace(constants, mu=0))["sacd"].at(bound.step)
    radius = np.sqrt(2 * gap / constants.mu)
    sublinear = promise(convex, updates, {"gap": gap, "distance": radius})
    assert holds(excess, sublinear) and sublinear[-1] < 0.95 * gap


@pytest.mark.needs_delays
@pytest.mark.filterwarnings("ignore:the run diverged")
@seeded(2)
@given(st.floats(0.7, 0.75), st.sampled_from([0, 0.01]), st.integers(0, 99))
def test_cheung_where_all_coordinates_are_coupled(coupling, l1, seed):
    """Only an overlap of 2 or more can make the full step unstable, and that needs 204² of them."""
    n, law, own = 204**2, Constant(2), 1 - coupling
    A = sparse.vstack([np.full((1, n), coupling**0.5), own**0.5 * sparse.eye_array(n)], "csc")
    problem = Problem(losses.LeastSquares(A, np.zeros(n + 1)), penalties.L1(l1))
    constants = Constants(n, 1, np.sqrt(1 + (n - 1) * coupling**2), own + n * coupling, own)
    start = np.random.default_rng(seed).standard_normal(n)
    bound, gap = step_sizes(law, constants)["sacd"], problem.objective(start)
    options = {"x0": start, "tol": 0, "max_epochs": -(-bound.updates(0.9 * gap, gap=gap) // n)}
    history = solve(problem, SACD(bound.step), Simulated(law), seed=seed, **options).history
    assert np.all(history["objective"] <= promise(bound, history["epochs"] * n, {"gap": gap}).T)


def test_a_faster_rate_than_cheungs_fails():
    problem, start = chain(102**2, coupling=0, l1=0)
    bound, gap = step_sizes(Constant(1), problem.constants())["sacd"], problem.objective(start)
    updates, excess = sacd_excess(problem, start, bound.step, Simulated(Constant(1)), epochs=3)
    linear = bound.rate ** updates[:, None]
    assert holds(excess, gap * linear) and not holds(excess, gap * linear**8)


@pytest.mark.parametrize(("key", "method"), [("asyspcd", AsySPCD), ("sacd", SACD)])
def test_a_formula_that_forgets_the_delays_diverges(key, method):
    case, law = coupled(), Constant(39)
    right, wrong = (step_sizes(each, case.constants)[key] for each in (law, Constant(0)))
    assert outcome(case, method(wrong.step), Simulated(law), 500).status == "diverged"
    assert right.step is None or right.step < wrong.step / 100
