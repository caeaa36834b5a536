"""Arrays that recordable code reads and writes, at indices that it may have computed.

An index is a Python int, or a float component that is rounded towards zero. Nothing checks that it
lies inside the array.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from racing_env.compiler.ir.graph import (
    BOOL,
    FLOAT,
    UINT,
    Graph,
    Node,
    Place,
    Space,
    Storage,
    Value,
    current_graph,
)
from racing_env.compiler.ir.symbol import Symbol

#: One component of a vector: a number, an array with an entry for each sample, or a symbol.
Component = float | np.ndarray | Symbol
Vector = Sequence[Component]
#: An index, and how many entries one step of it passes.
Term = tuple[Component, int]


@dataclass(frozen=True)
class Array:
    """Floats of the shape (any number, *`trailing`), indexed one at a time.

    `source` is a `Storage` while a program is recorded, and otherwise a flat NumPy or CuPy array.
    """

    source: Any
    trailing: tuple[int, ...] = ()
    start: tuple[Term, ...] = ()

    def __getitem__(self, index: Any) -> Component:
        return self.load(self._terms(index))

    def __setitem__(self, index: Any, value: Component) -> None:
        if isinstance(self.source, Storage):
            self._record("store", self._terms(index), value)
        else:
            self.source[self._position(self._terms(index))] = value

    def row(self, index: Component) -> list[Component]:
        """Return one row of an array with two axes."""
        return [self[index, column] for column in range(*self.trailing)]

    def set_row(self, index: Component, values: Vector) -> None:
        for column, value in zip(range(*self.trailing), values, strict=True):
            self[index, column] = value

    def after(self, count: Component) -> "Array":
        """Return the view that leaves out the first `count` rows."""
        return replace(self, start=(*self.start, (count, math.prod(self.trailing))))

    def accumulate(self, index: Any, value: Component) -> None:
        """Within a parallel loop, add every trip's `value` to one entry. It must be 0 if idle."""
        if isinstance(self.source, Storage):
            self._record("accumulate", self._terms(index), value)
        else:
            self[index] = self[index] + np.sum(value)

    def append(self, length: Component, value: Component, keep: Component) -> None:
        """Within a recorded parallel loop, put the values to `keep` after the first `length`."""
        self._record("append", self._terms(length), value, _graph().convert(keep, BOOL))

    def load(self, terms: Iterable[Term]) -> Component:
        """Return the entry whose flat position is the sum of index × stride over `terms`."""
        if isinstance(self.source, Storage):
            return self._record("load", terms)
        entry = self.source[self._position(terms)]
        return entry.copy() if entry.base is not None else entry  # CuPy returns a view.

    def _terms(self, index: Any) -> list[Term]:
        indices = index if isinstance(index, tuple) else (index,)
        strides = [math.prod(self.trailing[axis:]) for axis in range(len(self.trailing) + 1)]
        return list(zip(indices, strides, strict=True))

    def _position(self, terms: Iterable[Term]) -> Any:
        return sum(_whole(index) * stride for index, stride in (*self.start, *terms))

    def _record(self, operation: str, terms: Iterable[Term], *values: Component) -> Value:
        graph, offset = _graph(), 0
        parts: list[Any] = [0]
        for index, stride in (*self.start, *terms):
            if _is_plain(index):
                offset += int(index) * stride
            else:
                parts.append(graph.convert(index).astype(np.uint32) * stride)
        # The last part stands alone, so that a printer sees when lanes touch adjacent entries.
        address = (graph.convert(part, UINT) for part in (sum(parts[:-1]), parts[-1]))
        operands = [*address, *map(graph.convert, values, (FLOAT, BOOL))]
        place = Place(self.source, offset)
        node = Node(operation, FLOAT, tuple(operand.index for operand in operands), place)
        return graph.add(node) if self.source.space is Space.INPUT else graph.add_here(node)


def local(values: Vector) -> Array:
    """Return a lane's own copy of `values`, which a recorded loop can index by its counter."""
    array = Array(Storage(Space.LOCAL, size=len(values)))
    for index, value in enumerate(values):
        array[index] = value
    return array


class Points:
    """A vector for each trip of a nested parallel loop, kept from one such loop to the next."""

    def __init__(self, size: int) -> None:
        self._recorded = current_graph() is not None
        self._rows: list[Any] = [Array(Storage(Space.POINTS)) for _ in range(size)]

    def __getitem__(self, point: Component) -> list[Component]:
        return [row[point] for row in self._rows] if self._recorded else list(self._rows)

    def __setitem__(self, point: Component, values: Vector) -> None:
        if not self._recorded:
            self._rows = list(values)
            return
        for row, value in zip(self._rows, values, strict=True):
            row[point] = value


class Constant:
    """Fixed numbers, with a copy for each device and precision on which they are looked up."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values.ravel()
        self._copies: dict[tuple[type, Any], Any] = {}

    def beside(self, other: Component) -> Array:
        """Return them as an array that the component `other` can index."""
        if isinstance(other, Value):
            return Array(other.graph.storage_of(self.values))
        like: Any = np.asarray(other) if _is_plain(other) else other
        form = type(like), np.result_type(like.dtype, np.float32)
        if form not in self._copies:
            self._copies[form] = np.asarray(self.values, form[1], like=like)
        return Array(self._copies[form])

    def __reduce__(self) -> tuple[Any, ...]:
        return Constant, (self.values,)


def _is_plain(index: Component) -> TypeGuard[float]:
    return isinstance(index, Real)


def _whole(index: Any) -> Any:
    return int(index) if _is_plain(index) else index.astype(np.int32)


def _graph() -> Graph:
    graph = current_graph()
    assert graph is not None
    return graph
