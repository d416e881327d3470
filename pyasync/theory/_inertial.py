"""The six results of Xu, Xu, Yan and Chen on the inertial method. See theory/xu.md.

Here ρ is the weak-convexity or smoothness constant of F, and φ = F + r is the objective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pyasync._inputs.checks import real, whole


@dataclass(frozen=True)
class InertialBound:
    """What one result says of a choice of α and β.

    Attributes
    ----------
    theorem : str
        The result that this comes from.
    alpha_limit : float or None
        The supremum of the α that it admits with this β; None where it admits none.
    alpha_floor : float
        The least α that it admits; 0 for all but Corollary 5.7.
    value : float or None
        The bound on the expected squared gradient (of the Moreau envelope, or for the corollaries
        of F) at an iterate drawn with probability proportional to its step.
    reason : str or None
        Why `value` is None: α or β is not admissible, or a constant was not given.
    """

    theorem: str
    alpha_limit: float | None
    alpha_floor: float = 0.0
    value: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class _Setting:
    """The arguments of `inertial_bounds`; a constant that was not given is NaN."""

    K: int
    tau: int
    alpha: float
    beta: float
    beta_cap: float
    a: int
    rho: float
    rho_bar: float
    gap: float
    envelope_gap: float
    M: float
    M_r: float
    sigma: float
    C_F: float
    C_phi: float

    @property
    def margin(self) -> float:
        return self.rho_bar - self.rho

    @property
    def delay_curvature(self) -> float:
        """The coefficient of the squared staleness in (3.15)."""
        return self.rho / 2 + self.rho**2 / self.margin

    @property
    def root_growth(self) -> float:
        """√(a + K) − √a."""
        return self.K / (math.sqrt(self.a + self.K) + math.sqrt(self.a))

    def harmonic(self, count: int) -> float:
        """Lemma A.2's bound on the sum of 1/(a + k − 1) over k from 1 to `count`."""
        return 1 + math.log1p((count - 1) / self.a) if count > 0 else 0.0


def _positive_root(quadratic: float, linear: float, constant: float) -> float:
    """The x > 0 with quadratic x² + linear x = constant; 0 or less where there is none."""
    return 2 * constant / (linear + math.sqrt(linear**2 + 4 * quadratic * max(constant, 0)))


def _judge(
    theorem: str,
    s: _Setting,
    value: Callable[[_Setting], float],
    needs: str,
    *,
    below: float = math.inf,
    at_most: float = math.inf,
    floor: float = 0.0,
    refusal: str | None = None,
) -> InertialBound:
    """Hold α against a strict and a closed limit, and evaluate the bound if it is admissible."""
    limit = min(below, at_most)
    if refusal is None and (limit <= 0 or limit < floor):
        refusal = "no alpha is admissible with this inertia" + (" and offset" if floor else "")
    if refusal is not None:
        return InertialBound(theorem, None, floor, reason=refusal)
    # Within rounding of a strict limit, the bound's denominator can be zero or negative.
    if not (floor <= s.alpha <= at_most and s.alpha < below * (1 - 1e-12)):
        reason = f"alpha must lie between {floor:.6g} and {limit:.6g}"
        return InertialBound(theorem, limit, floor, reason=reason)
    bound = value(s)
    if math.isnan(bound):
        return InertialBound(theorem, limit, floor, reason=f"its bound needs {needs}")
    return InertialBound(theorem, limit, floor, bound)


def _weakly_convex_fixed(s: _Setting) -> float:
    """(3.21), with max(0, −F(x¹)) bounded by C_F."""
    root = math.sqrt(s.K)
    step, inertia = s.alpha / root, s.beta / math.sqrt(root)
    gamma = (1 - step * s.rho / 2 - inertia) / 2
    moves = step * s.gap / gamma + (s.alpha * s.M / gamma) ** 2  # (3.19)
    total = s.envelope_gap + 4 * s.rho_bar * (s.M * s.alpha) ** 2
    total += s.rho_bar * (1 + 1 / (step * s.margin)) * inertia**2 * moves
    if s.tau > 0:
        total += step * s.rho_bar * s.tau * (2 * s.C_F + s.tau * s.delay_curvature * moves)
        total += s.M * s.alpha * s.rho_bar * s.tau * math.sqrt(moves)
    return 2 * s.rho_bar / (s.margin * s.alpha * root) * total


