"""NumPy's functions that build, combine and reduce arrays, for traced ones."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from agents.tracing.array import FUNCTIONS, Traced, is_symbolic, objects, plain, traced
from agents.tracing.trace import MixingError, as_number, elementwise
from racing_env.codegen.symbol import COMPOSITES, RecordingError


def numbers(value: Any) -> np.ndarray:
    """Return an array of objects in which truth values have become 0 or 1."""
    return np.asarray(elementwise(as_number, objects(value)), object)


def _moving(name: str, arrays: int = 1, convert: Callable[[Any], Any] = objects) -> Any:
    """Let NumPy's own function work on the objects of its first `arrays` arguments."""

    def function(*arguments: Any, dtype: Any = None, **options: Any) -> Any:
        rest = arguments[arrays:]
        if is_symbolic([*rest, *options.values()]):
            raise RecordingError(f"np.{name} takes fixed sizes and positions only")
        options = {key: plain(value) for key, value in options.items()}
        return getattr(np, name)(*map(convert, arguments[:arrays]), *plain(rest), **options)

    return function


def _nested(value: Any) -> Any:
    return [_nested(entry) for entry in value] if isinstance(value, list) else objects(value)


def _array(value: Any, dtype: Any = None, *, ndmin: int = 0, **_: Any) -> Any:
    result = Traced(np.array(objects(value), ndmin=ndmin))
    return result.items if dtype is None or np.dtype(dtype) == object else result.astype(dtype)


def _as_array(value: Any, dtype: Any = None, **_: Any) -> Any:
    same = isinstance(value, Traced) and (dtype is None or np.dtype(dtype).kind == value.dtype.kind)
    return value if same else _array(value, dtype)


def _full(shape: Any, value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(objects(value), plain(shape)), dtype)


def _full_like(like: Any, value: Any, dtype: Any = None, shape: Any = None) -> Any:
    like = traced(like)
    return _full(like.shape if shape is None else shape, value, dtype or like.dtype)


def _along(
    combine: Callable[[list[Any]], Any], array: Any, axis: Any = None, keepdims: bool = False
) -> Any:
    """Combine the entries along some axes, as lists."""
    items = objects(array)
    axes = np.arange(items.ndim)[slice(None) if axis is None else np.atleast_1d(axis)].tolist()
    kept = [length for at, length in enumerate(items.shape) if at not in axes]
    rows = np.moveaxis(items, axes, range(len(kept), items.ndim))
    rows = rows.reshape(math.prod(kept), math.prod(items.shape[at] for at in axes))
    result = objects([combine(row.tolist()) for row in rows]).reshape(kept)
    return np.expand_dims(result, tuple(axes)) if keepdims else result


def _reduction(ufunc: Any, neutral: Any = None, counts: bool = False) -> Callable[..., Any]:
    def function(
        array: Any,
        axis: Any = None,
        dtype: Any = None,
        *,
        keepdims: bool = False,
        initial: Any = None,
    ) -> Any:
        def combine(entries: list[Any]) -> Any:
            entries = [*([] if initial is None else [objects(initial)[()]]), *entries]
            if ufunc in (np.logical_and, np.logical_or):
                return functools.reduce(ufunc, entries, neutral)
            if not entries and neutral is not None:
                return neutral
            return functools.reduce(ufunc, map(as_number, entries) if counts else entries)

        return _along(combine, array, axis, keepdims)

    return function


def _several(array: Any, name: str) -> Traced:
    array = traced(array)
    if not array.ndim:
        raise MixingError(
            f"np.{name} is taken of a single component, which only makes sense across rollouts. "
            "Each rollout must stand alone: write the function for one state."
        )
    return array


