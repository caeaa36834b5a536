"""A user's function as a list of operations on single numbers, which can be replayed on anything.

Besides NumPy's elementwise functions, by name, an operation is one of these:

| name | operands | detail | result |
|---|---|---|---|
| input | | the argument's number and the component's | that component |
| step | | | k, the step within the horizon |
| index | a number | an axis's length, and the user's line | a position on that axis |
| read | positions | a `View` | that entry of an array |
| product | a vector | a `View` of a matrix, and its rows | a list |
| call | any | a name among the parameters or an object, and its method | whatever that returns |
| item | a list | a position | that entry |
"""

import hashlib
import weakref
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.approximations import APPROXIMATIONS
from racing_env.compiler.ir.dense import DenseMatrix
from racing_env.compiler.ir.gradient import split
from racing_env.compiler.ir.graph import PRIMITIVES, Value, current_graph
from racing_env.compiler.ir.loops import select
from racing_env.compiler.ir.memory import Array, Component, Constant, Vector
from racing_env.compiler.ir.symbol import RecordingError, Symbol
from racing_env.compiler.trace.watch import check_unused

#: A function with more operations would take too long to compile.
MAX_OPERATIONS = 50_000
_COMPARISONS = ("less", "less_equal", "equal")
_LOGICAL = ("logical_and", "logical_or", "logical_not")
_KEEPING_WHOLE = ("add", "subtract", "absolute", "maximum", "minimum", "where")
#: What NumPy makes of arithmetic on two truth values.
_ON_TRUTHS = {"add": "logical_or", "maximum": "logical_or"}
_ON_TRUTHS |= {"multiply": "logical_and", "minimum": "logical_and"}
_constants: weakref.WeakValueDictionary[bytes, Constant] = weakref.WeakValueDictionary()


class MixingError(ValueError):
    """A function's result for one rollout would depend on the others."""


class Slot(NamedTuple):
    """The result of an earlier operation."""

    position: int


class View(NamedTuple):
    """Entries of a parameter, by name, or of a constant: `offset` + `strides`·(the positions)."""

    source: str | Constant
    offset: int
    strides: tuple[int, ...]


class Operation(NamedTuple):
    name: str
    operands: tuple[Any, ...] = ()
    detail: Any = None


class Element(Symbol):
    """One number that depends on the arguments. NumPy's functions on it extend the trace."""

    def __init__(self, tracer: "Tracer", slot: Slot, is_truth: bool = False) -> None:
        self.tracer, self.slot, self.is_truth = tracer, slot, is_truth
        self.is_whole = is_truth  # where that is known

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        holder = np.empty((), object)
        holder[()] = self
        return holder

    def _dispatch(self, name: str, operands: Any, options: dict[str, Any]) -> Any:
        if any(isinstance(x, np.ndarray) for x in operands) and not options:
            return elementwise(getattr(np, name), *operands)
        if name in ("bitwise_and", "bitwise_or", "bitwise_xor", "invert"):
            if not all(map(is_truth, operands)):
                raise RecordingError("&, |, ^ and ~ take comparisons only; put each in brackets")
            name = name.replace("bitwise_xor", "logical_xor")
        return super()._dispatch(name, operands, options)

    def apply(self, name: str, *operands: Any) -> Any:
        add = self.tracer.add
        if name == "lookup":
            return add("call", [as_number(operands[1])], (operands[0], "__call__"))
        if name == "where" and len(operands) == 3:
            return _where(*operands)
        if name in _ON_TRUTHS and all(map(is_truth, operands)):
            name = _ON_TRUTHS[name]
        if name in _LOGICAL:
            return add(name, [x if is_truth(x) else x != 0 for x in operands], is_truth=True)
        if name not in PRIMITIVES and name not in APPROXIMATIONS:
            raise RecordingError(f"np.{name} has no compiled form; write it with other functions")
        return add(name, list(map(as_number, operands)), is_truth=name in _COMPARISONS)


def is_truth(x: Any) -> bool:
    return x.is_truth if isinstance(x, Element) else isinstance(x, bool | np.bool_)


