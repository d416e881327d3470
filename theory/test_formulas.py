"""The calculator against each paper's formulas, transcribed as printed (but for the misprints).

The calculator shares terms between theorems and rearranges them for accuracy. Nothing here does,
so a change to any constant or exponent in it fails one of these.
"""

from dataclasses import astuple
from math import e, inf, log, sqrt

import pytest
import sympy
from hypothesis import example, given
from hypothesis import strategies as st

from pyasync import theory
from pyasync.theory import Constant, Constants, Empirical, Uniform, step_sizes
from theory.evidence import seeded

LAWS = st.one_of(
    st.integers(1, 9).map(Uniform),
    st.integers(1, 9).map(Constant),
    st.lists(st.integers(1, 50), min_size=2, max_size=10).map(Empirical),
)
CONSTANTS = st.builds(
    lambda m, L_c, kappa, spread, share: Constants(
        round(10**m), L_c, L_c * kappa, L_c * kappa * spread, L_c * share
    ),
    st.floats(2.7, 7),
    st.floats(0.01, 100),
    st.floats(1, 5),
    st.floats(1, 50),
    st.sampled_from([0, 0.01, 0.5]),
)
RHOS = st.floats(1.25, 2)
START = {"gap": 3.0, "distance": 5.0}
GAP, DISTANCE = START.values()


def close(value):
    return pytest.approx(value, rel=1e-7, abs=0)


def promised(k, sublinear, height, decay):
    return close(min(sublinear, height * (1 - decay) ** k))


@seeded(150)
@given(LAWS, CONSTANTS, st.one_of(RHOS, st.floats(1.0001, 1.01)))
def test_peng(law, constants, rho):
    m, Lc, Lr, Lf, mu = astuple(constants)
    kappa, T, M, N, k = Lr / Lc, law.T, law.M(rho), law.N(rho), 3 * m
    bounds = step_sizes(law, constants, rho)
    assert bounds["bcu-smooth"].limit == close((1 / Lc) / (1 + 2 * kappa * T / sqrt(m)))
    assert bounds["bcu-nonsmooth"].limit == close((1 / Lc) / (1 + kappa**2 * law.S / (2 * m)))
    assert bounds["max-delay"].limit == close((1 / Lc) / (1 + kappa**2 * law.tau**2 / (2 * m)))

    bound = bounds["bcu-smooth-convex"]
    eq25 = (rho - 1) * sqrt(m) / (rho * Lr * (1 + M))
    eq30 = 2 / (Lc * (M + kappa * (2 * N * M + T) / sqrt(m)))
    assert bound.limit == close(min(eq25, eq30))
    eta = bound.step
    D = eta / (2 * m) * (2 - eta * Lr / sqrt(m) * (2 * N * M + T) - eta * Lc * M)
    eq36 = 1 / (1 / GAP + k * D / DISTANCE**2)
    assert bound.error(k, **START) == promised(k, eq36, GAP, 2 * mu * D)

    bound, g1, g2 = bounds["bcu-nonsmooth-convex"], law.gamma1(rho), law.gamma2(rho)
    eq52 = ((1 - 1 / rho) * sqrt(m) - 4) / (2 * Lr * (1 + g1 + g2))
    eq64 = 1 / (Lc + 2 * Lf * g2**2 / m + 2 * Lr * g2 / sqrt(m))
    if eq52 <= 0:
        assert bound.limit is None
        return
    eta = min(eq52, eq64)
    assert bound.limit == bound.step == close(eta)
    Phi = DISTANCE**2 + 2 * eta * GAP
    eq65, eq66 = m * Phi / (2 * eta * (m + k)), eta * mu / (m * (1 + eta * mu))
    assert bound.error(k, **START) == promised(k, eq65, Phi / (2 * eta), eq66)


def test_D_is_highest_halfway_to_30():
    eta, m, Lc, Lr, M, N, T = sympy.symbols("eta m L_c L_r M N T", positive=True)
    D = eta / (2 * m) * (2 - eta * Lr / sympy.sqrt(m) * (2 * N * M + T) - eta * Lc * M)
    eq30 = 2 / (Lc * (M + Lr / Lc * (2 * N * M + T) / sympy.sqrt(m)))
    assert sympy.simplify(D - eta / m * (1 - eta / eq30)) == 0
    assert sympy.simplify(sympy.solve(D.diff(eta), eta)[0] - eq30 / 2) == 0


