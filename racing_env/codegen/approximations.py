"""Elementary functions as polynomials, because a call to libm would break up a vector loop.

In float32 each is within 1e-6 of the true value: absolutely for sin and cos on [−π, π] and for
arctan2, relatively for exp, and the larger of the two for log.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from racing_env.codegen.symbol import Symbol


class Literal(float):
    """A number to print into the code. Any other float becomes a run-time parameter."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """Meet arrays as a plain float: NumPy widens them for a subclass, and CuPy refuses one."""
        if any(isinstance(operand, Symbol) for operand in operands):
            return NotImplemented
        plain = (float(x) if isinstance(x, Literal) else x for x in operands)
        return getattr(ufunc, method)(*plain, **options)


def fit(function: Callable[[Any], Any], degree: int, low: float, high: float) -> list[float]:
    """Return near-minimax coefficients of `function` on [low, high], lowest power first."""
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    coefficients = [float(c) for c in series.convert(kind=Polynomial).coef]
    return coefficients + [0.0] * (degree + 1 - len(coefficients))


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    """Evaluate a polynomial whose lowest power comes first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _of_square(function: Callable[[Any], Any], degree: int, reach: float) -> list[Literal]:
    """Fit an even function on [−reach, reach] as a polynomial in x²."""
    return [Literal(c) for c in fit(lambda square: function(np.sqrt(square)), degree, 0, reach**2)]


_SIN = _of_square(lambda x: np.sin(x) / x, 5, math.pi)
_COS = _of_square(np.cos, 6, math.pi)
_ARCTAN = _of_square(lambda x: np.arctan(x) / x, 8, 1)
_LOG = _of_square(lambda x: 2 * np.arctanh(x) / x, 3, 3 - 2 * math.sqrt(2))
_EXP = [Literal(c) for c in fit(np.exp, 6, -math.log(2) / 2, math.log(2) / 2)]
_INFINITY = Literal(math.inf)


def _principal(angle: Any) -> Any:
    return angle - np.rint(angle * Literal(1 / math.tau)) * Literal(math.tau)


def principal_sin(x: Any) -> Any:
    """On [−π, π] only."""
    return x * horner(_SIN, x * x)


def principal_cos(x: Any) -> Any:
    """On [−π, π] only."""
    return horner(_COS, x * x)


def arctan2(y: Any, x: Any) -> Any:
    rise, run = np.abs(y), np.abs(x)
    slope = np.minimum(rise, run) / np.maximum(np.maximum(rise, run), Literal(1e-37))
    angle = slope * horner(_ARCTAN, slope * slope)
    angle = np.where(rise > run, Literal(math.pi / 2) - angle, angle)
    angle = np.where(x < 0, Literal(math.pi) - angle, angle)
    return np.where(y < 0, -angle, angle)


def exp(x: Any) -> Any:
    """Within float32's range: 0 below −87 and infinite above 88."""
    twos = np.rint(np.clip(x, -87, 88) * Literal(1 / math.log(2)))
    # ln 2 in two parts, of which the first multiplies without rounding.
    rest = x - twos * Literal(355 / 512) - twos * Literal(math.log(2) - 355 / 512)
    value = horner(_EXP, rest) * x.apply("power_of_two", twos)
    return np.where(x > 88, _INFINITY, np.where(x < -87, 0, value))


def ordinary_log(x: Any) -> Any:
    """For a finite x > 0 only."""
    twos = x.apply("exponent", x * Literal(math.sqrt(2)))
    near_one = x * x.apply("power_of_two", -twos)
    ratio = (near_one - 1) / (near_one + 1)
    return twos * Literal(math.log(2)) + ratio * horner(_LOG, ratio * ratio)


def log(x: Any) -> Any:
    value = np.where(x < Literal(1e38), ordinary_log(x), x * _INFINITY)
    return np.where(x > 0, value, np.where(x < 0, Literal(math.nan), x - _INFINITY))


APPROXIMATIONS: dict[str, Callable[..., Any]] = {
    "sin": lambda angle: principal_sin(_principal(angle)),
    "cos": lambda angle: principal_cos(_principal(angle)),
    "arctan2": arctan2,
    "exp": exp,
    "log": log,
}