def _weakly_convex_diminishing(s: _Setting) -> float:
    """(3.26) with k₀ = 1, under whichever condition of Assumption 5 gives less."""
    harmonic, cap = 1 + math.log(s.K), s.beta_cap
    squares, room = s.alpha**2 * harmonic, 1 - s.alpha * s.rho / 2 - cap
    bounded = 4 * s.alpha * s.C_phi / room + 4 * (s.M / room) ** 2 * squares  # (3.27a)
    lipschitz = (s.M_r**2 + s.M**2) * 4 * (1 + cap**2) / (1 - cap**2) ** 2 * squares  # (3.27b)
    moves = min((m for m in (bounded, lipschitz) if not math.isnan(m)), default=math.nan)
    total = s.envelope_gap + 4 * s.rho_bar * s.M**2 * squares
    total += s.rho_bar * (cap**2 + s.beta**2 / (s.alpha * s.margin)) * moves
    if s.tau > 0:
        total += s.alpha * s.rho_bar * s.tau * (2 * s.C_F + s.tau * s.delay_curvature * moves)
        total += s.M * s.tau * s.rho_bar * math.sqrt(squares * moves)
    return s.rho_bar / (s.margin * s.alpha * (math.sqrt(s.K + 1) - 1)) * total


def _composite_fixed(s: _Setting) -> float:
    """(4.12), with τ² in γ̃ as (4.15) has it."""
    root = math.sqrt(s.K)
    step, inertia, noise = s.alpha / root, s.beta / math.sqrt(root), (s.alpha * s.sigma) ** 2
    gamma = 1 / 2 - step * s.rho / 2 - (s.tau * step * s.rho) ** 2 - inertia
    weight = (1 + 2 / (step * s.margin)) * inertia**2
    weight += (s.tau * s.rho) ** 2 * (step**2 + step / s.margin)
    total = s.envelope_gap + s.rho_bar * (noise / 2 + weight * (step * s.gap + noise) / gamma)
    return 8 * s.rho_bar / (s.margin * s.alpha * root) * total


def _composite_diminishing(s: _Setting) -> float:
    """(4.18)."""
    first, noise = s.alpha / math.sqrt(s.a), (s.alpha * s.sigma) ** 2 * s.harmonic(s.K)
    gamma = (1 - first * s.rho - s.beta_cap**2 - 2 * (s.tau * s.rho * first) ** 2) / 2  # (4.17)
    weight = s.beta_cap**2 + 2 * s.beta**2 / (s.alpha * s.margin)
    weight += (s.tau * s.rho) ** 2 * (first**2 + first / s.margin)
    total = s.envelope_gap + s.rho_bar * (
        noise / 2 + weight * 2 / gamma * (first * s.C_phi + noise)
    )
    return 4 * s.rho_bar / (s.margin * s.alpha * s.root_growth) * total


def _inertia_noise(s: _Setting) -> float:
    return (1 + 5 * s.rho) * s.beta**2 / (2 * (1 - s.beta**2))


def _smooth_limit(s: _Setting, horizon: int) -> float:
    """The largest α that (5.23) admits for `horizon` = K, and (5.26) for `horizon` = a."""
    if s.beta >= 1:
        return 0.0
    rest = 1 - s.beta
    staleness = s.tau**2 + s.tau / rest + s.beta**2 / (1 - s.beta**2)
    by_delay = s.rho * math.sqrt(2 * staleness)
    by_curvature = 2 * (3 * s.rho + 4 * _inertia_noise(s) / rest)
    return rest * math.sqrt(horizon) / max(by_delay, by_curvature)


def _smooth_fixed(s: _Setting) -> float:
    """(5.24)."""
    root, rest = math.sqrt(s.K), 1 - s.beta
    weight = s.rho**2 * s.alpha * s.tau / (2 * rest * root) + _inertia_noise(s) + s.rho
    return 4 * (weight * s.alpha * s.sigma**2 / rest + rest * s.gap / s.alpha) / root


def _smooth_diminishing(s: _Setting) -> float:
    """(5.27)."""
    rest = 1 - s.beta
    weight = s.rho**2 * s.alpha * (1 + 2 * s.a) * s.tau / (rest * s.a**1.5)
    weight += _inertia_noise(s) * s.harmonic(s.K - 1) + s.rho * s.harmonic(s.K)
    return 2 * (weight * s.alpha * s.sigma**2 / rest + rest * s.gap / s.alpha) / s.root_growth


