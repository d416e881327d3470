"""Checks of the numbers and choices that callers give."""

import math
import numbers
import sys
from typing import Any

LARGEST_INTEGER = 2**63 - 1


def is_symbolic(value: object) -> bool:
    """Whether `value` is a sympy expression, without importing sympy to find out."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Expr)


def real(name: str, value: Any, *, above: float | None = None) -> float:
    """`value` as a finite float: at least 0, or greater than `above` where that is given."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    if above is None and number < 0:
        raise ValueError(f"{name} must be at least 0, got {value}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {value}")
    return number


def whole(name: str, value: Any, *, least: int = 0) -> int:
    """`value` as an int from `least` up to the largest 64-bit integer."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    number = int(value)  # type: ignore[call-overload]
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if number > LARGEST_INTEGER:
        raise ValueError(f"{name} must be below 2**63, got {value}")
    return number


def fraction(name: str, value: Any) -> float:
    """`value` as a float from 0 to 1."""
    if (number := real(name, value)) > 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value}")
    return number


def option(name: str, value: object, *allowed: str, otherwise: str = "") -> str:
    """`value` as one of `allowed`. `otherwise` names what else the caller takes."""
    if isinstance(value, str) and value in allowed:
        return value
    quoted = [repr(word) for word in allowed]
    listed = " or ".join(quoted) if len(quoted) <= 2 else f"one of {', '.join(quoted)}"
    wanted = f"{otherwise} or {listed}" if otherwise else listed
    raise ValueError(f"{name} must be {wanted}, got {value!r}")