@seeded(100)
@given(LAWS, CONSTANTS, RHOS)
def test_liu_and_wright(law, constants, rho):
    n, L, Lambda, mu, tau = (
        constants.n_blocks,
        constants.L_c,
        constants.kappa,
        constants.mu,
        law.tau,
    )
    theta = (rho ** ((tau + 1) / 2) - sqrt(rho)) / (sqrt(rho) - 1)
    theta_prime = (rho ** (tau + 1) - rho) / (rho - 1)
    psi = 1 + tau * theta_prime / n + 2 * Lambda * theta / sqrt(n)
    gamma = min(1 / psi, (sqrt(n) * (1 - 1 / rho) - 4) / (4 * (1 + theta) * Lambda))
    bound, k = step_sizes(law, constants, rho)["asyspcd"], 3 * n
    assert bound.limit == bound.step == close(gamma / L)
    convex = n * (L * DISTANCE**2 + 2 * gamma * GAP) / (2 * gamma * (n + k))
    height, decay = L / (2 * gamma) * DISTANCE**2 + GAP, mu * gamma / (n * (mu * gamma + L))
    assert bound.error(k, **START) == promised(k, convex, height, decay)


@seeded(60)
@given(st.integers(0, 300), st.floats(1, 20), st.floats(1.001, 1.005))
def test_liu_and_wrights_corollary_admits_one_half(tau, Lambda, room):
    n = int((4 * e * Lambda * (tau + 1) ** 2 * room) ** 2) + 1
    rho = (1 + 4 * e * Lambda * (tau + 1) / sqrt(n)) ** 2
    bound = step_sizes(Constant(tau), Constants(n, 1, Lambda, Lambda), rho)["asyspcd"]
    assert bound.limit >= 1 / 2
    assert bound.terms["largest_tau_of_corollary"] == tau


@seeded(100)
@given(LAWS, CONSTANTS, st.sampled_from([0.5, 5.0]))
def test_cheung(law, constants, R):
    n, mu, q = constants.n_blocks, constants.mu, law.tau
    bound, k = step_sizes(law, constants)["sacd"], 3 * n
    if q > sqrt(n) / 102:
        assert bound.limit is None
        return
    Gamma = 1 / bound.limit
    # The least Γ with Γ ≥ L_c and q ≤ Γ√n / (102 L_res) meets one of the two with equality.
    assert min(Gamma / constants.L_c, Gamma * sqrt(n) / (102 * constants.L_r) / q) == close(1)
    convex = GAP / (1 + min(1 / (12 * n), GAP / (24 * n * Gamma * R**2)) * k)
    decay = 1 / (3 * n) * mu / (mu + Gamma)
    assert bound.error(k, gap=GAP, distance=R) == promised(k, convex, GAP, decay)


@seeded(60)
@given(LAWS, CONSTANTS)
def test_cannelli(law, constants):
    N, c, L, delta = constants.n_blocks, constants.L_c, constants.L_r, law.tau
    bound = step_sizes(law, constants)["asyflexa"]
    assert bound.limit == 2 * bound.step == close(c / (L + delta**2 * L / 2))
    gamma, LE, LB, p, T, alpha = bound.step, c, L + c, 1 / N, 1, 1 / 2
    below = gamma * (c - gamma * (L + delta**2 * L / 2)) * (p - p * alpha)
    C1 = 2 * (1 + (1 + LE) * (1 + LB + LE) + gamma**2 * N * p / alpha * (1 + (L + 1) ** 2)) / below
    C2 = 2 * T * LB * (1 + LB + LE) / below
    eq13 = (C1 * (T + 1) + C2 * gamma**2 * delta * (T + delta)) * GAP / 1e-6
    assert bound.updates(1e-6, gap=GAP) == close(eq13)


