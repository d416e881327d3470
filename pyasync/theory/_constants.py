"""The constants of a problem that the bounds depend on."""

from dataclasses import dataclass

from pyasync._inputs.checks import real, whole

# Constants that are equal in exact arithmetic can come out of an eigensolver in either order.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Constants:
    """What the theorems need to know of a problem F = f + penalty.

    Parameters
    ----------
    n_blocks : int
        The number of blocks, m.
    L_c : float
        Bounds how a block's gradient changes with that block.
    L_r : float
        Bounds how the whole gradient changes with one block. At least `L_c`.
    L_f : float
        Bounds how the whole gradient changes with all of x. At least `L_r`.
    mu : float, default 0
        The strong convexity of F; 0 where there is none or it is not known.

    Examples
    --------
    >>> from pyasync import theory
    >>> constants = theory.Constants(n_blocks=10_000, L_c=1.0, L_r=1.5, L_f=4.0)
    >>> print(constants.kappa)
    1.5
    """

    n_blocks: int
    L_c: float
    L_r: float
    L_f: float
    mu: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "n_blocks", whole("n_blocks", self.n_blocks, least=1))
        for name in ("L_c", "L_r", "L_f"):
            object.__setattr__(self, name, real(name, getattr(self, name), above=0))
        object.__setattr__(self, "mu", real("mu", self.mu))
        for larger, smaller in (("L_r", "L_c"), ("L_f", "L_r")):
            high, low = getattr(self, larger), getattr(self, smaller)
            if high < low * (1 - _ROUNDING):
                raise ValueError(f"{larger} must be at least {smaller}, got {high:g} < {low:g}")

    @property
    def kappa(self) -> float:
        """The coupling between blocks, L_r / L_c."""
        return self.L_r / self.L_c
