"""Functions that work entry by entry, but are not among the ufuncs that a trace holds."""

import functools
import math
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import COMPOSITES, RecordingError
from racing_env.compiler.trace.array import FUNCTIONS, floats, objects, traced
from racing_env.compiler.trace.trace import elementwise


def sigmoid(x: Any) -> Any:
    small = np.exp(np.where(x < 0, x, -x))  # An overflow would spoil the slope.
    return np.where(x < 0, small, 1) / (1 + small)


def erf(x: Any) -> Any:
    """Formula 7.1.26 of Abramowitz and Stegun, good to 1.5e-7."""
    t = 1 / (1 + 0.3275911 * np.where(x < 0, -x, x))
    series = np.polyval([1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0], t)
    size = 1 - series * np.exp(-x * x)
    return np.where(x < 0, -size, size)


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise RecordingError("np.where cannot list positions; give it its two choices")
    return elementwise(np.where, *map(objects, (condition, *choices)))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return functools.reduce(lambda rest, pair: _where(*pair, rest), pairs, default)


def _round(array: Any, decimals: int = 0) -> Any:
    array, scale = traced(array), 10 ** abs(decimals)
    if decimals < 0:
        return np.rint(floats(array) / scale) * scale
    return np.rint(array * scale) / scale if array.dtype.kind == "f" else array.copy()


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = floats(x), float(np.finfo(np.float32).max)
    choices = nan, largest if posinf is None else posinf, -largest if neginf is None else neginf
    return _select([x != x, x == math.inf, x == -math.inf], choices, x)


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = floats(a), floats(b)
    return ((np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b)) | (a == b)


def _sinc(x: Any) -> Any:
    angle = math.pi * traced(x)
    return np.where(angle == 0, 1, np.sin(angle) / angle)


def _polyval(coefficients: Any, x: Any) -> Any:
    x = traced(x)
    return functools.reduce(lambda y, c: y * x + c, traced(coefficients), np.zeros(x.shape))


def _outer(ufunc: np.ufunc, first: Any, second: Any) -> Any:
    first, second = traced(first), traced(second)
    return ufunc(first.reshape(first.shape + (1,) * second.ndim), second)


FUNCTIONS.update(
    {"ufunc.outer": _outer},
    where=_where,
    select=_select,
    clip=lambda x, *bounds, **named: COMPOSITES["clip"](traced(x), *bounds, **named),
    round=_round,
    around=_round,
    fix=lambda x: np.trunc(traced(x)),
    modf=lambda x: (np.fmod(floats(x), 1), np.trunc(floats(x))),
    divmod=lambda x, y: (traced(x) // y, traced(x) % y),
    nan_to_num=_nan_to_num,
    isclose=_is_close,
    allclose=lambda *arguments, **options: np.all(_is_close(*arguments, **options)),
    sinc=_sinc,
    polyval=_polyval,
    # These two are SciPy's ufuncs.
    expit=lambda x: sigmoid(floats(x)),
    erf=lambda x: erf(floats(x)),
)
