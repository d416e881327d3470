"""How one eigenvector of a quadratic answers to delayed updates. See theory/tight.md.

A mode with the gain a = ηλ/n follows h⁺ = h − a E[h of j updates ago]. On the unit circle its
characteristic function is D(ω) = e^(iω) − 1 + a P(ω), where P(ω) = E[e^(−ijω)].
"""

import math

import numpy as np

from pyasync.theory._law import Floats, Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Periods of P that are resolved; how many of them are searched at once, and the samples in each.
_MOST_PERIODS, _PERIODS_AT_ONCE, _SAMPLES = 2048, 16, 16
# Beyond this many times the gain, |e^(iω) − 1| so outweighs aP that P need not be resolved.
_FAR = 20
# The change of log D between neighbouring nodes at which a panel is split, and how often it may be.
_ROUGH, _MOST_SPLITS = 0.3, 20
_BISECTIONS = 20


def _period(law: Law) -> float:
    return 2 * math.pi / max(law._reach(), 16)


def _frequency(chord: float) -> float:
    """The ω at which |e^(iω) − 1| is `chord`."""
    return 2 * math.asin(min(chord / 2, 1.0))


def stable_gain(law: Law, wanted: float) -> float:
    """At most `wanted`, and so small that every mode with less gain decays."""
    period = _period(law)
    if _MOST_PERIODS * period < math.pi:
        wanted = min(wanted, _MOST_PERIODS * period / _FAR)

    def gain(omega: Floats) -> Floats:
        """Where this is real, it is the a for which D(ω) = 0."""
        return np.asarray(-np.expm1(1j * omega) / law._transform(omega))

    # Since |P| ≤ 1, a root at ω needs a gain of at least |e^(iω) − 1|.
    start = period / _SAMPLES**2
    while start < _frequency(wanted):
        end = min(start + _PERIODS_AT_ONCE * period, math.pi)
        omega, start = np.linspace(start, end, _PERIODS_AT_ONCE * _SAMPLES), end
        above = gain(omega).imag > 0
        changes = np.flatnonzero(above[:-1] != above[1:])
        low, high = omega[changes], omega[changes + 1]
        for _ in range(_BISECTIONS if changes.size else 0):
            middle = (low + high) / 2
            is_low = (gain(middle).imag > 0) == above[changes]
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        roots = gain(np.append(low, [math.pi] * (end == math.pi)))
        wanted = float(np.abs(roots[roots.real > 0]).min(initial=wanted))
    return wanted


def inflation(law: Law, gains: Floats) -> Floats:
    """1/c(a) = 2a ‖h‖² / ‖Δh‖² for each of the ascending, stable `gains`, by Parseval."""
    period, resolved = _period(law), _frequency(_FAR * gains[-1])
    doublings = math.ceil(math.log2(16 * math.pi / gains[0]))
    edges = np.union1d(
        np.arange(0, resolved, period), math.pi * 0.5 ** np.arange(max(doublings, 4))
    )
    left, right, sums = edges[:-1], edges[1:], np.zeros((2, len(gains)))
    for splits_left in range(_MOST_SPLITS, -1, -1):
        half = (right - left)[:, None] / 2
        omega = left[:, None] + half * (1 + _NODES)
        chord = np.expm1(1j * omega)
        D = chord + gains[:, None, None] * law._transform(omega)
        changes = np.abs(D[..., 1:] / D[..., :-1] - 1).max(axis=(0, 2))
        rough = (changes > _ROUGH) & (splits_left > 0)
        terms = (half * _WEIGHTS / np.abs(D) ** 2)[:, ~rough]
        sums += [terms.sum(axis=(1, 2)), (terms * np.abs(chord[~rough]) ** 2).sum(axis=(1, 2))]
        if not rough.any():
            break
        middle = (left + right)[rough] / 2
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
    return np.asarray(2 * gains * sums[0] / sums[1])
