"""Records what a function does to its arguments as primitive operations, nested in loops."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum, auto
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.approximations import APPROXIMATIONS, Literal
from racing_env.compiler.ir.symbol import RecordingError, Symbol

FLOAT, BOOL, UINT = "float", "bool", "uint"
#: A longer program would take minutes to compile.
MAX_NODES = 300_000

#: Each primitive's operand kinds and, last, its result's. The printers have one line for each.
PRIMITIVES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["add", "subtract", "multiply", "divide", "maximum", "minimum"], (FLOAT,) * 3),
    **dict.fromkeys(["negative", "absolute", "sqrt", "rsqrt", "floor", "rint"], (FLOAT,) * 2),
    "copysign": (FLOAT,) * 3,
    "fused_multiply_add": (FLOAT,) * 4,
    "exponent": (FLOAT, FLOAT),  # ⌊log₂ x⌋
    "power_of_two": (FLOAT, FLOAT),  # 2 to a whole power
    **dict.fromkeys(["less", "less_equal", "equal"], (FLOAT, FLOAT, BOOL)),
    **dict.fromkeys(["logical_and", "logical_or"], (BOOL,) * 3),
    "logical_not": (BOOL, BOOL),
    "where": (BOOL, FLOAT, FLOAT, FLOAT),
    **dict.fromkeys(["uint_add", "uint_multiply", "uint_bitwise_xor"], (UINT,) * 3),
    "uint_right_shift": (UINT,) * 3,
    "to_uint": (FLOAT, UINT),  # both conversions hold for 0 ≤ x < 2³¹
    "to_float": (UINT, FLOAT),
}


class Node(NamedTuple):
    """A primitive on earlier nodes, or one of the operations below.

    | operation | operands | detail |
    |---|---|---|
    | literal | | the number as text |
    | argument | | its name: "piece", "pieces" or "iteration" |
    | loop | the count | the `Loop` |
    | counter, active | | the `Loop`; a lane past its count is not active |
    | across | a value in each lane | "add" or "minimum", and the `Loop` whose lanes to combine |
    | load | two parts of an address | a `Place` |
    | store | the same, and a value | a `Place` |
    | accumulate | the same; the value is summed over the lanes | a `Place` |
    | append | the same, and whether each lane's value is kept | a `Place` |
    """

    operation: str
    kind: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Space(Enum):
    """Where a `Storage` lies."""

    BUFFER = auto()  # given by the caller, and common to all lanes
    INPUT = auto()  # the same, and never written, so that its loads can move out of loops
    ROWS = auto()  # given by the caller, with a number for each lane in each entry
    LOCAL = auto()  # each lane's own, of a fixed size
    POINTS = auto()  # each lane's own, with an entry for each trip of a nested parallel loop


@dataclass(eq=False)
class Storage:
    """A row of floats. An input that brings its `data` needs nothing from the caller."""

    space: Space
    name: str = ""
    size: int = 1
    data: Any = None


class Place(NamedTuple):
    """The fixed part of an address."""

    storage: Storage
    offset: int


@dataclass(eq=False)
class Loop:
    """A loop's nodes, in order. A whole program is a loop of depth 0.

    Attributes:
        depth: how many loops enclose its body.
        parallel: whether its trips may run in any order.
        level: how many parallel loops enclose its body.
    """

    depth: int = 0
    parallel: bool = False
    level: int = 0
    body: list[int] = field(default_factory=list)


_recording: ContextVar["Graph | None"] = ContextVar("recording", default=None)


def current_graph() -> "Graph | None":
    """Return the graph that is being recorded, if any."""
    return _recording.get()


class Graph:
    """The operations recorded so far, each of them once, and outside as many loops as can be.

    Python ints are part of the code. Floats are constants that are read at run time, one for each
    use, so that changing one does not recompile, unless an exact 0 or 1 makes work vanish.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.open_loops = [Loop()]
        self._depths: list[int] = []
        self._indices: dict[Node, int] = {}
        self._constants = Storage(Space.INPUT, "constants", data=[])
        self._tables: dict[int, Storage] = {}

    @contextmanager
    def recording(self) -> Iterator[None]:
        token = _recording.set(self)
        try:
            yield
        finally:
            _recording.reset(token)

    def add(self, node: Node) -> "Value":
        """Record a node whose value depends on its operands alone."""
        index = self._indices.get(node)
        if index is None:
            depth = max((self._depths[operand] for operand in node.operands), default=0)
            index = self._indices[node] = self._place(node, depth)
        return Value(self, index)

    def add_here(self, node: Node) -> "Value":
        """Record a node that must keep its place in the innermost open loop."""
        return Value(self, self._place(node, len(self.open_loops) - 1))

    def convert(self, operand: Any, kind: str = FLOAT) -> "Value":
        """Return a recorded value or a plain number as a value of the given kind."""
        if isinstance(operand, Value):
            if operand.kind == kind:
                return operand
            if UINT in (kind, operand.kind):
                raise RecordingError("integers and floats are mixed")
            return operand != 0 if kind == BOOL else operand.apply("where", operand, 1, 0)
        if isinstance(operand, np.ndarray | np.generic) and operand.ndim == 0:
            operand = operand.item()
        if not isinstance(operand, Real):
            raise RecordingError(
                f"the state meets a value of type {type(operand).__name__}; "
                "work on its components one by one, with plain numbers"
            )
        if kind != FLOAT or isinstance(operand, Integral | Literal):
            return self.add(Node("literal", kind, detail=repr(float(operand))))
        self._constants.data.append(float(operand))
        zero, place = self.convert(0, UINT), Place(self._constants, len(self._constants.data) - 1)
        return self.add(Node("load", FLOAT, (zero.index, zero.index), place))

    def storage_of(self, table: np.ndarray) -> Storage:
        """Return the input that holds `table`."""
        fresh = Storage(Space.INPUT, f"table{len(self._tables)}", data=table)
        return self._tables.setdefault(id(table), fresh)

    def _place(self, node: Node, depth: int) -> int:
        if len(self.nodes) >= MAX_NODES:
            raise RecordingError(
                f"the planning step takes more than the limit of {MAX_NODES:,} operations to "
                "compile; use fewer states or constraints, a controller without a belief, or "
                "compiled=False"
            )
        self.open_loops[depth].body.append(len(self.nodes))
        self.nodes.append(node)
        self._depths.append(depth)
        return len(self.nodes) - 1


