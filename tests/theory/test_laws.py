import copy
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy
from scipy import stats

from pyasync.theory import Constant, Constants, Empirical, Geometric, Poisson, Uniform

LAWS = [Poisson(3), Geometric(2), Constant(4), Uniform(7), Empirical({0: 3, 2: 1, 9: 2})]
STATISTICS = ["M", "N", "gamma1", "gamma2"]


def test_poisson_has_the_square_root_in_gamma2():
    law = Poisson(4)
    found = [law.T, law.S, *(getattr(law, name)(1.25) for name in STATISTICS)]
    assert found == pytest.approx(
        [4, 20, 2.7182818285, 13.5914091423, 5.1122169778, 6.9251025777], rel=1e-10
    )
    assert all(type(value) is float for value in found)


@pytest.mark.parametrize(
    "law", [Poisson(0), Geometric(0), Constant(0), Uniform(0), Empirical([]), Empirical([5, 0])]
)
def test_no_delay(law):
    assert (law.T, law.S, law.tau) == (0, 0, 0)
    assert [getattr(law, name)(3) for name in STATISTICS] == [1, 0, 0, 0]
    assert [column.tolist() for column in law._table()] == [[0], [1]]


def test_largest_delay():
    assert [law.tau for law in LAWS] == [None, None, 4, 7, 9]


@pytest.mark.parametrize("rho", [1.5, 1.6, 1e300])
def test_a_diverging_moment_is_infinite(rho):
    law = Geometric(2)
    assert law.M(rho) == law.N(rho) == law.gamma2(rho) == math.inf
    assert math.isfinite(law.gamma1(rho)) == (rho < 1.5**2)
    assert law.M(sympy.Rational(str(rho))) == sympy.oo


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "law", [Poisson(1e6), Constant(10**6), Uniform(10**15), Empirical({0: 9, 2**63 - 1: 1})]
)
def test_what_exceeds_the_floats_is_infinite(law):
    assert [getattr(law, name)(1.1) for name in STATISTICS] == [math.inf] * 4
    assert math.isfinite(law.S)


def test_gamma2_stays_finite_where_only_its_square_overflows():
    assert Constant(1500).N(2) == math.inf
    assert Constant(1500).gamma2(2) == pytest.approx(math.sqrt(3000) * 2.0**750, rel=1e-11)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("name", STATISTICS)
def test_symbols_in_give_sympy_out(law, name):
    rho = sympy.Symbol("rho")
    expression = getattr(law, name)(rho)
    assert expression.free_symbols == {rho} and not expression.has(sympy.Float)
    value = expression.subs(rho, sympy.Rational(9, 8))
    assert float(value) == pytest.approx(getattr(law, name)(1.125), rel=1e-12)


@pytest.mark.parametrize("family", [Poisson, Geometric, Constant, Uniform])
def test_the_parameter_may_be_a_symbol(family):
    p = sympy.Symbol("p")
    law, numeric = family(p), family(3)
    found = [law.T, law.S, *(getattr(law, name)(1.25) for name in STATISTICS)]
    expected = [numeric.T, numeric.S, *(getattr(numeric, name)(1.25) for name in STATISTICS)]
    assert [float(each.subs(p, 3)) for each in found] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (Poisson(0.01), stats.poisson(0.01)),
        (Poisson(39), stats.poisson(39)),
        (Poisson(1e6), stats.poisson(1e6)),
        (Geometric(5), stats.geom(1 / 6, loc=-1)),
        (Uniform(6), stats.randint(0, 7)),
        (Constant(6), stats.randint(6, 7)),
    ],
)
def test_table_matches_scipy_and_leaves_out_no_more_than_it_says(law, peer):
    delays, probabilities = law._table()
    assert (delays.dtype, probabilities.dtype) == (np.int64, np.float64)
    np.testing.assert_allclose(probabilities, peer.pmf(delays), rtol=1e-7)
    assert peer.sf(delays[-1]) < 1e-16 and peer.cdf(delays[0] - 1) < 1e-16


def test_a_table_too_long_is_refused():
    with pytest.raises(ValueError, match="too many to sample"):
        Uniform(10**12)._table()


def test_empirical_is_the_same_from_every_form():
    law = Empirical([0, 3, 0, 1, 0])
    counts = np.array([0, 3, 0, 1])
    forms = [{3: 1, 1: 3, 8: 0}, counts, counts.astype(float), counts.astype(np.uint8), law.counts]
    assert all(Empirical(form) == law and hash(Empirical(form)) == hash(law) for form in forms)
    assert law.counts == {1: 3, 3: 1}
    assert law != Empirical([0, 3, 0, 2]) and law != Poisson(1.5)


def test_empirical_keeps_its_own_copy():
    counts = np.array([1, 1])
    law = Empirical(counts)
    counts[1] = 9
    assert law.T == 0.5


def test_a_long_empirical_law_agrees_with_its_closed_form():
    long, uniform = Empirical(np.ones(10_000, dtype=int)), Uniform(9_999)
    for name in STATISTICS:
        assert getattr(long, name)(1.001) == pytest.approx(getattr(uniform, name)(1.001), rel=1e-11)
    assert "10,000 delays" in repr(long)


@pytest.mark.parametrize("law", LAWS)
def test_laws_pickle_and_copy(law):
    assert pickle.loads(pickle.dumps(law)) == law == copy.deepcopy(law)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Poisson(-1), "mean delay must be at least 0"),
        (lambda: Geometric(math.nan), "finite"),
        (lambda: Poisson("3"), "must be a number"),
        (lambda: Constant(2.5), "whole number"),
        (lambda: Uniform(2**70), "below 2"),
        (lambda: Empirical([1, -1]), "count must be at least 0"),
        (lambda: Empirical([0.5, 0.5]), "count must be a whole number"),
        (lambda: Empirical({-1: 1}), "delay must be at least 0"),
        (lambda: Empirical([[1, 2]]), "flat sequence"),
        (lambda: Poisson(3).M(1), "rho must be greater than 1"),
        (lambda: Poisson(3).gamma2(sympy.S.Half), "rho must be greater than 1"),
        (lambda: Constants(0, 1, 1, 1), "n_blocks must be at least 1"),
        (lambda: Constants(5, 0, 1, 1), "L_c must be greater than 0"),
        (lambda: Constants(5, 2, 1, 3), "L_r must be at least L_c"),
        (lambda: Constants(5, 1, 3, 2), "L_f must be at least L_r"),
        (lambda: Constants(5, 1, 1, 1, mu=-1), "mu must be at least 0"),
    ],
)
def test_impossible_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_numbers_never_load_sympy():
    program = (
        "import sys; from pyasync import theory as t;"
        "dict(t.step_sizes(t.Empirical([3, 1]), t.Constants(99, 1, 2, 3))); t.Poisson(3).M(2);"
        "assert not {'sympy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
