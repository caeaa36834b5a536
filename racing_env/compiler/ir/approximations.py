"""Elementary functions as polynomials, because a call to libm would break up a vector loop.

In float32, sin, cos and arctan2 are within 1e-6 of the true value, and log within 1e-6 of it or of
1. The others are within 1e-6 relatively, which power multiplies by 1 + |log of its result|. Zeros,
infinities and NaN come out as in NumPy.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from racing_env.compiler.ir.symbol import Symbol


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
_ACUTE_SIN = _of_square(lambda x: np.sin(x) / x, 4, math.pi / 2)
_ACUTE_COS = _of_square(np.cos, 4, math.pi / 2)
_ARCTAN = _of_square(lambda x: np.arctan(x) / x, 8, 1)
_LOG = _of_square(lambda x: 2 * np.arctanh(x) / x, 3, 3 - 2 * math.sqrt(2))
_EXPM1 = [Literal(c) for c in fit(lambda x: np.expm1(x) / x, 5, -math.log(2) / 2, math.log(2) / 2)]
_INFINITY, _NAN, _PI = Literal(math.inf), Literal(math.nan), Literal(math.pi)
_TAU_HEAD = float(np.float32(math.tau))


def _fused(x: Any, y: Any, z: Any) -> Any:
    """Return x·y + z, rounded once."""
    return x.apply("fused_multiply_add", x, y, z)


def quick_principal(angle: Any) -> Any:
    """Return the equivalent in [−π, π] of an angle of a few turns."""
    return angle - np.rint(angle * Literal(1 / math.tau)) * Literal(math.tau)


def _principal(angle: Any) -> Any:
    """The same for any angle, to 1e-6 up to 1e7, and beyond that to 1e-14 of the angle."""
    turns = np.rint(angle * Literal(1 / math.tau))
    rest = _fused(turns, Literal(-_TAU_HEAD), angle)
    rest = _fused(turns, Literal(_TAU_HEAD - math.tau), rest)
    return np.clip(quick_principal(rest), Literal(-math.pi), _PI)


def principal_sin(x: Any) -> Any:
    """On [−π, π] only."""
    return x * horner(_SIN, x * x)


def principal_cos(x: Any) -> Any:
    """On [−π, π] only."""
    return horner(_COS, x * x)


def acute_sin(x: Any) -> Any:
    """On [−π/2, π/2] only."""
    return x * horner(_ACUTE_SIN, x * x)


def acute_cos(x: Any) -> Any:
    """On [−π/2, π/2] only."""
    return horner(_ACUTE_COS, x * x)


def _arctan2(y: Any, x: Any) -> Any:
    rise, run = np.abs(y), np.abs(x)
    slope = np.minimum(rise, run) / np.maximum(rise, run)
    slope = np.where(rise == run, rise > 0, slope)  # 0/0 and ∞/∞
    angle = slope * horner(_ARCTAN, slope * slope)
    angle = np.where(rise > run, Literal(math.pi / 2) - angle, angle)
    return np.copysign(np.where(np.signbit(x), _PI - angle, angle), y)


def _split_exp(x: Any) -> tuple[Any, Any]:
    """Return n and r with eˣ = 2ⁿ·(1 + r)."""
    twos = np.rint(x * Literal(1 / math.log(2)))
    # ln 2 in two parts, of which the first multiplies without rounding.
    rest = x - twos * Literal(355 / 512) - twos * Literal(math.log(2) - 355 / 512)
    return twos, rest * horner(_EXPM1, rest)


def _exp(x: Any) -> Any:
    """Zero below −87, where the result would be a slow, subnormal number."""
    twos, rest = _split_exp(np.clip(x, -87, 89))
    value = (1 + rest) * x.apply("power_of_two", np.minimum(twos, 127))
    return np.where(x < -87, 0, np.where(twos > 127, value + value, value))


def _moderate_expm1(x: Any) -> Any:
    """For |x| < 87 only."""
    twos, rest = _split_exp(x)
    scale = x.apply("power_of_two", twos)
    return scale * rest + (scale - 1)


def _tanh(x: Any) -> Any:
    grown = _moderate_expm1(np.clip(x + x, -20, 20))
    return grown / (grown + 2)


def _cosh(x: Any) -> Any:
    root = np.exp(np.abs(x) / 2)  # e^|x| itself overflows before its half does.
    return root * (root / 2) + Literal(0.5) / (root * root)


def _sinh(x: Any) -> Any:
    grown = _moderate_expm1(np.minimum(np.abs(x), 20))
    return np.copysign(np.where(np.abs(x) > 20, _cosh(x), (grown + grown / (grown + 1)) / 2), x)


def ordinary_log(x: Any) -> Any:
    """For x from 1e-37 to 1e37 only."""
    twos = x.apply("exponent", x * Literal(math.sqrt(2)))
    near_one = x * x.apply("power_of_two", -twos)
    ratio = (near_one - 1) / (near_one + 1)
    return twos * Literal(math.log(2)) + ratio * horner(_LOG, ratio * ratio)


def _rescaling(size: Any, limit: float) -> Any:
    """Return the power of two that brings a size beyond `limit` or its inverse back inside."""
    return np.where(size > Literal(limit), -70, np.where(size < Literal(1 / limit), 70, 0))


def _log(x: Any) -> Any:
    twos = _rescaling(x, 1e30)
    value = ordinary_log(x * x.apply("power_of_two", twos)) - twos * Literal(math.log(2))
    value = np.where(x < _INFINITY, value, x)
    return np.where(x > 0, value, np.where(x < 0, _NAN, x - _INFINITY))


def _log1p(x: Any) -> Any:
    rounded = 1 + x  # Goldberg's correction for this rounding follows.
    return np.where((rounded == 1) | (x == _INFINITY), x, np.log(rounded) * (x / (rounded - 1)))


def _arcsinh(x: Any) -> Any:
    size = np.abs(x)
    moderate = np.log1p(size + size * size / (1 + np.sqrt(1 + size * size)))
    return np.copysign(np.where(size > 10_000, np.log(size) + Literal(math.log(2)), moderate), x)


def _arccosh(x: Any) -> Any:
    moderate = np.log1p(x - 1 + np.sqrt(x - 1) * np.sqrt(x + 1))
    return np.where(x > 10_000, np.log(x) + Literal(math.log(2)), moderate)


def _hypot(x: Any, y: Any) -> Any:
    twos = _rescaling(np.abs(x) + np.abs(y), 1e15)
    scale = x.apply("power_of_two", twos)
    length = np.sqrt(np.square(x * scale) + np.square(y * scale)) * x.apply("power_of_two", -twos)
    return np.where(np.isinf(x) | np.isinf(y), _INFINITY, length)


def _power(base: Any, exponent: Any) -> Any:
    size, whole = np.abs(base), np.floor(exponent) == exponent
    value = np.exp(exponent * np.log(size))
    value = np.where(
        whole & (np.floor(exponent / 2) * 2 != exponent), np.copysign(value, base), value
    )
    value = np.where((base < 0) & (size < _INFINITY) & ~whole, _NAN, value)
    return np.where((exponent == 0) | (base == 1) | ((size == 1) & np.isinf(exponent)), 1, value)


def _fmod(x: Any, y: Any) -> Any:
    """Exact while |x / y| is below 2⁴⁵, and beyond that still between 0 and y."""
    rest, step = np.abs(x), np.abs(y)
    for _ in range(2):  # What a rounded quotient leaves over is itself a float.
        rest = _fused(-np.rint(rest / step), step, rest)
    rest = np.where(rest < 0, rest + step, rest)
    rest = np.where((rest >= 0) & (rest < step), rest, 0)
    rest = np.where((step > 0) & np.isfinite(x), rest, _NAN)
    return np.where(np.abs(x) < step, x, np.copysign(rest, x))


def _wraps(rest: Any, y: Any) -> Any:
    return (rest != 0) & np.logical_xor(rest < 0, y < 0)


def _remainder(x: Any, y: Any) -> Any:
    rest = _fmod(x, y)
    return np.where(_wraps(rest, y), rest + y, np.copysign(rest, y))


def _floor_divide(x: Any, y: Any) -> Any:
    rest = _fmod(x, y)
    quotient = np.rint((x - rest) / y) - _wraps(rest, y)
    return np.where(y == 0, x / y, np.where(quotient == 0, np.copysign(0, x / y), quotient))


APPROXIMATIONS: dict[str, Callable[..., Any]] = {
    "sin": lambda angle: np.clip(principal_sin(_principal(angle)), -1, 1),
    "cos": lambda angle: np.clip(principal_cos(_principal(angle)), -1, 1),
    "arctan2": _arctan2,
    "exp": _exp,
    "expm1": lambda x: np.where(x > 20, _exp(x), _moderate_expm1(np.clip(x, -20, 20))),
    "tanh": _tanh,
    "sinh": _sinh,
    "cosh": _cosh,
    "log": _log,
    "log1p": _log1p,
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "hypot": _hypot,
    "power": _power,
    "fmod": _fmod,
    "remainder": _remainder,
    "floor_divide": _floor_divide,
}
