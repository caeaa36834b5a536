"""Loops and sums for recordable code.

While a program is recorded, each of these calls its `body` once, and the printers print the loop.
Otherwise it runs: a sequential loop as Python's `for`, and a parallel one as one call of `body` on
an array of all the indices. Indices are whole numbers, held as floats.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.gradient import Dual, split
from racing_env.compiler.ir.graph import (
    BOOL,
    FLOAT,
    UINT,
    Graph,
    Loop,
    Node,
    Space,
    Storage,
    Value,
    current_graph,
)
from racing_env.compiler.ir.memory import Array, Component, local
from racing_env.compiler.ir.symbol import RecordingError, Symbol
from racing_env.compiler.ir.symbol import select as select


class _Running(NamedTuple):
    xp: Any = np  # the array library
    level: int = 0  # how many parallel loops are open, each with an axis of its own


_ON_NUMPY = _Running()
_running = ContextVar("running", default=_ON_NUMPY)


@contextmanager
def running_on(xp: Any, level: int = 0) -> Iterator[None]:
    """Make the indices of parallel loops with `xp`, which is NumPy or CuPy."""
    token = _running.set(_Running(xp, level))
    try:
        yield
    finally:
        _running.reset(token)


def repeat(count: Component, body: Callable[[Component, Any], Any], carry: Any) -> Any:
    """Return `carry` after `carry = body(i, carry)` for each i below `count`, in order.

    `carry` is components or dual numbers, in any nest of lists and tuples. `count` must be the same
    in all lanes. If it is a plain number, the loop is unrolled.
    """
    if not isinstance(count, Value):
        for number in range(int(float(count))):
            carry = body(number, carry)
        return carry
    variables = _map(_Variable, carry)
    while True:
        grown: list[bool] = []
        with _recorded_loop(count.graph, count, parallel=False) as (index, _):
            results = body(index, _read(variables))
            _map(partial(_Variable.assign, grown=grown), variables, results, leaf=_Variable)
        if not any(grown):
            return _read(variables)
        # The body made a derivative that it did not read, so it is recorded again with that one.
        count.graph.open_loops[-1].body.pop()
        _map(_Variable.start, variables, leaf=_Variable)


def when(condition: Component, body: Callable[[Any], Any], carry: Any) -> Any:
    """Return `body(carry)` if `condition` holds, which it must do in all lanes or none."""
    return repeat(select(condition, 1, 0), lambda _, now: body(now), carry)


def each(count: Component, body: Callable[[Component], Any]) -> None:
    """Call `body(i)` for each i below `count`, in any order, for what it stores."""
    if isinstance(count, Value) or count > 0:
        with _parallel_loop(count) as (index, _):
            body(index)


def each_in_turn(count: Component, body: Callable[[Component], Any]) -> None:
    """Do as `each` does, except that on arrays `body` gets one plain i at a time.

    It is for the steps of a horizon, which a model's functions take as plain numbers.
    """
    if current_graph():
        each(count, body)
    else:
        repeat(count, lambda i, _: body(i), None)


def total(count: Component, body: Callable[[Component], Any]) -> Any:
    """Return the sum of `body(i)` over i below `count`. It may be several components."""
    return _fold("add", 0, count, body)


def least(count: Component, body: Callable[[Component], Any]) -> Any:
    """Return the minimum of `body(i)`, which is never NaN, over i below `count`."""
    return _fold("minimum", math.inf, count, body)


def each_kept(
    count: Component,
    weight: Callable[[Component], Component],
    body: Callable[[Component, Component], Any],
    scratch: Array,
) -> None:
    """Call `body(i, weight(i))` for those i below `count` whose weight is positive.

    They are listed in `scratch` first, so that they fill the lanes. Idle lanes get a weight of 0.
    """
    graph = current_graph()
    if graph is None:
        with _parallel_loop(count) as (index, _):
            index = index[weight(index) > 0]
            if len(index):
                body(index, weight(index))
        return
    length = local([0])
    with _recorded_loop(graph, count, parallel=True) as (index, active):
        keep, so_far = (weight(index) > 0) & active, length[0]
        scratch.append(so_far, index, keep)
        length[0] = so_far + _across(graph.convert(keep), "add", graph.open_loops[-1])
    with _recorded_loop(graph, length[0], parallel=True) as (position, active):
        index = scratch[position]
        body(index, np.where(active, weight(index), 0))


def _fold(operation: str, neutral: float, count: Component, body: Callable[..., Any]) -> Any:
    graph = current_graph()
    if graph is None:
        with _parallel_loop(count) as (index, _):
            return _map(lambda value: _reduce(operation, value, index), body(index))
    pending: list[Array] = []

    def gather(value: Component) -> Array:
        variable = Array(Storage(Space.LOCAL))
        pending.append(variable)
        if isinstance(value, Dual):
            raise RecordingError("derivatives do not pass through a parallel loop; use repeat")
        operands = graph.convert(select(active, value, neutral)), graph.convert(variable[0])
        # The primitive itself, which has no care for NaN.
        variable[0] = graph.add(Node(operation, FLOAT, tuple(x.index for x in operands)))
        return variable

    def start() -> None:
        for variable in pending:
            variable[0] = neutral

    with _recorded_loop(graph, count, parallel=True, before=start) as (index, active):
        loop, variables = graph.open_loops[-1], _map(gather, body(index))
    return _map(lambda variable: _across(variable[0], operation, loop), variables, leaf=Array)


def _across(value: Value, operation: str, loop: Loop) -> Value:
    return value.graph.add(Node("across", FLOAT, (value.index,), (operation, loop)))


def _reduce(operation: str, value: Any, index: np.ndarray) -> Component:
    if getattr(value, "ndim", 0) < index.ndim or len(value) < len(index):
        value = value + np.zeros_like(index)
    return (value.sum if operation == "add" else value.min)(axis=0)


@contextmanager
def _parallel_loop(count: Component) -> Iterator[tuple[Any, Any]]:
    if graph := current_graph():
        with _recorded_loop(graph, count, parallel=True) as opened:
            yield opened
        return
    xp, level = _running.get()
    with running_on(xp, level + 1):
        yield xp.arange(int(float(count)), dtype=np.float32).reshape(-1, *[1] * level), True


@contextmanager
def _recorded_loop(
    graph: Graph, count: Component, parallel: bool, before: Callable[[], None] | None = None
) -> Iterator[tuple[Value, Any]]:
    """Yield the index, and whether a lane is within the count. `before` records what precedes."""
    trips, outer = graph.convert(count).astype(np.uint32), graph.open_loops[-1]
    loop = Loop(outer.depth + 1, parallel, outer.level + parallel)
    graph.open_loops.append(loop)
    counter = graph.add_here(Node("counter", UINT, detail=loop))
    has_lanes = parallel and loop.level == 1
    active = graph.add_here(Node("active", BOOL, detail=loop)) if has_lanes else True
    yield counter.astype(np.float32), active
    graph.open_loops.pop()
    if before:
        before()
    graph.add_here(Node("loop", "", (trips.index,), loop))


class _Variable:
    """A component that a recorded loop carries, with every partial derivative that it ever has."""

    def __init__(self, first: Component) -> None:
        self._first, self._first_gradient = split(first)
        self._indices = set(self._first_gradient)
        self.start()

    def start(self) -> None:
        self._value = local([self._first])
        self._gradient = {i: local([self._first_gradient.get(i, 0)]) for i in sorted(self._indices)}

    def read(self) -> Component:
        gradient = {i: cell[0] for i, cell in self._gradient.items()}
        return Dual(self._value[0], gradient) if gradient else self._value[0]

    def assign(self, new: Component, grown: list[bool]) -> None:
        """Store `new`, and note in `grown` whether it has a derivative with no place yet."""
        self._value[0], gradient = split(new)
        for i, cell in self._gradient.items():
            cell[0] = gradient.get(i, 0)
        grown.append(not self._indices.issuperset(gradient))
        self._indices.update(gradient)


def _read(variables: Any) -> Any:
    return _map(_Variable.read, variables, leaf=_Variable)


def _map(function: Callable[..., Any], nest: Any, *others: Any, leaf: Any = None) -> Any:
    """Apply `function` to each component of a nest, and pass anything else through."""
    if isinstance(nest, list | tuple):
        members = zip(nest, *others, strict=True)
        results = [_map(function, *member, leaf=leaf) for member in members]
        return nest._make(results) if hasattr(nest, "_make") else results
    chosen = isinstance(nest, leaf) if leaf else _is_component(nest)
    if chosen:
        return function(nest, *others)
    if any(other is not nest for other in others):
        raise RecordingError(f"a recorded loop cannot carry a {type(others[0]).__name__} here")
    return nest


def _is_component(value: Any) -> bool:
    return isinstance(value, Symbol | Real) or hasattr(value, "dtype")