def as_number(x: Any) -> Any:
    """Return a truth value as 0 or 1, and a number as it is."""
    if isinstance(x, Element):
        return x.tracer.add("where", [x, 1, 0]) if x.is_truth else x
    if isinstance(x, np.generic):
        x = x.item()
    if not isinstance(x, Real):
        raise RecordingError(
            f"the state meets a value of type {type(x).__name__}; use real numbers"
        )
    return int(x) if isinstance(x, bool) else x


def elementwise(function: Any, *operands: Any) -> Any:
    """Apply `function` to each entry of broadcast arrays of elements and plain numbers."""
    arrays = np.broadcast_arrays(*(np.asarray(x, object) for x in operands))
    check_size(arrays[0].size)
    result = np.empty(arrays[0].size, object)
    for position, entries in enumerate(zip(*(array.flat for array in arrays), strict=True)):
        entry = function(*entries)
        result[position] = entry.item() if isinstance(entry, np.ndarray | np.generic) else entry
    return result.reshape(arrays[0].shape)[()]


def check_size(count: int) -> None:
    """Refuse so many operations, or so many entries to compute on, if that is past the limit."""
    if count > MAX_OPERATIONS:
        raise RecordingError(
            f"the function passes the limit of {MAX_OPERATIONS:,} operations on single numbers; "
            "look entries up before you compute on them, or leave out what is far away"
        )


def constant_of(values: np.ndarray) -> Constant:
    """Return a copy of `values` as they are now, one for all arrays of equal content."""
    values = np.array(values, float, order="C")
    key = hashlib.sha1(values.data, usedforsecurity=False).digest()
    return _constants.setdefault(key, Constant(values))


def _where(condition: Any, first: Any, second: Any) -> Any:
    if not isinstance(condition, Element):
        return first if condition else second
    condition = condition if condition.is_truth else condition != 0
    if is_truth(first) and is_truth(second):
        return (condition & first) | (~condition & second)
    return condition.tracer.add("where", [condition, as_number(first), as_number(second)])


