"""What model code needs beyond NumPy's functions. All of it works on arrays and when recorded."""

import math
from typing import Any

import numpy as np

from racing_env.compiler.ir.approximations import (
    Literal,
    acute_cos,
    acute_sin,
    ordinary_log,
    principal_cos,
    principal_sin,
    quick_principal,
)
from racing_env.compiler.ir.graph import Value, is_exactly
from racing_env.compiler.ir.loops import select
from racing_env.compiler.ir.memory import Array, Constant
from racing_env.compiler.ir.memory import Component as Component
from racing_env.compiler.ir.memory import Vector as Vector
from racing_env.compiler.ir.symbol import Symbol

#: A component that holds unsigned 32-bit integers.
_Bits = Any
_TURN = Literal(math.tau * 2**-23)


def rsqrt(x: Component) -> Component:
    """Return 1/√x for finite x > 0. Compiled, it is a refined hardware estimate, good to 5e-7."""
    return x.apply("rsqrt", x) if isinstance(x, Value) else 1 / np.sqrt(x)


def cos_sin(angle: Component) -> tuple[Component, Component]:
    """Return the cosine and the sine. Compiled, it is quick and suits a few turns at most."""
    if isinstance(angle, Value):
        return principal_cos(quick_principal(angle)), principal_sin(quick_principal(angle))
    return np.cos(angle), np.sin(angle)


def acute_cos_sin(angle: Component) -> tuple[Component, Component]:
    """Return the same in fewer operations, for an angle within ±π/2."""
    if isinstance(angle, Value):
        return acute_cos(angle), acute_sin(angle)
    return np.cos(angle), np.sin(angle)


def at_least(x: Component, bound: Component) -> Component:
    """Return `np.maximum`'s result in one instruction, for a `bound` that is never NaN."""
    return _bounded(np.maximum, x, bound)


def at_most(x: Component, bound: Component) -> Component:
    """Return `np.minimum`'s result in one instruction, for a `bound` that is never NaN."""
    return _bounded(np.minimum, x, bound)


def _bounded(choose: np.ufunc, x: Component, bound: Component) -> Component:
    if isinstance(x, Value) and isinstance(bound, Value):
        return x.record(choose.__name__, bound, x)
    return choose(x, bound)


def wrap(x: Component, period: Component) -> Component:
    """Return the equivalent of x in [0, period)."""
    wrapped = x - np.floor(x / period) * period
    # Rounding can leave a value next to a multiple of the period just outside.
    return np.where((wrapped < 0) | (wrapped >= period), 0, wrapped)


def wrap_signed(x: Component, period: Component = math.tau) -> Component:
    """Return the equivalent of x that is nearest to zero."""
    return x - np.rint(x / period) * period


def _mix(bits: _Bits, salt: _Bits) -> _Bits:
    """Scramble 32 bits, in another way for each salt. The constants are Wellons's `lowbias32`."""
    bits = (bits ^ (bits >> np.uint32(16))) * np.uint32(0x7FEB352D) ^ salt
    bits = (bits ^ (bits >> np.uint32(15))) * np.uint32(0x846CA68B)
    return bits ^ (bits >> np.uint32(16))


def normals(key: Vector, stream: Component, position: Component, count: int) -> list[Component]:
    """Return `count` standard normal draws that depend on the arguments alone.

    With no generator state, the draws are the same on any device and any number of threads, and
    can be made again instead of stored. All arguments are whole numbers below 2²⁴ held as
    floats: two for `key`, one to pick a stream and one for the position along it.
    """
    first, second = map(_bits, key)
    start = _mix(_mix(first, second) + _word(stream), second)
    pairs, golden = -(-count // 2), 0x9E3779B9
    counter = start + _word(position, golden * pairs)
    draws = []
    for pair in range(pairs):  # Box and Muller's transform
        bits = _mix(counter + _word(pair, golden), start)
        # The angle is one step of a congruential generator (Steele and Vigna's multiplier) on.
        share, turn = (
            (x >> np.uint32(9)).astype(np.float32) for x in (bits, bits * _word(0x915F77F5))
        )
        share, angle = share * Literal(2**-23) + Literal(2**-24), turn * _TURN - Literal(math.pi)
        if isinstance(bits, Value):  # These arguments need no range checks.
            log, cos, sin = ordinary_log(share), principal_cos(angle), principal_sin(angle)
        else:
            log, cos, sin = np.log(share), np.cos(angle), np.sin(angle)
        square = -2 * log
        radius = square * rsqrt(square)
        draws += [radius * cos, radius * sin]
    return draws[:count]


def _word(x: Component, factor: int = 1) -> _Bits:
    """Return a whole number times `factor`, in 32 bits."""
    if isinstance(x, int):
        return np.uint32(x * factor % 2**32)
    return _bits(x) * np.uint32(factor % 2**32)


def _bits(x: Any) -> _Bits:
    return x.astype(np.uint32)


class Lookup:
    """A periodic function whose values, on `cells` equal cells, lie in an `Array`."""

    def __init__(self, array: Array, cells: Component, frequency: Component) -> None:
        self._array, self._cells, self._frequency = array, cells, frequency

    def __call__(self, x: Component) -> Component:
        if isinstance(x, Symbol) and not isinstance(x, Value):
            return x.apply("lookup", self, x)
        if is_exactly(self._cells, 1) and isinstance(x, Value):
            return self._array[0]
        turns = x * self._frequency
        cell = (turns - np.floor(turns)) * self._cells  # An index is rounded down.
        # Rounding can give one past the end, and NaN must not become an address.
        return self._array[select(cell < self._cells, cell, 0)]


class Table:
    """A periodic function as values on equal cells, to look up from model code.

    `values[i]` holds on the i-th of `len(values)` cells that make up [0, period).
    """

    def __init__(self, values: Any, period: float) -> None:
        self.values = np.array(values, np.float64)
        self.period = float(period)
        if self.values.ndim != 1 or not 0 < len(self.values) <= 2**21:
            raise ValueError(f"a Table takes 1 to 2²¹ values in a row, got {self.values.shape}")
        if not 0 < self.period < math.inf:
            raise ValueError(f"a Table's period must be positive, got {period!r}")
        self.is_constant = bool(np.ptp(self.values) < 1e-12)
        self._constant = Constant(self.values)

    def __call__(self, x: Component) -> Component:
        if isinstance(x, Symbol) and self.is_constant and not getattr(x, "ndim", 0):
            return float(self.values[0])
        if isinstance(x, Symbol) and not isinstance(x, Value):
            return x.apply("lookup", self, x)
        return Lookup(self._constant.beside(x), float(len(self.values)), 1 / self.period)(x)