def inertial_as_printed(alpha, b, cap, K, a, tau, r, rb, gap, env, M, Mr, sigma, CF, Cphi):
    """The six bounds, with None where a condition fails; r is ρ, rb is ρ̄ and cap is β̃."""
    out, d, rK = {}, rb - r, sqrt(K)
    curve = r / 2 + r**2 / d
    g = (1 - alpha * r / (2 * rK) - b / K**0.25) / 2
    if rb <= 2 * r and alpha / rK <= 1 / rb and g > 0:
        moves = alpha / (g * rK) * gap + alpha**2 * M**2 / g**2
        out["weakly-convex-fixed"] = (2 * rb / (d * alpha * rK)) * (
            rb / 2 * (2 + 2 * rK / (alpha * d)) * b**2 / rK * moves
            + 4 * rb * M**2 * alpha**2
            + alpha * rb * tau / rK * (CF + CF + tau * curve * moves)
            + env
            + M * alpha * rb * tau * sqrt(moves)
        )
    room, ln = 1 - alpha * r / 2 - cap, 1 + log(K)
    if rb <= 2 * r and alpha <= 1 / rb and room > 0:
        pairs = [
            (4 * alpha * Cphi / room, 4 * M**2 / room**2),
            (0, (Mr**2 + M**2) * 4 * (1 + cap**2) / (1 - cap**2) ** 2),
        ]
        moves = min(C1 + C2 * alpha**2 * ln for C1, C2 in pairs)
        out["weakly-convex-diminishing"] = (rb / (d * alpha * (sqrt(K + 1) - 1))) * (
            env
            + 4 * rb * M**2 * alpha**2 * ln
            + rb / 2 * (2 * cap**2 + 2 * b**2 / (alpha * d)) * moves
            + 2 * alpha * rb * tau * CF
            + alpha * tau**2 * rb * curve * moves
            + alpha * M * tau * rb * sqrt(ln) * sqrt(moves)
        )
    g = 1 / 2 - alpha * r / (2 * rK) - tau**2 * alpha**2 * r**2 / K - b / K**0.25
    if g > 0 and alpha / rK <= 1 / rb:
        weight = rb * (1 + 2 * rK / (alpha * d)) * b**2 / rK
        weight += tau**2 * rb * r**2 * (alpha**2 / K + alpha / (d * rK))
        out["composite-fixed"] = (8 * rb / (d * alpha * rK)) * (
            env
            + sigma**2 * rb * alpha**2 / 2
            + weight / g * (alpha / rK * gap + alpha**2 * sigma**2)
        )
    g = (1 - alpha * r / sqrt(a) - cap**2 - 2 * tau**2 * r**2 * alpha**2 / a) / 2
    ln, growth = 1 + log((a + K - 1) / a), sqrt(K + a) - sqrt(a)
    if g > 0 and alpha / sqrt(a) <= 1 / rb:
        weight = rb * (cap**2 + 2 * b**2 / (alpha * d))
        weight += tau**2 * rb * r**2 * (alpha**2 / a + alpha / (sqrt(a) * d))
        out["composite-diminishing"] = (4 * rb / (d * alpha * growth)) * (
            env
            + sigma**2 * rb * alpha**2 / 2 * ln
            + weight * 2 / g * (alpha / sqrt(a) * Cphi + sigma**2 * alpha**2 * ln)
        )

    def smooth_admits(n):
        first = tau**2 + tau / (1 - b) + b**2 / (1 - b**2)
        second = 3 * r + 2 * (1 + 5 * r) * b**2 / ((1 - b) * (1 - b**2))
        return first <= (1 - b) ** 2 * n / (2 * alpha**2 * r**2) and (
            second <= (1 - b) * sqrt(n) / (2 * alpha)
        )

    noise = (1 + 5 * r) * b**2 / (2 * (1 - b**2))
    if smooth_admits(K):
        weight = r**2 * alpha * tau / (2 * (1 - b) * rK) + noise + r
        out["smooth-fixed"] = weight * 4 * alpha * sigma**2 / ((1 - b) * rK)
        out["smooth-fixed"] += 4 * (1 - b) * gap / (alpha * rK)
    if a >= 2 * tau and a * sqrt(a + 1) >= (1 - b) / (2 * alpha) and smooth_admits(a):
        weight = r**2 * alpha * (1 + 2 * a) * tau / ((1 - b) * a * sqrt(a))
        weight += noise * (1 + log((a + K - 2) / a)) + r * ln
        out["smooth-diminishing"] = weight * 2 * alpha * sigma**2 / ((1 - b) * growth)
        out["smooth-diminishing"] += 2 * (1 - b) * gap / (alpha * growth)
    return out


@seeded(150)
@given(
    beta=st.floats(0, 0.95),
    cap=st.floats(0, 0.95),
    K=st.integers(2, 10**6),
    a=st.integers(1, 3000),
    tau=st.integers(0, 20),
    rho=st.floats(0.1, 10),
    smoothing=st.sampled_from([1.1, 2, 30]),
    C_phi=st.sampled_from([0.001, 17.0]),
)
@example(beta=0.93, cap=0.9, K=2, a=90, tau=2, rho=1, smoothing=1.1, C_phi=17)
@example(beta=0.2, cap=0.2, K=900, a=90, tau=20, rho=1, smoothing=2, C_phi=17)
def test_xu(beta, cap, K, a, tau, rho, smoothing, C_phi):
    known = {"gap": 3, "envelope_gap": 2, "M": 5, "M_r": 7, "sigma": 11, "C_F": 13, "C_phi": C_phi}
    rho_bar = rho * smoothing

    def both(alpha):
        schedule = {"alpha": alpha, "beta": beta, "beta_cap": cap, "updates": K, "offset": a}
        ours = theory.inertial_bounds(**schedule, tau=tau, rho=rho, rho_bar=rho_bar, **known)
        return ours, inertial_as_printed(alpha, beta, cap, K, a, tau, rho, rho_bar, *known.values())

    # Just inside and outside each end of each admissible range.
    ends = {end for b in both(0.01)[0].values() for end in (b.alpha_limit, b.alpha_floor) if end}
    for alpha in [0.01, *(end * side for end in ends for side in (1 - 1e-6, 1 + 1e-6))]:
        ours, printed = both(alpha)
        values = {key: bound.value for key, bound in ours.items() if bound.reason is None}
        assert values == pytest.approx(printed, rel=1e-6)
        assert all(0 < value < inf for value in values.values())