class Tracer:
    """Collects operations."""

    def __init__(self) -> None:
        self._operations: list[Operation] = []

    def add(
        self, name: str, operands: Sequence[Any] = (), detail: Any = None, is_truth: bool = False
    ) -> Element:
        check_size(len(self._operations))
        self._operations.append(Operation(name, tuple(map(self._operand, operands)), detail))
        result = Element(self, Slot(len(self._operations) - 1), is_truth)
        if name in _KEEPING_WHOLE:
            result.is_whole = all(getattr(x, "is_whole", type(x) is int) for x in operands)
        return result

    def finish(self, results: Sequence[Any]) -> "Trace":
        """Return the trace of these results. Each follows what it needs, and nothing else stays."""
        check_unused()
        results = [self._operand(as_number(result)) for result in results]
        order: dict[Slot, Slot] = {}
        stack = [result for result in reversed(results) if isinstance(result, Slot)]
        while stack:
            operands = self._operations[stack[-1].position].operands
            missing = [x for x in operands if isinstance(x, Slot) and x not in order]
            stack += reversed(missing)
            if not missing:
                order.setdefault(stack.pop(), Slot(len(order)))

        def renumber(operands: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(order[x] if isinstance(x, Slot) else x for x in operands)

        kept = (self._operations[slot.position] for slot in order)
        return Trace([x._replace(operands=renumber(x.operands)) for x in kept], renumber(results))

    def _operand(self, x: Any) -> Any:
        if not isinstance(x, Element):
            return x.item() if isinstance(x, np.generic) else x
        if x.tracer is not self:
            raise RecordingError("a value is kept from one call to the next")
        return x.slot


class Trace:
    """Operations and results. Calling it replays them, on arrays, recorded values or duals."""

    def __init__(self, operations: Sequence[Operation], results: Sequence[Any]) -> None:
        self.operations, self.results = operations, results
        last_use = {x: at for at, op in enumerate(operations) for x in op.operands}
        self._spent: list[list[int]] = [[] for _ in operations]  # so that arrays are freed early
        for x in last_use.keys() - set(results):
            if isinstance(x, Slot):
                self._spent[last_use[x]].append(x.position)

    def inputs_read(self) -> set[tuple[int, int]]:
        return {op.detail for op in self.operations if op.name == "input"}

    def last_operations(self) -> list[Operation | None]:
        """Return the operation that gives each result, or None for a plain number."""
        return [self.operations[x.position] if isinstance(x, Slot) else None for x in self.results]

    def __call__(
        self, vectors: Sequence[Vector], k: Component, values: Mapping[str, Any]
    ) -> Vector:
        """Return the results. `values` has each parameter's `Array`, or its object."""
        single = _as_is if current_graph() else _single
        found: list[Any] = []
        for (name, operands, detail), spent in zip(self.operations, self._spent, strict=True):
            if name == "input":
                found.append(single(vectors[detail[0]][detail[1]]))
            elif name == "step":
                found.append(single(k))
            else:
                given = [found[x.position] if isinstance(x, Slot) else x for x in operands]
                found.append(_apply(name, given, detail, values))
            for position in spent:
                found[position] = None
        return [found[x.position] if isinstance(x, Slot) else x for x in self.results]

    def check_steps(self, last: int) -> None:
        """Raise an error if an index that follows from p.k alone leaves its array by then."""
        known: dict[Slot, Any] = {}
        for position, (name, operands, detail) in enumerate(self.operations):
            given: list[Any] = [known.get(x) if isinstance(x, Slot) else x for x in operands]
            if name == "step":
                known[Slot(position)] = np.arange(last + 1.0)
            elif name in ("input", "read", "product", "call") or any(x is None for x in given):
                continue
            elif name != "index":
                with np.errstate(all="ignore"):
                    known[Slot(position)] = _apply(name, given, detail, {})
            elif (outside := (given[0] >= detail[0]) | (given[0] < -detail[0])).any():
                step = int(np.argmax(outside))
                raise ValueError(
                    f"{detail[1]}the index {given[0][step]:g} at p.k = {step} is outside an axis "
                    f"of length {detail[0]}. Here p.k runs from 0 to {last}: lengthen the array."
                )


def _as_is(x: Component) -> Component:
    return x


def _single(x: Any) -> Any:
    """Keep NumPy from making 64-bit numbers of plain ones."""
    return np.float32(x) if type(x) in (int, float) else x


def _apply(name: str, operands: list[Any], detail: Any, values: Mapping[str, Any]) -> Any:
    match name:
        case "where":
            return select(*operands)
        case "index":  # It counts from the end if negative. Beyond that it stops at the edge.
            index, length = split(operands[0])[0], detail[0]
            index = select(index < 0, index + length, index)
            return select(index > 0, np.minimum(index, length - 1), 0)
        case "read":
            array = _array(detail, operands, values)
            return array.load(zip(operands, detail.strides, strict=True))
        case "product":
            view, rows = detail
            return DenseMatrix(_array(view, operands, values), rows, view.strides).times(operands)
        case "call":
            target, method = detail
            return getattr(values[target] if isinstance(target, str) else target, method)(*operands)
        case "item":
            return operands[0][detail]
    constant = operands[-1] if name == "divide" else 0 if name == "multiply" else None
    graph = next((x.graph for x in operands if isinstance(x, Value)), None)
    if graph and isinstance(constant, Real):  # No shortcuts: 0·∞ is NaN, and x / 0.1 is not 10·x.
        operands = [
            graph.convert(x) if isinstance(x, Real) and x == constant else x for x in operands
        ]
    return getattr(np, name)(*operands)


def _array(view: View, operands: Sequence[Any], values: Mapping[str, Any]) -> Array:
    if isinstance(view.source, str):
        return values[view.source].after(view.offset)
    plain = (split(x)[0] for x in operands)
    other: Any = next((x for x in plain if not isinstance(x, Real)), np.float32(0))
    graph = current_graph()
    return view.source.beside(graph.convert(0) if graph else other).after(view.offset)
