import inspect
import warnings


def warn(message: str, category: type[Warning]) -> None:
    """A warning that points at the nearest line outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pyasync":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
