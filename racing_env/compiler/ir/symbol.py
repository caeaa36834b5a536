"""The NumPy functions that model code may use, on values that stand in for arrays."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

#: Whole powers up to this one become multiplications.
MAX_EXPANDED_POWER = 64


class RecordingError(TypeError):
    """A function does something that cannot be turned into compiled code."""


class BranchingError(RecordingError):
    """A function lets Python choose a path by the state."""


def select(condition: Any, first: Any, second: Any) -> Any:
    """Return `np.where`'s result, also where `condition` is a plain truth value."""
    if isinstance(condition, bool | np.bool_):
        return first if condition else second
    return np.where(condition, *(_single(x, condition) for x in (first, second)))


def _single(x: Any, condition: Any) -> Any:
    """Keep NumPy from making 64-bit numbers of two plain ones."""
    plain = isinstance(x, int | float) and hasattr(condition, "dtype")
    return np.float32(x) if plain else x


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, Real):
        return (exponent if isinstance(exponent, Symbol) else base).apply("power", base, exponent)
    if exponent == 0.5:
        return np.sqrt(base)
    if not float(exponent).is_integer() or abs(float(exponent)) > MAX_EXPANDED_POWER:
        return base.apply("power", base, exponent)
    count = int(float(exponent))
    if count < 0:
        return _power(1 / base, -count)
    if count < 2:
        return base if count else 1
    square = np.square(_power(base, count // 2))
    return square * base if count % 2 else square


def _clip(x: Any, low: Any = None, high: Any = None, **named: Any) -> Any:
    low, high = (
        named.pop("a_min", named.pop("min", low)),
        named.pop("a_max", named.pop("max", high)),
    )
    if named:
        raise RecordingError(f"np.clip is called with {', '.join(named)}=")
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _unless_nan(choose: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda x, y: np.where(x != x, y, np.where(y != y, x, choose(x, y)))


def _log_add_exp(x: Any, y: Any) -> Any:
    gap = np.abs(x - y)
    gap = np.where(gap == gap, gap, 0)  # Two equal infinities have no difference.
    return np.maximum(x, y) + np.log1p(np.exp(-gap))


#: NumPy functions that are stated through others, by NumPy's name.
COMPOSITES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["positive", "conjugate"], lambda x: x),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "fabs": np.abs,
    "ceil": lambda x: -np.floor(-x),
    "trunc": lambda x: np.copysign(np.floor(np.abs(x)), x),
    # The last case is 0 or NaN, which np.rint leaves without a slope.
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, np.abs(np.rint(x)))),
    "signbit": lambda x: np.copysign(1, x) < 0,
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, np.maximum(np.sign(x), 0)),
    **dict.fromkeys(["power", "float_power"], _power),
    "cbrt": lambda x: np.copysign(np.abs(x) ** (1 / 3), x),
    "clip": _clip,
    "fmax": _unless_nan(np.maximum),
    "fmin": _unless_nan(np.minimum),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": lambda x: np.arctan2(x, 1),
    "arcsin": lambda x: np.arctan2(x, np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: np.arctan2(np.sqrt((1 - x) * (1 + x)), x),
    "arctanh": lambda x: (np.log1p(x) - np.log1p(-x)) / 2,
    "exp2": lambda x: np.exp(x * math.log(2)),
    "log2": lambda x: np.log(x) * (1 / math.log(2)),
    "log10": lambda x: np.log(x) * (1 / math.log(10)),
    "logaddexp": _log_add_exp,
    **dict.fromkeys(["deg2rad", "radians"], lambda x: x * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda x: x * (180 / math.pi)),
    "greater": lambda x, y: np.less(y, x),
    "greater_equal": lambda x, y: np.less_equal(y, x),
    "not_equal": lambda x, y: np.logical_not(np.equal(x, y)),
    "isnan": lambda x: np.logical_not(np.equal(x, x)),
    "isinf": lambda x: np.abs(x) == math.inf,
    "isfinite": lambda x: np.abs(x) < math.inf,
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "logical_xor": lambda x, y: np.logical_or(x, y) & np.logical_not(np.logical_and(x, y)),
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
        raise BranchingError(
            "Python's `if`, `and`, `or`, `min` or `max` is applied to the state; "
            "write np.where, &, |, np.minimum or np.maximum instead"
        )

    def __float__(self) -> NoReturn:
        raise RecordingError(
            "the state is converted to a Python number; write np.sin for math.sin, and so on"
        )

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise RecordingError("the state is packed into an array; work on its components one by one")
