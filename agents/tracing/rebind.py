"""Gives a user's function stand-ins for what it captures, so that those can meet traced arrays.

NumPy cannot be made to defer in `np.array([...])`, `np.zeros(3)[0] = x` or `grid[i, j]`, nor Python
in `int(x)`. So the function that is traced is a copy, in which `np`, `int`, `float` and every array
that it reaches by a global, a closure, a default or an attribute are replaced. Nothing of the
user's or of NumPy's is changed.
"""

import builtins
import functools
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from agents.tracing.array import Traced, call, objects, traced, wrap
from agents.tracing.geometry import TracedTrack
from agents.tracing.lines import is_users
from agents.tracing.network import Network, is_torch_module
from racing_env import Track
from racing_env.road import road_of


def _converter(kind: type) -> type:
    """Return a stand-in for a type of number, which also converts traced ones."""

    class Meta(type):
        dtype = np.dtype(kind)  # which lets NumPy take it for that type

        def __call__(cls, *arguments: Any, **options: Any) -> Any:
            if len(arguments) == 1 and isinstance(value := arguments[0], Traced):
                value = value if issubclass(kind, np.generic) else value.item()
                return value.astype(kind) if isinstance(value, Traced) else kind(value)
            return kind(*arguments, **options)

        def __instancecheck__(cls, value: Any) -> bool:
            is_number = isinstance(value, Traced) and not value.ndim
            return issubclass(kind, float) if is_number else isinstance(value, kind)

        def __getattr__(cls, name: str) -> Any:
            return getattr(kind, name)

    return Meta(kind.__name__, (), {})


def _is_instance(value: Any, kinds: Any) -> bool:
    if isinstance(value, Traced):
        value = np.zeros(1) if value.ndim else np.float64(0)
    return isinstance(value, kinds)


_CONVERTERS: dict[type, type] = {
    k: _converter(k) for k in (int, float, np.int32, np.int64, np.float32, np.float64)
}
_BUILTINS = {"int": _CONVERTERS[int], "float": _CONVERTERS[float], "isinstance": _is_instance}


class _NumpyFunction:
    """Sends a call to `call`, even if the traced values are hidden in lists."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return call(self._function, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        return _NumpyFunction(found) if callable(found) else found


class _Concatenator:
    """Stands for `np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        return wrap(
            self._original[tuple(x if isinstance(x, slice | str) else objects(x) for x in parts)]
        )


class Rebinder:
    """Makes the stand-ins for one trace, each of them once."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}  # The original is kept, so that its id is.

    def __call__(self, value: Any) -> Any:
        if value is None or isinstance(value, int | float | str | np.generic | Traced | _Proxy):
            return value
        if id(value) not in self._made:
            self._made[id(value)] = value, value  # for a container that holds itself
            self._made[id(value)] = value, self._make(value)
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            return wrap(value)
        if isinstance(value, type):
            return _CONVERTERS.get(value, value)
        if isinstance(value, ModuleType):
            known = value.__name__ in ("numpy", "numpy.linalg") or is_users(value.__name__)
            return _Proxy(value, self) if known else value
        if value is np.r_ or value is np.c_:
            return _Concatenator(value)
        if _is_numpy_function(value):
            return _NumpyFunction(value)
        if kind is FunctionType:
            return self._function(value) if is_users(value.__globals__.get("__name__")) else value
        if kind is MethodType:
            owner = self(value.__self__)
            if isinstance(owner, _Proxy):
                return MethodType(self(value.__func__), owner)
            return getattr(owner, value.__name__, value)
        if kind is functools.partial:
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if kind in (list, tuple, dict) or (isinstance(value, tuple) and hasattr(kind, "_make")):
            return self._container(value)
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
        if isinstance(value, Track):
            return TracedTrack(road_of(value))
        if is_torch_module(value):
            with suppress(ValueError):
                layers, weights = Network.from_torch(value)
                return Network(layers, {name: traced(array) for name, array in weights.items()})
            return value
        kind = type(value)
        is_value = isinstance(value, Enum) or any(hasattr(kind, x) for x in ("__add__", "__mul__"))
        holds_more = (
            is_users(kind.__module__) or kind is SimpleNamespace or hasattr(kind, "unwrapped")
        )
        return _Proxy(value, self) if holds_more and not is_value else value

    def _function(self, function: Any) -> Any:
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, _Globals(function.__globals__, self), closure=cells)
        self._made[id(function)] = function, copy  # It may call itself.
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable is not set yet.
                cell.cell_contents = self(original.cell_contents)
        copy.__defaults__, copy.__kwdefaults__ = map(
            self, (function.__defaults__, function.__kwdefaults__)
        )
        vars(copy).update(vars(function))
        return copy


class _Globals(dict[str, Any]):
    def __init__(self, original: dict[str, Any], rebind: Rebinder) -> None:
        super().__init__({k: v for k, v in original.items() if k.startswith("__")})
        self._original, self._rebind = original, rebind

    def __missing__(self, name: str) -> Any:
        if name in self._original:
            return self._rebind(self._original[name])
        return _BUILTINS[name] if name in _BUILTINS else vars(builtins)[name]


class _Proxy:
    """A module or an object, whose attributes are replaced as they are read."""

    def __init__(self, original: Any, rebind: Rebinder) -> None:
        vars(self).update(_original_=original, _rebind_=rebind)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._original_)  # for `isinstance` and `super`

    def __getattr__(self, name: str) -> Any:
        return self._rebind_(getattr(self._original_, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.__getattr__("__call__")(*arguments, **options)

    def __getitem__(self, key: Any) -> Any:
        return self._rebind_(self.__getattr__("__getitem__")(key))

    def __iter__(self) -> Any:
        return map(self._rebind_, self._original_)

    def __len__(self) -> int:
        return len(self._original_)

    def __bool__(self) -> bool:
        return bool(self._original_)

    def __eq__(self, other: object) -> bool:
        return self._original_ == getattr(other, "_original_", other)

    def __hash__(self) -> int:
        return hash(self._original_)


def _is_numpy_function(value: Any) -> bool:
    if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
        return False
    return any(vars(module).get(name) is value for module in (np, np.linalg))
