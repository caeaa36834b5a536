"""Checks on settings. Each names the setting in its error and returns the value in normal form."""

import difflib
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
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
    if isinstance(value, bool) or not isinstance(value, Integral):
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


def fields(settings: Any, check: Callable[..., Any], *names: str, **limits: float) -> None:
    """Check fields of a frozen dataclass, from its `__post_init__`, and store their normal form."""
    for name in names:
        object.__setattr__(settings, name, check(name, getattr(settings, name), **limits))


def _within(name: str, value: Any, low: float, high: float) -> None:
    if value < low:
        raise ValueError(f"{name} must be at least {low:,}, got {value!r}")
    if value > high:
        raise ValueError(f"{name} must be at most {high:,}, got {value!r}")
