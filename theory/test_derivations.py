"""Each closed form, derived from its definition: with sympy, and by summing in high precision."""

import mpmath
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from pyasync.theory import Constant, Empirical, Geometric, Poisson, Uniform
from theory.evidence import seeded

j = sympy.Symbol("j", integer=True, nonnegative=True)
tau = sympy.Symbol("tau", integer=True, positive=True)
mean, z, excess = sympy.symbols("p z e", positive=True)
# ρ as the square of a number above 1, so that sympy knows both ρ and √ρ to be above 1.
root = 1 + excess
rho = root**2


def convergent(expression):
    """The branch of a sum, or of our closed form, on which the series converges."""
    return expression.replace(lambda e: isinstance(e, sympy.Piecewise), lambda e: e.args[0].expr)


def series(term, last):
    return convergent(sympy.summation(term, (j, 0, last)))


# E[z^j] for each law, summed from its probabilities.
GENERATING = {
    Poisson(mean): lambda: (
        sympy.exp(-mean) * series(z**j / sympy.factorial(j), sympy.oo).subs(z, mean * z)
    ),
    Geometric(mean): lambda: series(z**j, sympy.oo).subs(z, z * mean / (1 + mean)) / (1 + mean),
    Uniform(tau): lambda: sympy.summation(root**j, (j, 0, tau)).subs(excess, z - 1) / (tau + 1),
    Constant(tau): lambda: z**tau,
    Empirical({0: 3, 2: 1, 5: 2}): lambda: (3 + z**2 + 2 * z**5) / 6,
}


@pytest.mark.parametrize("law", GENERATING, ids=lambda law: type(law).__name__)
def test_closed_forms_follow_from_the_generating_function(law):
    G = GENERATING[law]()
    # Applying z d/dz to E[z^j] brings down one factor of j.
    once = z * G.diff(z)
    twice = z * once.diff(z)
    T, S = (sympy.limit(sympy.together(moment), z, 1) for moment in (once, twice))
    pairs = {
        "T": (sympy.nsimplify(law.T), T),
        "S": (sympy.nsimplify(law.S), S),
        "M": (law.M(rho), G.subs(z, rho)),
        "N": (law.N(rho), once.subs(z, rho)),
        "gamma1": (law.gamma1(rho), (G.subs(z, root) - 1) / (root - 1)),
        "gamma2²": (law.gamma2(rho) ** 2, (once.subs(z, rho) - T) / (1 - 1 / rho)),
    }
    for name, (ours, derived) in pairs.items():
        assert sympy.simplify(convergent(ours) - derived) == 0, name


def test_the_printed_gamma2_is_not_its_definition():
    printed = Poisson(4).gamma2(1.25) ** -2
    assert printed == pytest.approx(0.0209, abs=5e-5)
    assert float(direct_sums(Poisson(4), 1.25)[-1]) == pytest.approx(6.9251025777, abs=1e-10)


def probabilities(law, rho):
    """(delay, probability) over every delay that contributes to a statistic at `rho`."""
    if isinstance(law, Empirical):
        total = sum(law.counts.values())
        return [(delay, mpmath.mpf(count) / total) for delay, count in law.counts.items()]
    if isinstance(law, Constant):
        return [(law.tau, mpmath.mpf(1))]
    if isinstance(law, Uniform):
        return [(delay, mpmath.mpf(1) / (law.tau + 1)) for delay in range(law.tau + 1)]
    p = mpmath.mpf(law.mean)
    if isinstance(law, Geometric):
        last = int(40 / -mpmath.log(rho * p / (1 + p))) + 3
        return [(delay, (p / (1 + p)) ** delay / (1 + p)) for delay in range(last)]
    spread = 20 + 8 * mpmath.sqrt(p * rho)
    first, last = max(0, int(p - spread)), int(p * rho + spread)
    table = [(first, mpmath.exp(-p) * p**first / mpmath.factorial(first))]
    for delay in range(first + 1, last):
        table.append((delay, table[-1][1] * p / delay))
    return table


def direct_sums(law, rho):
    with mpmath.workdps(50):
        rho = mpmath.mpf(rho)
        root = mpmath.sqrt(rho)
        terms = [(delay, q, root**delay) for delay, q in probabilities(law, rho)]
        return [
            mpmath.fsum(q * delay for delay, q, _ in terms),
            mpmath.fsum(q * delay**2 for delay, q, _ in terms),
            mpmath.fsum(q * power**2 for _, q, power in terms),
            mpmath.fsum(q * delay * power**2 for delay, q, power in terms),
            mpmath.fsum(q * (power - 1) / (root - 1) for _, q, power in terms),
            mpmath.sqrt(
                mpmath.fsum(q * delay * (power**2 - 1) / (1 - 1 / rho) for delay, q, power in terms)
            ),
        ]


def assert_equals_direct_sums(law, rho):
    ours = [law.T, law.S, law.M(rho), law.N(rho), law.gamma1(rho), law.gamma2(rho)]
    expected = [float(value) for value in direct_sums(law, rho)]
    assert ours == pytest.approx(expected, rel=1e-9, abs=0)


LAWS = st.one_of(
    st.floats(1e-6, 60).map(Poisson),
    st.floats(1e-6, 4).map(Geometric),
    st.integers(0, 500).map(Constant),
    st.integers(0, 200).map(Uniform),
    st.dictionaries(st.integers(0, 500), st.integers(1, 10**9), min_size=1).map(Empirical),
)


@seeded(150)
@given(LAWS, st.floats(-15, 0))
def test_numbers_equal_direct_sums(law, log_excess):
    excess = 10**log_excess
    if isinstance(law, Geometric):
        excess = min(excess, 0.7 / law.mean)
    assert_equals_direct_sums(law, 1 + excess)


@pytest.mark.parametrize(
    ("law", "rho"),
    [
        (Poisson(1e6), 1 + 1e-6),
        (Constant(10**12), 1 + 1e-10),
        (Empirical({0: 10**9, 3: 10**8, 10**12: 1}), 1 + 1e-11),
        # Either side of where the uniform law changes from its series to its closed form.
        (Uniform(1), 1.0512),
        (Uniform(1), 1.0514),
        (Uniform(3), 1e40),
    ],
)
def test_hard_numbers_equal_direct_sums(law, rho):
    assert_equals_direct_sums(law, rho)


@pytest.mark.parametrize("law", [Geometric(1e6), Uniform(2 * 10**6)])
@pytest.mark.parametrize("rho", [1 + 1e-15, 1 + 1e-9, 1 + 9e-7])
def test_laws_too_long_to_sum_equal_their_derived_forms(law, rho):
    symbol = sympy.Symbol("rho")
    for statistic in (law.M, law.N, law.gamma1, law.gamma2):
        precise = statistic(symbol).subs(symbol, sympy.Float(rho, 80))
        assert statistic(rho) == pytest.approx(float(precise), rel=1e-9)
