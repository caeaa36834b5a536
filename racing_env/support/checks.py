"""Checks on settings. Each names the setting in its error and returns the value in normal form."""

import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

_OWN_PACKAGES = ("agents", "racing_env")


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if type(value) is float and low <= value <= high and math.isfinite(value):
        return value  # `update` comes this way dozens of times.
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not is_real or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    _within(name, value, low, high)
    return float(value)


def non_negative(name: str, value: Any, high: float = math.inf) -> float:
    """Return `value` as a finite float in [0, high]."""
    return number(name, value, 0, high)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    """Return `value` as a finite float in (0, high]."""
    if number(name, value, high=high) <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return float(value)


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]."""
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    _within(name, value, low, high)
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> Any:
    """Return `value` if it is among `choices`; the error suggests the nearest one."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}.{hint}")


def array(name: str, value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return `value` as an array of finite numbers, of the given shape if there is one."""
    try:
        result = np.asarray(value)
    except ValueError:
        result = np.asarray(None)
    if result.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be an array of numbers, got {value!r}")
    if shape is not None and result.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {result.shape}")
    if not np.isfinite(result).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(result)))[0].tolist()
        raise ValueError(f"{name} must be finite, but has a NaN or an infinity at {where}")
    return result


def numbers(name: str, value: Any, low: float = -math.inf) -> tuple[float, ...]:
    """Return one number or a row of them as a tuple of finite floats, none below `low`."""
    if type(value) is float:
        return (number(name, value, low),)
    if type(value) is tuple and value and all(type(entry) is float for entry in value):
        return tuple([number(name, entry, low) for entry in value])  # Spares `update` the arrays.
    row = np.atleast_1d(array(name, value))
    if row.ndim != 1 or not row.size:
        raise ValueError(f"{name} must be a number or a row of numbers, got shape {row.shape}")
    return tuple(number(name, entry, low) for entry in row.tolist())


def covariance(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    """Return a symmetric, positive definite matrix as its rows."""
    matrix = array(name, value).astype(float)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    lopsided = np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max()
    if lopsided or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(f"{name} must be symmetric and positive definite, got {matrix.tolist()}")
    return tuple(map(tuple, matrix.tolist()))


def instance(name: str, value: Any, kind: type) -> Any:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, got {value!r}")
    return value


def fields(settings: Any, check: Callable[..., Any], *names: str, **limits: Any) -> None:
    """Check fields of a frozen dataclass, from its `__post_init__`, and store their normal form."""
    for name in names:
        object.__setattr__(settings, name, check(name, getattr(settings, name), **limits))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line outside this project that led here, however deep the call is."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def _within(name: str, value: Any, low: float, high: float) -> None:
    if value < low:
        raise ValueError(f"{name} must be at least {low:,}, got {value!r}")
    if value > high:
        raise ValueError(f"{name} must be at most {high:,}, got {value!r}")
