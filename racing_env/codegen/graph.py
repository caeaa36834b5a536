"""Records what a function does to its arguments as a list of primitive operations."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from racing_env.codegen.approximations import APPROXIMATIONS, Literal
from racing_env.codegen.symbol import RecordingError, Symbol

FLOAT, BOOL, UINT = "float", "bool", "uint"

#: Each primitive's operand kinds and, last, its result's. The printers have one line for each.
PRIMITIVES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["add", "subtract", "multiply", "divide", "maximum", "minimum"], (FLOAT,) * 3),
    **dict.fromkeys(["negative", "absolute", "sqrt", "rsqrt", "floor", "rint"], (FLOAT,) * 2),
    "exponent": (FLOAT, FLOAT),  # ⌊log₂ x⌋
    "power_of_two": (FLOAT, FLOAT),  # 2 to a whole power
    "gather": (FLOAT, FLOAT),  # the entry of the tables at ⌊x⌋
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
    """A primitive on earlier nodes, or a leaf: an `input`, a `literal` or a `parameter`."""

    operation: str
    kind: str
    operands: tuple[int, ...] = ()
    #: A leaf's (buffer, row), its number as text, or its index among the parameters.
    detail: Any = None


class Graph:
    """The operations recorded so far, each of them once.

    Python ints are part of the code. Floats are parameters, one for each use, so that changing a
    setting does not recompile, unless it becomes an exact 0 or 1 that makes work vanish.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.parameters: list[float] = []
        self.tables: list[np.ndarray] = []
        self._indices: dict[Node, int] = {}

    def add(self, node: Node) -> "Value":
        if node not in self._indices:
            self._indices[node] = len(self.nodes)
            self.nodes.append(node)
        return Value(self, self._indices[node])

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
        self.parameters.append(float(operand))
        return self.add(Node("parameter", FLOAT, detail=len(self.parameters) - 1))

    def offset_of(self, table: np.ndarray) -> float:
        """Return where `table` starts when all tables are laid end to end."""
        offset = 0
        for known in self.tables:
            if known is table:
                break
            offset += len(known)
        else:
            self.tables.append(table)
        return float(offset)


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
        if np.dtype(dtype) == np.uint32:
            return self.apply("to_uint", self)
        if np.dtype(dtype).kind != "f":
            raise RecordingError(f"the state is converted to {np.dtype(dtype)}; use np.floor")
        return self.apply("to_float", self) if self.kind == UINT else self.graph.convert(self)

    def _dispatch(self, name: str, operands: Any, options: dict[str, Any]) -> Any:
        if any(isinstance(x, Symbol) and not isinstance(x, Value) for x in operands):
            return NotImplemented  # A dual number holds values, so it goes first.
        return super()._dispatch(name, operands, options)

    def apply(self, name: str, *operands: Any) -> Any:
        if name in APPROXIMATIONS:
            return APPROXIMATIONS[name](*map(self.graph.convert, operands))
        if self.kind == UINT and name != "to_float":
            name = f"uint_{name}"
        if name not in PRIMITIVES or len(operands) != len(PRIMITIVES[name]) - 1:
            raise RecordingError(f"np.{name} has no compiled form")
        if name in ("add", "subtract", "multiply", "divide"):
            result = _shortcut(name, *operands)
            if result is not None:
                return result
        if name in ("maximum", "minimum"):
            # The primitive returns its second operand if either is NaN, as the hardware does.
            # NumPy passes any NaN on, which is free when the first operand is a plain number.
            first, second = sorted(operands, key=lambda operand: isinstance(operand, Value))
            result = self._record(name, first, second)
            return np.where(np.isnan(first), first, result) if isinstance(first, Value) else result
        return self._record(name, *operands)

    def _record(self, name: str, *operands: Any) -> "Value":
        *kinds, result = PRIMITIVES[name]
        values = map(self.graph.convert, operands, kinds)
        return self.graph.add(Node(name, result, tuple(value.index for value in values)))
