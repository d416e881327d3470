"""A step that was left to its default, and may therefore be shortened."""

from pyasync._inputs.warn import warn

# If a millionth of the step is still unstable, the step is not the cause.
_MOST_HALVINGS = 20


class DefaultNumber(float):
    """Equal to the plain number, and shown as it, but known not to be the caller's choice."""


class DefaultName(str):
    """As `DefaultNumber`, for a step given by name."""


def most_halvings(step: object) -> int:
    is_default = step is None or isinstance(step, DefaultNumber | DefaultName) or step == "proven"
    return _MOST_HALVINGS if is_default else 0


def warn_of_shortening(method: object, halvings: int, step: float, mean_delay: float) -> None:
    kind = "proven" if getattr(method, "step", None) == "proven" else "default"
    message = (
        f"the {kind} step of {type(method).__name__} was unstable, at a mean delay of "
        f"{mean_delay:.3g}, and was shortened to {step:.3g}, 1/{2**halvings} of it; "
        "a step that you state is never shortened"
    )
    warn(message, RuntimeWarning)