def is_exactly(operand: Any, number: int) -> bool:
    """Tell whether `operand` is a plain number equal to `number`."""
    return isinstance(operand, int | float) and operand == number


def _shortcut(name: str, x: Any, y: Any) -> Any:
    """Return the result of a binary operation where it takes less work, else None."""
    if name == "multiply" and (is_exactly(x, 0) or is_exactly(y, 0)):
        return 0
    if (name == "add" and is_exactly(x, 0)) or (name == "multiply" and is_exactly(x, 1)):
        return y
    if is_exactly(y, 1 if name in ("multiply", "divide") else 0):
        return x
    if name == "divide" and isinstance(y, Real) and y != 0:
        inverse = 1 / float(y)
        return x * (Literal(inverse) if isinstance(y, Integral | Literal) else inverse)
    return None


class Value(Symbol):
    """One node of a graph. NumPy's functions on it record further nodes."""

    def __init__(self, graph: Graph, index: int) -> None:
        self.graph, self.index = graph, index

    @property
    def kind(self) -> str:
        return self.graph.nodes[self.index].kind

    def astype(self, dtype: Any) -> "Value":
        node = self.graph.nodes[self.index]
        if np.dtype(dtype) == np.uint32:
            if node.operation == "to_float":  # of a counter
                return Value(self.graph, node.operands[0])
            return self.apply("to_uint", self)
        if np.dtype(dtype).kind != "f":
            raise RecordingError(f"the state is converted to {np.dtype(dtype)}; use np.floor")
        return self.apply("to_float", self) if self.kind == UINT else self.graph.convert(self)

    def _dispatch(self, name: str, operands: Any, options: dict[str, Any]) -> Any:
        if any(isinstance(x, Symbol) and not isinstance(x, Value) for x in operands):
            return NotImplemented  # A dual number holds values, so it goes first.
        return super()._dispatch(name, operands, options)

    def apply(self, name: str, *operands: Any) -> Any:
        if name == "power" and isinstance(base := operands[0], Symbol) and type(base) is not Value:
            return base.apply(name, *operands)  # a dual number
        if name in APPROXIMATIONS:
            return APPROXIMATIONS[name](*map(self.graph.convert, operands))
        if self.kind == UINT and name != "to_float":
            name = f"uint_{name}"
        if name not in PRIMITIVES or len(operands) != len(PRIMITIVES[name]) - 1:
            raise RecordingError(f"np.{name} has no compiled form")
        if name in ("add", "subtract", "multiply", "divide", "uint_add", "uint_multiply"):
            result = _shortcut(name.removeprefix("uint_"), *operands)
            if result is not None:
                return result
        if name == "where" and operands[1] is operands[2]:
            return operands[1]
        if name in ("maximum", "minimum"):
            # The primitive returns its second operand if either is NaN, as the hardware does.
            # NumPy passes any NaN on, which is free when the first operand is a plain number.
            first, second = sorted(operands, key=lambda operand: isinstance(operand, Value))
            result = self.record(name, first, second)
            if isinstance(first, Value):
                return np.where(np.equal(first, first), result, first)
            return result if first == first else first
        return self.record(name, *operands)

    def record(self, name: str, *operands: Any) -> "Value":
        """Record a primitive as it is, with no shortcut and no care for NaN."""
        *kinds, result = PRIMITIVES[name]
        values = map(self.graph.convert, operands, kinds)
        return self.graph.add(Node(name, result, tuple(value.index for value in values)))