def _results(s: _Setting) -> dict[str, InertialBound]:
    root_K, root_a = math.sqrt(s.K), math.sqrt(s.a)
    inertia, staleness = s.beta / math.sqrt(root_K), (s.tau * s.rho) ** 2
    too_smoothed = "it needs rho_bar of at most 2 rho" if s.rho_bar > 2 * s.rho else None
    return {
        "weakly-convex-fixed": _judge(
            "Theorem 3.8",
            s,
            _weakly_convex_fixed,
            "gap, M and, with delays, C_F",
            below=2 * root_K * (1 - inertia) / s.rho,
            at_most=root_K / s.rho_bar,
            refusal=too_smoothed,
        ),
        "weakly-convex-diminishing": _judge(
            "Theorem 3.13",
            s,
            _weakly_convex_diminishing,
            "gap, M, one of C_phi and M_r and, with delays, C_F",
            below=2 * (1 - s.beta_cap) / s.rho,
            at_most=1 / s.rho_bar,
            refusal=too_smoothed,
        ),
        # Both rest on Theorem 4.3, which also needs every step to be at most 1/ρ̄.
        "composite-fixed": _judge(
            "Theorem 4.5",
            s,
            _composite_fixed,
            "gap and sigma",
            below=root_K * _positive_root(staleness, s.rho / 2, 1 / 2 - inertia),
            at_most=root_K / s.rho_bar,
        ),
        "composite-diminishing": _judge(
            "Theorem 4.7",
            s,
            _composite_diminishing,
            "gap, sigma and C_phi",
            below=root_a * _positive_root(2 * staleness, s.rho, 1 - s.beta_cap**2),
            at_most=root_a / s.rho_bar,
        ),
        "smooth-fixed": _judge(
            "Corollary 5.5", s, _smooth_fixed, "gap and sigma", at_most=_smooth_limit(s, s.K)
        ),
        "smooth-diminishing": _judge(
            "Corollary 5.7",
            s,
            _smooth_diminishing,
            "gap and sigma",
            at_most=_smooth_limit(s, s.a),
            floor=max(0.0, 1 - s.beta) / (2 * s.a * math.sqrt(s.a + 1)),
            refusal="it needs an offset of at least 2 tau" if s.a < 2 * s.tau else None,
        ),
    }


def inertial_bounds(
    *,
    alpha: float,
    beta: float,
    updates: int,
    tau: int,
    rho: float,
    rho_bar: float | None = None,
    beta_cap: float | None = None,
    offset: int | None = None,
    gap: float | None = None,
    envelope_gap: float | None = None,
    M: float | None = None,
    M_r: float | None = None,
    sigma: float | None = None,
    C_F: float | None = None,
    C_phi: float | None = None,
) -> dict[str, InertialBound]:
    """The admissible parameters and the bounds of the inertial method's six results.

    `alpha` and `beta` are the constants of each result's schedule, for k = 1, ..., K:

    ========================= ================ ===================================
    key                       step α_k         inertia β_k
    ========================= ================ ===================================
    weakly-convex-fixed       α / √K           β / K^¼
    weakly-convex-diminishing α / √k           min(beta_cap, β / k^¼)
    composite-fixed           α / √K           β / K^¼
    composite-diminishing     α / √(a + k − 1) min(beta_cap, β / (a + k − 1)^¼)
    smooth-fixed              α / √K           β
    smooth-diminishing        α / √(a + k − 1) β α_k / α_(k−1)
    ========================= ================ ===================================

    Parameters
    ----------
    alpha, beta : float
        The constants of the table.
    updates, tau : int
        The number of updates K, and the largest delay.
    rho : float
        The weak convexity of F, or for the composite and smooth results its smoothness.
    rho_bar : float, default 2 rho
        The Moreau envelope is that with parameter 1/rho_bar.
    beta_cap : float, default beta
        The largest inertia of the diminishing schedules.
    offset : int, default max(1, 2 tau)
        The a of the table.
    gap, envelope_gap : float, optional
        The excess φ − φ* at the start, and that of the Moreau envelope, which by default is
        bounded by `gap`.
    M, M_r, sigma : float, optional
        Bounds on the root mean square of a stochastic subgradient, on the subgradients of the
        penalty, and on the standard deviation of a stochastic gradient.
    C_F, C_phi : float, optional
        Bounds on |F| and |φ| over the domain.

    Returns
    -------
    dict
        By key, a record of `alpha_limit`, `alpha_floor`, `value` and `reason`. A result that
        lacks one of its constants still gives its limits.

    Examples
    --------
    >>> from pyasync import theory
    >>> bounds = theory.inertial_bounds(alpha=0.01, beta=0.5, updates=10_000, tau=4, rho=1.0)
    >>> print(f"{bounds['smooth-fixed'].alpha_limit:.2f}")
    2.27
    """

    def known(name: str, value: float | None) -> float:
        return math.nan if value is None else real(name, value)

    rho, beta, tau = real("rho", rho, above=0), real("beta", beta), whole("tau", tau)
    setting = _Setting(
        K=whole("updates", updates, least=1),
        tau=tau,
        alpha=real("alpha", alpha, above=0),
        beta=beta,
        beta_cap=beta if beta_cap is None else real("beta_cap", beta_cap),
        a=max(1, 2 * tau) if offset is None else whole("offset", offset, least=1),
        rho=rho,
        rho_bar=2 * rho if rho_bar is None else real("rho_bar", rho_bar, above=rho),
        gap=known("gap", gap),
        envelope_gap=known("envelope_gap", gap if envelope_gap is None else envelope_gap),
        M=known("M", M),
        M_r=known("M_r", M_r),
        sigma=known("sigma", sigma),
        C_F=known("C_F", C_F),
        C_phi=known("C_phi", C_phi),
    )
    try:
        return _results(setting)
    except (OverflowError, ZeroDivisionError):
        raise ValueError("these constants take the bounds beyond the range of floats") from None
