"""NumPy's types of numbers, for a trace in which every number is a float.

A truth value stays one. A whole number is a float without a fraction, within its type's range.
Floats of all widths are alike.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.trace import Element, as_number, elementwise, is_truth

#: float32 holds every whole number up to this.
MAX_EXACT = 2**24
_DIFFERENCES = {"subtract", "negative", "diff", "cross"}
_PRODUCTS = {
    *("multiply", "square", "power", "prod", "cumprod", "matmul", "dot", "inner", "outer"),
    *("einsum", "tensordot", "kron", "convolve"),
}


def convert(items: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return a copy of elements and plain numbers, as an array of this type would hold them."""
    if dtype.kind not in _CONVERSIONS:
        raise RecordingError(f"the state is converted to {dtype}; use real numbers")
    return np.asarray(elementwise(lambda x: _CONVERSIONS[dtype.kind](x, dtype), items), object)


def infer(items: np.ndarray) -> np.dtype:
    """Return the type of entries that come without one."""
    if not any(isinstance(x, Element) for x in items.flat):
        return np.dtype(object)
    return np.dtype(bool if all(map(is_truth, items.flat)) else float)


def on_whole_numbers(ufunc: np.ufunc) -> Callable[..., Any]:
    """Return what `ufunc` does with single numbers when its result is of an integer type."""
    if ufunc in (np.floor_divide, np.remainder, np.fmod):
        return lambda x, y: np.where(y == 0, 0, ufunc(x, y))
    if ufunc is np.power:  # The compiled one may fall just short of a whole number.
        return lambda x, y: np.rint(np.power(x, y))
    return ufunc


def check_exact(name: str, dtype: np.dtype, largest: Callable[[], Any]) -> None:
    """Refuse a result that may wrap round from where floats have lost its last digits.

    Args:
        name: that of NumPy's function.
        dtype: the type of its result.
        largest: returns its result in floats, for the largest operands.
    """
    if dtype.kind not in "iu":
        return
    if dtype.itemsize > 2:
        may_wrap = dtype.kind == "u" and name in _DIFFERENCES
    else:
        may_wrap = name in _PRODUCTS and np.max(largest(), initial=0) > MAX_EXACT
    if may_wrap:
        raise RecordingError(f"np.{name} may wrap round in {dtype}; convert with .astype(int)")


def _to_whole(x: Any, dtype: np.dtype) -> Any:
    x = as_number(x)
    if not isinstance(x, Element):
        return np.array(x).astype(dtype).item()
    if not x.is_whole:
        size = np.floor(np.abs(x))
        x = np.where(x < 0, 0 - size, size)  # np.trunc would give -0.0, which no integer is.
    if dtype.itemsize < 8:
        span = 2.0 ** (8 * dtype.itemsize)
        x = x - span * np.floor(x * (1 / span) + (0.5 if dtype.kind == "i" else 0))
    x.is_whole = True
    return x


def _to_float(x: Any, _: np.dtype) -> Any:
    x = as_number(x)
    return x if isinstance(x, Element) else float(x)


_CONVERSIONS: dict[str, Callable[[Any, np.dtype], Any]] = {
    "b": lambda x, _: x if is_truth(x) else as_number(x) != 0,
    "i": _to_whole,
    "u": _to_whole,
    "f": _to_float,
    "O": lambda x, _: x,
}
