import pytest

from pyasync.theory import inertial_bounds

SCHEDULE = {"alpha": 0.05, "beta": 0.2, "updates": 1000, "tau": 3, "rho": 1}


def test_limits_need_no_constants_and_a_bound_names_those_it_lacks():
    bounds = inertial_bounds(**SCHEDULE, gap=1, sigma=1)
    assert len(bounds) == 6 and all(bound.alpha_limit > 0.05 for bound in bounds.values())
    lacking = {key: bound.reason for key, bound in bounds.items() if bound.value is None}
    assert set(lacking) == {
        "weakly-convex-fixed",
        "weakly-convex-diminishing",
        "composite-diminishing",
    }
    assert "C_phi" in lacking["composite-diminishing"]


def test_defaults():
    known = {"gap": 2, "M": 1, "sigma": 1, "C_F": 1, "C_phi": 1}
    defaults = {"rho_bar": 6, "beta_cap": 0.2, "offset": 6, "envelope_gap": 2}
    schedule = SCHEDULE | {"rho": 3}
    assert inertial_bounds(**schedule, **known) == inertial_bounds(**schedule, **known, **defaults)


def test_without_delay_F_need_not_be_bounded():
    bounds = inertial_bounds(**SCHEDULE | {"tau": 0}, gap=1, M=1, M_r=0)
    assert bounds["weakly-convex-fixed"].value > 0 and bounds["weakly-convex-diminishing"].value > 0


@pytest.mark.parametrize(
    ("change", "key", "reason"),
    [
        ({"alpha": 99}, "smooth-fixed", "alpha must lie between 0 and 3.489"),
        ({"beta": 1}, "smooth-fixed", "no alpha"),
        ({"beta": 3}, "composite-fixed", "no alpha"),
        ({"rho_bar": 3}, "weakly-convex-fixed", "at most 2 rho"),
        ({"offset": 5}, "smooth-diminishing", "at least 2 tau"),
    ],
)
def test_what_is_not_admissible_says_why(change, key, reason):
    bound = inertial_bounds(**SCHEDULE | change, gap=1, sigma=1, M=1, C_F=1)[key]
    assert bound.value is None and reason in bound.reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho_bar": 1}, "rho_bar must be greater than 1"),
        ({"updates": 0}, "updates must be at least 1"),
        ({"sigma": -1}, "sigma must be at least 0"),
        ({"rho": 1e200}, "range of floats"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        inertial_bounds(**SCHEDULE | change)


def test_a_step_at_a_strict_limit_is_refused_although_the_limit_rounds_up():
    constants = {"rho": 0.1, "gap": 3, "M": 5, "C_phi": 17}
    bounds = inertial_bounds(alpha=1, beta=0, beta_cap=0.95, updates=9, tau=0, **constants)
    assert "alpha must lie between" in bounds["weakly-convex-diminishing"].reason
