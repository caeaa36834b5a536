"""The NumPy functions that model code may use, on values that stand in for arrays."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class RecordingError(TypeError):
    """A function does something that cannot be turned into compiled code."""


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Real) and float(exponent).is_integer():
        count = int(float(exponent))
        if count < 0:
            return 1 / _power(base, -count)
        if count < 2:
            return base if count else 1
        return np.square(_power(base, count // 2)) * _power(base, count % 2)
    if isinstance(exponent, Real) and exponent == 0.5:
        return np.sqrt(base)
    return np.exp(exponent * np.log(base))


def _clip(x: Any, low: Any = None, high: Any = None, **named: Any) -> Any:
    low, high = (
        named.get("a_min", named.get("min", low)),
        named.get("a_max", named.get("max", high)),
    )
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


#: NumPy functions that are stated through others, by NumPy's name.
COMPOSITES: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "fabs": np.abs,
    "ceil": lambda x: -np.floor(-x),
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, x)),
    "floor_divide": lambda x, y: np.floor(x / y),
    "remainder": lambda x, y: x - np.floor(x / y) * y,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "power": _power,
    "clip": _clip,
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": lambda x: np.arctan2(x, 1),
    "arcsin": lambda x: np.arctan2(x, np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: np.arctan2(np.sqrt((1 - x) * (1 + x)), x),
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (np.exp(2 * x) + 1),
    "log1p": lambda x: np.log(1 + x),
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "greater": lambda x, y: np.less(y, x),
    "greater_equal": lambda x, y: np.less_equal(y, x),
    "not_equal": lambda x, y: np.logical_not(np.equal(x, y)),
    "isnan": lambda x: np.logical_not(np.equal(x, x)),
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "invert": np.logical_not,
    "zeros_like": lambda x: 0,
    "ones_like": lambda x: 1,
    "full_like": lambda x, value: value,
}


class Symbol(NDArrayOperatorsMixin):
    """Stands in for one array of numbers, and sends NumPy's calls on it to `apply`."""

    def apply(self, name: str, *operands: Any) -> Any:
        """Return the result of the NumPy function `name`, which is none of the composites."""
        raise NotImplementedError

    def _dispatch(self, name: str, operands: Any, options: dict[str, Any]) -> Any:
        if name in COMPOSITES:
            return COMPOSITES[name](*operands, **options)
        if options:
            raise RecordingError(f"np.{name} is called with {', '.join(options)}=")
        return self.apply(name, *operands)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__":
            raise RecordingError(f"np.{ufunc.__name__}.{method} is not an elementwise operation")
        if options.get("out", (None,))[0] is operands[0]:
            del options["out"]  # `x += y` binds x to a new value.
        return self._dispatch(ufunc.__name__, operands, options)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        return self._dispatch(function.__name__, operands, options)

    def __bool__(self) -> NoReturn:
        raise RecordingError(
            "Python's `if`, `and`, `or`, `min` or `max` is applied to the state; "
            "write np.where, &, |, np.minimum or np.maximum instead"
        )

    def __float__(self) -> NoReturn:
        raise RecordingError(
            "the state is converted to a Python number; write np.sin for math.sin, and so on"
        )

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise RecordingError(
            "the state is packed into an array, as for a matrix product or a neural network; "
            "work on its components one by one"
        )
