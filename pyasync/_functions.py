"""The user's own functions, Python or compiled, as the engine calls them."""

import ctypes
from _ctypes import CFuncPtr
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy import LowLevelCallable

from pyasync._inputs.arrays import Vector
from pyasync._spec import FunctionSpec

Kind = Literal["number", "vector", "block number", "block vector", "prox", "step", "update"]

_SIGNATURES: dict[Kind, str] = {
    "number": "double (int, double *, void *)",
    "vector": "void (int, double *, double *, void *)",
    "block number": "double (int, double *, int, int *, void *)",
    "block vector": "void (int, double *, int, int *, double *, void *)",
    "prox": "void (int, double *, double, void *)",
    "step": "double (double, double, void *)",
    "update": "void (int, int, double *, double *, int, void *)",
}


class Function:
    """A Python callable whose results are checked, or a C function with the right signature."""

    def __init__(self, function: Any, name: str, kind: Kind) -> None:
        self._name, self._kind = name, kind
        self._original = function  # A numba function owns its machine code.
        if isinstance(getattr(function, "ctypes", None), CFuncPtr):
            function = function.ctypes
        if isinstance(function, CFuncPtr):
            function = LowLevelCallable(function)
        self._function = function
        if not isinstance(function, LowLevelCallable):
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}")
        elif function.signature != _SIGNATURES[kind]:
            raise ValueError(
                f"a compiled {name} must have the signature {_SIGNATURES[kind]!r}, "
                f"but has {function.signature!r}"
            )

    @classmethod
    def optional(cls, function: Any, name: str, kind: Kind) -> "Function | None":
        return None if function is None else cls(function, name, kind)

    def spec(self) -> FunctionSpec:
        if not isinstance(self._function, LowLevelCallable):
            is_number = self._kind in ("number", "block number", "step")
            return {"python": self._number if is_number else self._vector}
        # SciPy's own C code finds the capsule there too.
        capsule = tuple.__getitem__(self._function, 0)
        name = self._function.signature.encode()
        address = _capsule_getter("PyCapsule_GetPointer", ctypes.c_char_p)(capsule, name)
        data = _capsule_getter("PyCapsule_GetContext")(capsule)
        return {"python": None, "address": address, "data": data or 0}

    def _number(self, *arguments: Any) -> float:
        returned = self._real(self._function(*arguments))
        if returned.size != 1:
            raise ValueError(f"{self._name} must return one number, got shape {returned.shape}")
        return float(returned.item())

    def _vector(self, *arguments: Any) -> Vector:
        needed = arguments[1 if self._kind in ("block vector", "update") else 0].shape
        returned = np.atleast_1d(self._real(self._function(*arguments)))
        if returned.shape != needed:
            raise ValueError(f"{self._name} must return shape {needed}, got {returned.shape}")
        return returned

    def _real(self, returned: Any) -> Vector:
        array = np.asarray(returned)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{self._name} must return real numbers, got {returned!r}")
        return array.astype(np.float64, order="C")


def is_function(value: object) -> bool:
    return callable(value) or isinstance(value, LowLevelCallable)


def calls_python(spec: object) -> bool:
    """Whether a description holds a function that needs the GIL."""
    if isinstance(spec, dict):
        return spec.get("python") is not None or calls_python(list(spec.values()))
    return isinstance(spec, list) and any(map(calls_python, spec))


def _capsule_getter(name: str, *more: Any) -> Callable[..., Any]:
    return ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, *more)((name, ctypes.pythonapi))
