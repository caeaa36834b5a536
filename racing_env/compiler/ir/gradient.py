"""Gradients of NumPy-style functions by dual numbers, on arrays and when recorded."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.approximations import Literal
from racing_env.compiler.ir.memory import Component, Vector
from racing_env.compiler.ir.symbol import RecordingError, Symbol, select

#: Partial derivatives by the index of the variable. One that is missing is zero everywhere.
Gradient = dict[int, Component]

# From the result and the operands to the derivative by each operand.
_RULES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda r, x, y: (1, 1),
    "subtract": lambda r, x, y: (1, -1),
    "multiply": lambda r, x, y: (y, x),
    "divide": lambda r, x, y: (1 / y, -r / y),
    "negative": lambda r, x: (-1,),
    "sqrt": lambda r, x: (0.5 / np.maximum(r, 1e-18),),
    "sin": lambda r, x: (np.cos(x),),
    "cos": lambda r, x: (-np.sin(x),),
    "arctan2": lambda r, y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
    "exp": lambda r, x: (r,),
    "expm1": lambda r, x: (r + 1,),
    "log": lambda r, x: (1 / x,),
    "log1p": lambda r, x: (1 / (1 + x),),
    "tanh": lambda r, x: (1 - r * r,),
    "sinh": lambda r, x: (np.cosh(x),),
    "cosh": lambda r, x: (np.sinh(x),),
    "arcsinh": lambda r, x: (1 / np.hypot(x, 1),),
    "arccosh": lambda r, x: (1 / np.sqrt(x * x - 1),),
    "hypot": lambda r, x, y: (x / np.maximum(r, 1e-18), y / np.maximum(r, 1e-18)),
    "power": lambda r, x, y: (y * np.power(x, y - 1), r * np.log(np.abs(x))),
    "fmod": lambda r, x, y: (1, (r - x) / y),
    "remainder": lambda r, x, y: (1, (r - x) / y),
}
_FLAT = {"floor", "rint", "floor_divide", "less", "less_equal", "equal"}


class Dual(Symbol):
    """A value together with its partial derivatives."""

    def __init__(self, value: Component, gradient: Gradient) -> None:
        self.value, self.gradient = value, gradient

    def apply(self, name: str, *operands: Any) -> Any:
        values: list[Any] = [split(operand)[0] for operand in operands]
        gradients = [split(operand)[1] for operand in operands]
        if name == "lookup":  # A table is flat within each cell.
            return values[0](values[1])
        if name in ("maximum", "minimum"):
            first_wins = _is_below(*(operands[::-1] if name == "maximum" else operands))
            return Dual(getattr(np, name)(*values), _choose(first_wins, *gradients))
        if name in ("absolute", "copysign"):
            result, sign = getattr(np, name)(*values), select(_is_below(operands[0], 0), -1, 1)
            if name == "copysign":
                sign = select(_is_below(operands[1], 0), -sign, sign)
            return Dual(result, {i: sign * partial for i, partial in gradients[0].items()})
        if name == "where":
            return Dual(select(*values), _choose(values[0], *gradients[1:]))
        if name in _FLAT:
            return getattr(np, name)(*values)
        if name not in _RULES:
            raise RecordingError(f"np.{name} has no known derivative")
        result = getattr(np, name)(*values)
        with np.errstate(all="ignore"):
            factors = _RULES[name](result, *values)
        total: Gradient = {}
        for factor, gradient in zip(factors, gradients, strict=True):
            for index, partial in gradient.items():
                term = factor * partial
                if name == "divide" and gradient is gradients[1]:
                    term = _defined(term)  # so that an overflow in 1/(1 + eˣ) spoils no sum
                total[index] = total.get(index, 0) + term
        return Dual(result, total)


def split(operand: Any) -> tuple[Component, Gradient]:
    """Return the value and the gradient of a dual number, or of anything else."""
    return (operand.value, operand.gradient) if isinstance(operand, Dual) else (operand, {})


def _is_below(first: Any, second: Any) -> Component:
    """Compare two numbers as they are after a tiny step of all variables in one fixed direction.

    Every tie is thus broken the same way, so kinks that cancel, as in max(x, 0) + min(x, 0), leave
    the right slope.
    """
    (x, x_slopes), (y, y_slopes) = split(first), split(second)
    x_step, y_step = (
        sum(Literal(1 / (i + math.pi)) * partial for i, partial in slopes.items())
        for slopes in (x_slopes, y_slopes)
    )
    return (x < y) | ((x == y) & (x_step < y_step))


def _choose(condition: Component, first: Gradient, second: Gradient) -> Gradient:
    return {i: select(condition, first.get(i, 0), second.get(i, 0)) for i in first | second}


def _defined(partial: Component) -> Component:
    """The chain rule gives 0·∞ where a function saturates or has a kink, as |x|^2.5 does at 0."""
    is_plain = bool(np.isscalar(partial))
    return partial if is_plain else np.where(partial == partial, partial, 0)


def linearise(function: Callable[[Vector], Vector], x: Vector) -> list[tuple[Component, Gradient]]:
    """Return the value and the gradient of each of `function`'s results at `x`.

    On arrays, a function that dual numbers cannot pass through gets central differences.
    """
    try:
        duals = map(split, function([Dual(value, {i: 1}) for i, value in enumerate(x)]))
        return [(y, {i: _defined(d) for i, d in gradient.items()}) for y, gradient in duals]
    except (TypeError, AttributeError, ValueError):
        if any(isinstance(value, Symbol) for value in x):
            raise
    results: list[tuple[Component, Gradient]] = [(y, {}) for y in function(x)]
    for i, value in enumerate(x):
        step = 5e-3 * np.maximum(np.abs(value), 1)  # the cube root of float32's precision
        above, below = (function([*x[:i], value + side * step, *x[i + 1 :]]) for side in (1, -1))
        for (_, gradient), high, low in zip(results, above, below, strict=True):
            gradient[i] = (high - low) / (2 * step)
    return results
