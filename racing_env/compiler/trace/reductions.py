"""NumPy's functions that combine or order the entries along an axis, for traced arrays."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.trace.array import FUNCTIONS, floats, numbers, objects, traced
from racing_env.compiler.trace.trace import MixingError, as_number, elementwise


def _along(combine: Callable[[list[Any]], Any], array: Any, axis: Any, keepdims: bool) -> Any:
    """Combine the entries along some axes, as lists."""
    items = objects(array)
    axes = np.arange(items.ndim)[slice(None) if axis is None else np.atleast_1d(axis)].tolist()
    kept = [length for at, length in enumerate(items.shape) if at not in axes]
    rows = np.moveaxis(items, axes, range(len(kept), items.ndim))
    rows = rows.reshape(math.prod(kept), math.prod(items.shape[at] for at in axes))
    result = objects([combine(row.tolist()) for row in rows]).reshape(kept)
    return np.expand_dims(result, tuple(axes)) if keepdims else result


def _operands(ufunc: np.ufunc, array: Any) -> np.ndarray:
    """Sums and products count truth values, where + and * on two of them are "or" and "and"."""
    return numbers(array) if ufunc in (np.add, np.multiply) else objects(array)


def _reduce(
    ufunc: np.ufunc,
    array: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    array = array if dtype is None else traced(array).astype(dtype)
    neutral = ufunc.identity if initial is None else objects(initial)[()]
    if where is not True:
        array = elementwise(np.where, objects(where), objects(array), neutral)

    def combine(entries: list[Any]) -> Any:
        if initial is not None or ufunc in (np.logical_and, np.logical_or) or not entries:
            return functools.reduce(ufunc, entries, neutral)
        return functools.reduce(ufunc, entries)

    return _along(combine, _operands(ufunc, array), axis, keepdims)


def _accumulate(ufunc: np.ufunc, array: Any, axis: int = 0) -> Any:
    layers = np.moveaxis(_operands(ufunc, array), axis, 0)
    running = itertools.accumulate(layers, functools.partial(elementwise, ufunc))
    return np.moveaxis(objects(list(running)), 0, axis)


def _several(array: Any, name: str) -> Any:
    array = traced(array)
    if not array.ndim:
        raise MixingError(
            f"np.{name} is taken of a single component, which only makes sense across rollouts. "
            "Each rollout must stand alone: write the function for one state."
        )
    return array


def _mean(array: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    array = _several(array, "mean")
    total = np.sum(floats(array) if dtype is None else array, axis, dtype, keepdims=keepdims)
    return total / (array.size // np.size(total))


def _average(array: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(array, axis)
    array, weights = _several(array, "average"), floats(weights)
    if weights.shape != array.shape and axis is not None:
        return np.moveaxis(array, axis, -1) @ weights / weights.sum()
    return np.sum(array * weights, axis) / weights.sum(axis)


def _variance(array: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    array = _several(array, "var or np.std")
    total = np.sum(np.square(array - _mean(array, axis, keepdims=True)), axis, keepdims=keepdims)
    return total / (array.size // np.size(total) - ddof)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y, widths = traced(y), dx if x is None else np.diff(traced(x))
    return np.sum(widths * (y[..., 1:] + y[..., :-1]) / 2, -1)


def _position_of(keeps: np.ufunc, array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    """Return where the first entry is that `keeps` its place against all others. NaN does."""

    def combine(entries: list[Any]) -> Any:
        best, position = as_number(entries[0]), as_number(0)
        for at, entry in enumerate(map(as_number, entries[1:]), 1):
            wins = np.logical_and(best == best, np.logical_not(keeps(best, entry)))
            best, position = np.where(wins, entry, best), np.where(wins, at, position)
        return position

    return _along(combine, array, axis, keepdims)


def _sorting_network(count: int) -> list[tuple[int, int]]:
    """Return the pairs that Batcher's merge exchange puts in order, one after another."""
    pairs, top = [], 2 ** max((count - 1).bit_length() - 1, 0)
    for p in (top >> shift for shift in range(top.bit_length())):
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            d, q, r = q - p, q // 2, p
    return pairs


def _sort(array: Any, axis: int = -1, kind: Any = None) -> Any:
    """NaN goes last, as in NumPy."""
    items = np.moveaxis(numbers(_several(array, "sort")), axis, 0).copy()
    for i, j in _sorting_network(len(items)):
        pair = items[i], items[j]
        items[i], items[j] = elementwise(np.fmin, *pair), elementwise(np.maximum, *pair)
    return np.moveaxis(items, 0, axis)


def _argsort(array: Any, axis: int = -1, kind: Any = None) -> Any:
    """Equal entries keep their order. NaN goes last."""
    array = np.moveaxis(_several(array, "argsort"), axis, 0)
    keys = list(np.fmin(floats(array), math.inf))
    places = [np.where(row == row, at, at + len(keys))[()] for at, row in enumerate(array)]
    for i, j in _sorting_network(len(keys)):
        swaps = (keys[i] > keys[j]) | ((keys[i] == keys[j]) & (places[i] > places[j]))
        for row in (keys, places):
            row[i], row[j] = np.where(swaps, row[j], row[i]), np.where(swaps, row[i], row[j])
    return np.moveaxis(
        objects([np.where(x < len(keys), x, x - len(keys)) for x in places]), 0, axis
    )


def _median(array: Any, axis: int | None = None) -> Any:
    array = _several(array, "median")
    ordered = floats(_sort(array.ravel() if axis is None else np.moveaxis(array, axis, 0), 0))
    middle = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return np.where(np.isnan(ordered[-1]), math.nan, middle)


_REDUCERS: dict[str, np.ufunc] = dict(sum=np.add, prod=np.multiply)
_REDUCERS |= dict(all=np.logical_and, any=np.logical_or)
_REDUCERS |= dict(max=np.maximum, amax=np.maximum, nanmax=np.fmax)
_REDUCERS |= dict(min=np.minimum, amin=np.minimum, nanmin=np.fmin)

FUNCTIONS.update({name: functools.partial(_reduce, ufunc) for name, ufunc in _REDUCERS.items()})
FUNCTIONS.update(
    {
        "ufunc.reduce": lambda ufunc, x, axis=0, **options: _reduce(ufunc, x, axis, **options),
        "ufunc.accumulate": _accumulate,
    },
    nansum=lambda x, axis=None: np.sum(traced(x), axis, where=~np.isnan(traced(x))),
    count_nonzero=lambda x, axis=None: np.sum(traced(x) != 0, axis),
    ptp=lambda x, axis=None: np.max(traced(x), axis) - np.min(traced(x), axis),
    mean=_mean,
    average=_average,
    var=_variance,
    std=lambda *arguments, **options: np.sqrt(_variance(*arguments, **options)),
    trapezoid=_trapezoid,
    argmin=functools.partial(_position_of, np.less_equal),
    argmax=functools.partial(_position_of, np.greater_equal),
    sort=_sort,
    argsort=_argsort,
    median=_median,
)