def _mean(array: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    array = _several(array, "mean")
    total = np.sum(array, axis, keepdims=keepdims)
    return total / (array.size // np.size(total))


def _variance(array: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    array = _several(array, "var or np.std")
    total = np.sum(np.square(array - _mean(array, axis, keepdims=True)), axis, keepdims=keepdims)
    return total / (array.size // np.size(total) - ddof)


def _position_of(beats: Any) -> Callable[..., Any]:
    def combine(entries: list[Any]) -> Any:
        best, position = as_number(entries[0]), as_number(0)
        for at, entry in enumerate(map(as_number, entries[1:]), 1):
            wins = np.logical_and(best == best, np.logical_not(beats(best, entry)))  # NaN wins.
            best, position = np.where(wins, entry, best), np.where(wins, at, position)
        return position

    return lambda array, axis=None, *, keepdims=False: _along(combine, array, axis, keepdims)


def _sort(array: Any, axis: int = -1) -> Any:
    """Batcher's merge exchange. NaN goes last, as in NumPy."""
    items = np.moveaxis(numbers(_several(array, "sort")), axis, 0).copy()
    count, top = len(items), 2 ** max((len(items) - 1).bit_length() - 1, 0)
    for p in (top >> shift for shift in range(top.bit_length())):
        q, r, d = top, 0, p
        while d:
            for i in (i for i in range(count - d) if i & p == r):
                pair = items[i], items[i + d]
                items[i], items[i + d] = elementwise(np.fmin, *pair), elementwise(np.maximum, *pair)
            d, q, r = q - p, q // 2, p
    return np.moveaxis(items, 0, axis)


def _median(array: Any, axis: int | None = None) -> Any:
    array = _several(array, "median")
    ordered = traced(
        np.moveaxis(_sort(array.ravel() if axis is None else array, axis or 0), axis or 0, 0)
    )
    middle = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return np.where(np.isnan(ordered[-1]), math.nan, middle)


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise RecordingError("np.where needs its two choices; it cannot list positions")
    return elementwise(np.where, *map(objects, (condition, *choices)))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return functools.reduce(lambda rest, pair: _where(*pair, rest), pairs, default)


def _round(array: Any, decimals: int = 0) -> Any:
    return np.rint(traced(array) * 10**decimals) / 10**decimals


def _nan_to_num(x: Any, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = traced(x), float(np.finfo(np.float32).max)
    result = np.where(
        x == math.inf, largest if posinf is None else posinf, np.where(x == x, x, nan)
    )
    return np.where(x == -math.inf, -largest if neginf is None else neginf, result)


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = traced(a), traced(b)
    return ((np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b)) | (a == b)


def _sinc(x: Any) -> Any:
    angle = math.pi * traced(x)
    return np.where(angle == 0, 1, np.sin(angle) / angle)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return traced(start) + np.multiply.outer(
        np.linspace(0, 1, num, endpoint), traced(stop) - traced(start)
    )


def _outer(ufunc: np.ufunc, first: Any, second: Any) -> Any:
    first, second = objects(first), objects(second)
    return elementwise(ufunc, first.reshape(first.shape + (1,) * second.ndim), second)


def _fill_diagonal(array: Traced, value: Any) -> None:
    array[(np.arange(min(array.shape)),) * array.ndim] = value


FUNCTIONS.update(
    {
        name: _moving(name)
        for name in (
            *("array_split", "atleast_1d", "atleast_2d", "broadcast_to", "copy", "delete", "diag"),
            *("diagonal", "expand_dims", "flip", "hsplit", "moveaxis", "pad", "ravel", "repeat"),
            *("reshape", "roll", "split", "squeeze", "swapaxes", "tile", "transpose", "tril"),
            *("triu", "vsplit"),
        )
    }
    | {name: _moving(name, 1, numbers) for name in ("cumprod", "cumsum", "diff", "trace")}
    | {name: _moving(name, 2, numbers) for name in ("kron", "outer")}
    | {
        name: _moving(name, 1, lambda arrays: [objects(array) for array in arrays])
        for name in ("column_stack", "concatenate", "dstack", "hstack", "stack", "vstack")
    }
    | {name: lambda x, name=name: getattr(traced(x), name) for name in ("ndim", "shape", "size")}
    | dict.fromkeys(["asarray", "asanyarray", "ascontiguousarray"], _as_array)
    | dict.fromkeys(["round", "around"], _round)
    | dict.fromkeys(["max", "amax"], _reduction(np.maximum))
    | dict.fromkeys(["min", "amin"], _reduction(np.minimum))
    | dict.fromkeys(["zeros_like", "empty_like"], lambda x, *a, **k: _full_like(x, 0, *a, **k))
    | {
        "append": _moving("append", 2),
        "block": _moving("block", 1, _nested),
        "insert": lambda x, at, value, axis=None: np.insert(objects(x), at, objects(value), axis),
        "array": _array,
        "astype": lambda array, dtype: traced(array).astype(dtype),
        "full": _full,
        "full_like": _full_like,
        "ones_like": lambda x, *a, **k: _full_like(x, 1, *a, **k),
        "fill_diagonal": _fill_diagonal,
        "linspace": _linspace,
        "isscalar": lambda x: isinstance(x, Traced) and not x.ndim,
        "sum": _reduction(np.add, 0, counts=True),
        "prod": _reduction(np.multiply, 1, counts=True),
        "all": _reduction(np.logical_and, True),
        "any": _reduction(np.logical_or, False),
        "count_nonzero": lambda x, axis=None: np.sum(traced(x) != 0, axis),
        "ptp": lambda x, axis=None: np.max(traced(x), axis) - np.min(traced(x), axis),
        "mean": _mean,
        "var": _variance,
        "std": lambda *arguments, **options: np.sqrt(_variance(*arguments, **options)),
        "argmin": _position_of(np.less_equal),
        "argmax": _position_of(np.greater_equal),
        "sort": _sort,
        "median": _median,
        "where": _where,
        "select": _select,
        "clip": lambda x, *bounds, **named: COMPOSITES["clip"](traced(x), *bounds, **named),
        "nan_to_num": _nan_to_num,
        "isclose": _is_close,
        "sinc": _sinc,
        "divmod": lambda x, y: (traced(x) // y, traced(x) % y),
        "polyval": lambda p, x: functools.reduce(lambda y, c: y * traced(x) + c, traced(p), 0),
        "ufunc.outer": _outer,
        "ufunc.reduce": lambda ufunc, array, axis=0, **options: _reduction(
            ufunc, ufunc.identity, ufunc in (np.add, np.multiply)
        )(array, axis, **options),
    }
)
