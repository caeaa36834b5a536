"""What a traced function sees in place of number types, NumPy's functions and its own objects."""

import functools
import inspect
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from racing_env.compiler.trace.array import (
    Traced,
    as_python,
    example_of,
    is_symbolic,
    objects,
    plain,
    traced,
    wrap,
)
from racing_env.compiler.trace.calls import call
from racing_env.compiler.trace.dtypes import convert
from racing_env.compiler.trace.watch import UnsafeError

Rebind = Callable[[Any], Any]


@functools.cache
def number_type(kind: type) -> type:
    """Return a stand-in for a type such as `int` or `np.float32`, which converts traced numbers."""

    class Meta(type):
        dtype = np.dtype(kind)  # which lets NumPy take it for that type

        def __call__(cls, *arguments: Any, **options: Any) -> Any:
            if issubclass(kind, np.generic) and arguments:
                return traced(*arguments).astype(kind)
            if len(arguments) == 1 and isinstance(arguments[0], Traced):
                return as_python(traced(arguments[0]).reshape(()), kind)
            return kind(*arguments, **options)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, kind)

        def __getattr__(cls, name: str) -> Any:
            return getattr(kind, name)

    return Meta(kind.__name__, (), {})


def is_instance(value: Any, kinds: Any) -> bool:
    """Stands for `isinstance`."""
    return isinstance(example_of(value) if isinstance(value, Traced) else value, kinds)


def type_of(rebind: Rebind) -> type:
    """Return a stand-in for `type`, which sees through the other stand-ins."""

    class Meta(type):
        def __call__(cls, *arguments: Any, **options: Any) -> Any:
            if len(arguments) != 1:
                return type(*arguments, **options)
            (value,) = arguments
            return rebind((example_of(value) if isinstance(value, Traced) else value).__class__)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, type)

    return Meta("type", (type,), {})


class NumpyFunction:
    """Sends a call to `call`, even if the traced values are hidden in lists."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return call(self._function, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        return NumpyFunction(found) if callable(found) else found


class Concatenator:
    """Stands for `np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        dtype = self._original[example_of(parts)].dtype
        parts = tuple(x if isinstance(x, slice | str) else objects(x) for x in parts)
        return wrap(convert(objects(self._original[parts]), dtype), dtype)


class Native:
    """A function of another package's compiled code. It gets real arguments, or is not called."""

    def __init__(self, function: Callable[..., Any], package: str) -> None:
        self._function, self._package = function, package

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._function(*self._real(arguments), **self._real(options))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def _real(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(self._real, value))
        if type(value) is dict:
            return {key: self._real(part) for key, part in value.items()}
        if is_symbolic(value):
            raise UnsafeError(f"the state is given to {self._package}; write that part in NumPy")
        if not isinstance(value, Traced):
            return value._original_ if isinstance(value, Proxy) else value
        copy = plain(value).view()
        copy.flags.writeable = False  # A change would not reach the stand-in.
        return copy


class Proxy:
    """A module or an object, whose attributes are replaced as they are read.

    Its methods and properties get the proxy as `self`. What they assign stays on the proxy.
    """

    def __init__(self, original: Any, rebind: Rebind) -> None:
        vars(self).update(_original_=original, _rebind_=rebind)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._original_)  # for `isinstance` and `super`

    def __getattr__(self, name: str) -> Any:
        found = inspect.getattr_static(type(self._original_), name, None)
        if isinstance(found, property):
            return self._rebind_(self._rebind_(found.fget)(self))
        return self._rebind_(getattr(self._original_, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.__getattr__("__call__")(*arguments, **options)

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


def _forward(name: str) -> None:
    def operator(self: Proxy, *operands: Any) -> Any:
        if name != "__getitem__" and not hasattr(type(self._original_), name):
            return NotImplemented
        return self._rebind_(self.__getattr__(name)(*operands))

    setattr(Proxy, name, operator)


for _name in ("add", "sub", "mul", "matmul", "truediv", "pow"):
    _forward(f"__{_name}__")
    _forward(f"__r{_name}__")
for _name in ("neg", "abs", "invert", "getitem"):
    _forward(f"__{_name}__")


class ClassProxy(Proxy):
    """A user's class, whose new instances are proxies from the start."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        kind = self._original_
        if kind.__new__ is object.__new__:
            instance = self._rebind_(object.__new__(kind))
            if isinstance(instance, Proxy):
                instance.__getattr__("__init__")(*arguments, **options)
                return instance
        return kind(*arguments, **options)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self._original_)


class Super:
    """Stands for `super()`, as called in `frame`."""

    def __init__(self, rebind: Rebind, frame: FrameType, *arguments: Any) -> None:
        names = frame.f_locals
        kind, owner = arguments or (names["__class__"], names[frame.f_code.co_varnames[0]])
        if isinstance(owner, ClassProxy):
            owner = owner._original_
        parent = super(getattr(kind, "_original_", kind), owner)
        self._find = lambda name: rebind(getattr(parent, name))

    def __getattribute__(self, name: str) -> Any:
        return object.__getattribute__(self, "_find")(name)
