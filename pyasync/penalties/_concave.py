"""Nonconvex penalties that start as L1 and level off, so that large coefficients are unbiased."""

from typing import ClassVar

from numpy.typing import ArrayLike

from pyasync._inputs.checks import real
from pyasync._spec import ConcaveSpec, Numbers
from pyasync.penalties._base import Penalty, weighted
from pyasync.penalties._separable import L1


class Concave(Penalty):
    _convex = False
    _kind: ClassVar[str]
    _scales: Numbers | None = None
    _bounds: tuple[Numbers, Numbers] | tuple[None, None] = (None, None)
    """These two are for estimators, and only `Auto` sees them."""

    def __init__(
        self, alpha: float, gamma: float, weights: ArrayLike | None, positive: bool
    ) -> None:
        self._terms = {"alpha": weighted(alpha, weights), "gamma": gamma, "positive": positive}
        self._shown = (alpha, gamma)

    def _convex_part(self) -> Penalty:
        return L1(1.0, weights=self._terms["alpha"], positive=bool(self._terms["positive"]))

    def _spec(self) -> ConcaveSpec:
        alpha, gamma, positive = self._terms.values()
        return {
            "kind": self._kind,
            "alpha": alpha,
            "gamma": float(gamma),
            "positive": bool(positive),
            "scales": self._scales,
            "lower": self._bounds[0],
            "upper": self._bounds[1],
        }


class MCP(Concave):
    """The minimax concave penalty: Σ alpha·t − t²/(2·gamma), with t = min(|xⱼ|, gamma·alpha).

    Parameters
    ----------
    alpha : float, default 1.0
        The strength.
    gamma : float, default 3.0
        Beyond gamma·alpha, nothing is shrunk.
    weights : array, optional
        Multiplies alpha for each variable: 0 leaves it free, and infinity holds it at zero.
    positive : bool, default False
        Add the constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [4, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.MCP(1.0))).x.round(2))
    [ 4.   0.  -1.5]
    """

    _kind = "mcp"

    def __init__(
        self,
        alpha: float = 1.0,
        gamma: float = 3.0,
        *,
        weights: ArrayLike | None = None,
        positive: bool = False,
    ) -> None:
        super().__init__(alpha, real("gamma", gamma, above=0), weights, bool(positive))


class SCAD(Concave):
    """Smoothly clipped absolute deviation: the slope is alpha up to alpha, and 0 from gamma·alpha.

    Parameters
    ----------
    alpha : float, default 1.0
        The strength.
    gamma : float, default 3.7
        Beyond gamma·alpha, nothing is shrunk.
    weights : array, optional
        Multiplies alpha for each variable: 0 leaves it free, and infinity holds it at zero.
    positive : bool, default False
        Add the constraint x ≥ 0.

    Examples
    --------
    >>> import numpy as np
    >>> from pyasync import Problem, losses, penalties, solve
    >>> loss = losses.LeastSquares(np.eye(3), [4, -0.5, -2])
    >>> print(solve(Problem(loss, penalties.SCAD(1.0))).x.round(2))
    [ 4.  0. -1.]
    """

    _kind = "scad"

    def __init__(
        self,
        alpha: float = 1.0,
        gamma: float = 3.7,
        *,
        weights: ArrayLike | None = None,
        positive: bool = False,
    ) -> None:
        super().__init__(alpha, real("gamma", gamma, above=1), weights, bool(positive))
