"""NumPy's functions that build arrays or move their entries about, for traced ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.tracing.array import FUNCTIONS, Traced, is_symbolic, numbers, objects, plain, traced
from racing_env.codegen.symbol import RecordingError


def _on_objects(name: str, arrays: int = 1, convert: Callable[[Any], Any] = objects) -> Any:
    """Let NumPy's own function work on the objects of its first `arrays` arguments."""

    def function(*arguments: Any, dtype: Any = None, **options: Any) -> Any:
        rest = arguments[arrays:]
        if is_symbolic([*rest, *options.values()]):
            raise RecordingError(f"np.{name} takes fixed sizes and positions only")
        options = {key: plain(value) for key, value in options.items()}
        result = getattr(np, name)(*map(convert, arguments[:arrays]), *plain(rest), **options)
        return result if dtype is None else traced(result).astype(dtype)

    return function


def _each(arrays: Any) -> list[np.ndarray]:
    return [objects(array) for array in arrays]


def _nested(value: Any) -> Any:
    return [_nested(entry) for entry in value] if isinstance(value, list) else objects(value)


def _array(value: Any, dtype: Any = None, *, ndmin: int = 0, **_: Any) -> Any:
    result = traced(value).copy() if dtype is None else traced(value).astype(dtype)
    return result.reshape((1,) * (ndmin - result.ndim) + result.shape)


def _as_array(value: Any, dtype: Any = None, **_: Any) -> Any:
    same = isinstance(value, Traced) and (dtype is None or np.dtype(dtype).kind == value.dtype.kind)
    return value if same else _array(value, dtype)


def _full(shape: Any, value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(objects(value), plain(shape)), dtype)


def _full_like(like: Any, value: Any, dtype: Any = None, shape: Any = None) -> Any:
    like = traced(like)
    return _full(like.shape if shape is None else shape, value, dtype or like.dtype)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    shares = np.linspace(0, 1, num, endpoint)
    return traced(start) + np.multiply.outer(shares, traced(stop) - traced(start))


def _diff(array: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    return np.diff(numbers(array), n, axis, **{name: numbers(x) for name, x in ends.items()})


def _fill_diagonal(array: Traced, value: Any) -> None:
    array[(np.arange(min(array.shape)),) * array.ndim] = value


_OF_ONE_ARRAY = (
    *("array_split", "atleast_1d", "atleast_2d", "broadcast_to", "delete", "diag", "diagonal"),
    *("expand_dims", "flip", "hsplit", "moveaxis", "pad", "ravel", "repeat", "reshape", "roll"),
    *("split", "squeeze", "swapaxes", "tile", "transpose", "tril", "triu", "vsplit"),
)
_OF_A_LIST = ("column_stack", "concatenate", "dstack", "hstack", "stack", "vstack")

FUNCTIONS.update({name: _on_objects(name) for name in _OF_ONE_ARRAY})
FUNCTIONS.update({name: _on_objects(name, 1, _each) for name in _OF_A_LIST})
FUNCTIONS.update({name: _on_objects(name, 1, numbers) for name in ("cumprod", "cumsum", "trace")})
FUNCTIONS.update({name: _on_objects(name, 2, numbers) for name in ("kron", "outer")})
FUNCTIONS.update(dict.fromkeys(["asarray", "asanyarray", "ascontiguousarray"], _as_array))
FUNCTIONS.update(
    append=_on_objects("append", 2),
    block=_on_objects("block", 1, _nested),
    insert=lambda x, at, value, axis=None: np.insert(objects(x), plain(at), objects(value), axis),
    ix_=lambda *axes: np.ix_(*_each(axes)),
    meshgrid=lambda *axes, **options: np.meshgrid(*_each(axes), **options),
    broadcast_arrays=lambda *arrays: np.broadcast_arrays(*_each(arrays)),
    array=_array,
    copy=_array,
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
