"""Gives a user's function stand-ins for what it captures, so that those can meet traced arrays.

NumPy cannot be made to defer in `np.array([...])`, `np.zeros(3)[0] = x` or `grid[i, j]`, nor Python
in `int(x)`. So the function that is traced is a copy, in which `np`, `int`, `float` and every array
that it reaches by a global, a closure, a default or an attribute are replaced. Nothing of the
user's or of NumPy's is changed.
"""

import argparse
import builtins
import functools
import inspect
import pickle
import random
import sys
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from racing_env.compiler.trace.array import Traced, traced, wrap
from racing_env.compiler.trace.lines import is_users
from racing_env.compiler.trace.methods import STAND_INS
from racing_env.compiler.trace.network import Network, is_torch_module
from racing_env.compiler.trace.stand_ins import (
    ClassProxy,
    Concatenator,
    Native,
    NumpyFunction,
    Proxy,
    Super,
    is_instance,
    number_type,
    type_of,
)

_MODULES = ("numpy", "numpy.linalg", "numpy.random", "random")
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random


class Rebinder:
    """Makes the stand-ins for one trace, each of them once."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}  # The original is kept, so that its id is.
        self._generators: dict[Any, bytes] = {}
        self._builtins = vars(builtins) | {
            **{kind.__name__: number_type(kind) for kind in (bool, int, float)},
            "isinstance": is_instance,
            "type": type_of(self),
            "super": lambda *arguments: Super(self, sys._getframe(1), *arguments),
            "__import__": lambda *arguments: self(__import__(*arguments)),
        }

    def __call__(self, value: Any) -> Any:
        if value is None or isinstance(value, int | float | str | np.generic | Traced | Proxy):
            return value
        if id(value) not in self._made:
            self._made[id(value)] = value, value  # for a container that holds itself
            self._made[id(value)] = value, self._make(value)
        return self._made[id(value)][1]

    @property
    def has_drawn(self) -> bool:
        """Whether a random generator has moved on since the function first reached it."""
        return any(pickle.dumps(x) != state for x, state in self._generators.items())

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if kind in (np.ndarray, np.memmap):
            return wrap(np.asarray(value))
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            known = value.__name__ in _MODULES or is_users(value.__name__)
            return Proxy(value, self) if known else value
        if value is np.r_ or value is np.c_:
            return Concatenator(value)
        if kind in (list, tuple, dict) or (isinstance(value, tuple) and hasattr(kind, "_make")):
            return self._container(value)
        if kind in _GENERATORS:
            self._generators[value] = pickle.dumps(value)
            return value
        return self._callable(value) if callable(value) else self._instance(value)

    def _class(self, kind: type) -> Any:
        if kind in (bool, int, float, np.bool_) or kind in np.sctypeDict.values():
            return number_type(kind) if np.dtype(kind).kind in "biuf" else kind
        if is_users(kind.__module__) and not issubclass(kind, Enum | BaseException):
            return ClassProxy(kind, self)
        return kind

    def _callable(self, value: Any) -> Any:
        kind, name = type(value), getattr(value, "__name__", None)
        owner = self(value.__self__) if hasattr(kind, "__self__") else None
        if any(vars(module).get(str(name)) is value for module in (np, np.linalg)):
            return NumpyFunction(value)
        if kind is FunctionType:
            return self._function(value) if is_users(value.__globals__.get("__name__")) else value
        if kind is MethodType and isinstance(owner, Proxy):
            return MethodType(self(value.__func__), owner)
        if kind is MethodType:
            return getattr(owner, value.__name__, value)
        if kind is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self(value.py_func)
        if is_torch_module(value):
            with suppress(ValueError):
                layers, weights = Network.from_torch(value)
                return Network(layers, {name: traced(array) for name, array in weights.items()})
            return value
        package = str(getattr(value, "__module__", None) or kind.__module__).partition(".")[0]
        is_python = isinstance(inspect.getattr_static(kind, "__call__", None), FunctionType)
        if not is_python and not isinstance(value, np.ufunc) and is_users(package):
            return Native(value, package)
        return self._instance(value)

    def _container(self, value: Any) -> Any:
        old = list(value.values() if isinstance(value, dict) else value)
        new = list(map(self, old))
        if all(a is b for a, b in zip(old, new, strict=True)):
            return value
        if isinstance(value, dict):
            return dict(zip(value, new, strict=True))
        return getattr(type(value), "_make", type(value))(new)

    def _instance(self, value: Any) -> Any:
        for registered, stand_in in STAND_INS.items():
            if isinstance(value, registered):
                return stand_in(value)
        kind = type(value)
        holds_more = (
            is_users(kind.__module__)
            or isinstance(value, Mapping | SimpleNamespace | argparse.Namespace)
            or hasattr(kind, "unwrapped")  # an env
        )
        is_value = isinstance(value, Enum) or hasattr(kind, "__array__")
        return Proxy(value, self) if holds_more and not is_value else value

    def _function(self, function: Any) -> Any:
        cells = tuple(CellType() for _ in function.__closure__ or ())
        names = _Globals(function.__globals__, self)
        names["__builtins__"] = self._builtins
        copy = FunctionType(function.__code__, names, closure=cells)
        self._made[id(function)] = function, copy  # It may call itself.
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable is not set yet.
                cell.cell_contents = self(original.cell_contents)
        copy.__defaults__ = self(function.__defaults__)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        vars(copy).update(vars(function))
        return copy


class _Globals(dict[str, Any]):
    """A module's names, which are replaced as they are read."""

    def __init__(self, original: dict[str, Any], rebind: Rebinder) -> None:
        super().__init__({k: v for k, v in original.items() if k.startswith("__")})
        self._original, self._rebind = original, rebind

    def __missing__(self, name: str) -> Any:
        return self._rebind(self._original[name])
