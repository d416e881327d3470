"""The base of an option's choices."""

from enum import Enum


class Choice(str, Enum):
    """Prints as its value, like the `StrEnum` that Python 3.10 lacks."""

    __str__ = str.__str__
