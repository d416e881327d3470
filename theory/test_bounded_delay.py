"""The rates of Liu and Wright and of Cheung et al., against their methods under the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pyasync import Problem, losses, penalties
from pyasync.executors import Simulated
from pyasync.methods import SACD, AsySPCD
from pyasync.theory import Constant, Uniform, step_sizes
from theory.cases import SHARES, bounded_laws, cases, coupled
from theory.evidence import holds, seeded
from theory.runs import assert_proximal_rates, iterates, outcome, promise

READS = st.sampled_from(["inconsistent", "consistent"])


@seeded(12)
@given(
    st.one_of(
        cases(blocks=(120, 200), l1=(0.05, 0.5), sizes=(1,)),
        cases(blocks=(120, 200), rows_per_column=(0.6, 0.9), l1=(0.3, 1), sizes=(1,)),
    ),
    bounded_laws(2),
    SHARES,
    READS,
)
def test_liu_and_wright(case, law, share, reads):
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
def test_cheung(q, coupling, l1, share, reads):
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
