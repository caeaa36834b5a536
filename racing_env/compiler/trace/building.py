"""NumPy's functions that build arrays or move their entries about, for traced ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.array import (
    FUNCTIONS,
    Traced,
    floats,
    is_symbolic,
    numbers,
    objects,
    plain,
    traced,
)


def _on_objects(name: str, arrays: int = 1, convert: Callable[[Any], Any] = objects) -> Any:
    """Let NumPy's own function work on the objects of its first `arrays` arguments."""

    def function(*arguments: Any, dtype: Any = None, **options: Any) -> Any:
        rest = arguments[arrays:]
        if is_symbolic([*rest, *options.values()]):
            raise RecordingError(f"np.{name} takes fixed sizes and positions only")
        options = {key: plain(value) for key, value in options.items()}
        given = [x if dtype is None else _cast(x, dtype) for x in arguments[:arrays]]
        return getattr(np, name)(*map(convert, given), *plain(rest), **options)

    return function


def _cast(value: Any, dtype: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_cast(part, dtype) for part in value]
    return traced(value).astype(dtype)


def _each(arrays: Any) -> list[np.ndarray]:
    return [objects(array) for array in arrays]


def _nested(value: Any) -> Any:
    return [_nested(entry) for entry in value] if isinstance(value, list) else objects(value)


def _array(
    value: Any,
    dtype: Any = None,
    *,
    copy: bool | None = True,
    order: Any = "K",
    ndmin: int = 0,
    **_: Any,  # `subok`, `like` and `device` change nothing here.
) -> Any:
    result = traced(value)
    if dtype is not None and np.dtype(dtype) != result.dtype:
        result = result.astype(dtype)
    elif copy or (order in ("C", "F") and not result.is_laid_out(order)):
        result = result.copy(order or "K")
    return result.reshape((1,) * (ndmin - result.ndim) + result.shape) if ndmin else result


def _as_array(value: Any, dtype: Any = None, order: Any = None, **options: Any) -> Any:
    return _array(value, dtype, order=order, copy=options.get("copy"))


def _full(shape: Any, value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(traced(value), plain(shape)), dtype, order="C")


def _full_like(like: Any, value: Any, dtype: Any = None, shape: Any = None) -> Any:
    like = traced(like)
    return _full(like.shape if shape is None else shape, value, dtype or like.dtype)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    shares = np.linspace(0, 1, num, endpoint)
    return floats(start) + np.multiply.outer(shares, floats(stop) - floats(start))


def _diff(array: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    steps = np.diff(numbers(array), n, axis, **{name: numbers(x) for name, x in ends.items()})
    are_truths = all(traced(x).dtype == bool for x in (array, *ends.values()))
    return steps % 2 if are_truths and n > 1 else steps  # Truth values differ or do not.


def _fill_diagonal(array: Traced, value: Any) -> None:
    array[(np.arange(min(array.shape)),) * array.ndim] = value


_OF_ONE_ARRAY = (
    *("array_split", "atleast_1d", "atleast_2d", "broadcast_to", "delete", "diag", "diagonal"),
    *("expand_dims", "flip", "hsplit", "moveaxis", "ravel", "repeat", "reshape", "roll", "split"),
    *("squeeze", "swapaxes", "tile", "transpose", "tril", "triu", "vsplit"),
)
_OF_A_LIST = ("column_stack", "concatenate", "dstack", "hstack", "stack", "vstack")

FUNCTIONS.update({name: _on_objects(name) for name in _OF_ONE_ARRAY})
FUNCTIONS.update({name: _on_objects(name, 1, _each) for name in _OF_A_LIST})
FUNCTIONS.update({name: _on_objects(name, 1, numbers) for name in ("cumprod", "cumsum", "trace")})
FUNCTIONS.update({name: _on_objects(name, 2, numbers) for name in ("kron", "outer")})
FUNCTIONS.update(dict.fromkeys(["asarray", "asanyarray"], _as_array))
FUNCTIONS.update(
    pad=_on_objects("pad"),
    append=_on_objects("append", 2),
    block=_on_objects("block", 1, _nested),
    insert=lambda x, at, value, axis=None: np.insert(objects(x), plain(at), objects(value), axis),
    ix_=lambda *axes: np.ix_(*_each(axes)),
    meshgrid=lambda *axes, **options: np.meshgrid(*_each(axes), **options),
    broadcast_arrays=lambda *arrays: np.broadcast_arrays(*_each(arrays)),
    array=_array,
    ascontiguousarray=lambda x, dtype=None: _array(x, dtype, copy=None, order="C", ndmin=1),
    copy=lambda x, order="K": _array(x, order=order),
    astype=_array,
    full=_full,
    full_like=_full_like,
    zeros_like=lambda x, dtype=None, shape=None: _full_like(x, 0, dtype, shape),
    empty_like=lambda x, dtype=None, shape=None: _full_like(x, 0, dtype, shape),
    ones_like=lambda x, dtype=None, shape=None: _full_like(x, 1, dtype, shape),
    fill_diagonal=_fill_diagonal,
    linspace=_linspace,
    diff=_diff,
    ndim=lambda x: traced(x).ndim,
    shape=lambda x: traced(x).shape,
    size=lambda x: traced(x).size,
    isscalar=lambda x: isinstance(x, Traced) and not x.ndim,
)
