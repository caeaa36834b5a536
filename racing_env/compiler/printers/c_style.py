"""Prints the statements of a program in the syntax that C and its relatives share.

As it stands, it runs every loop in order, on one lane. A target prints the function around the
statements, completes the templates, and overrides what it does in parallel.
"""

import re
from collections.abc import Mapping

import numpy as np

from racing_env.compiler.ir.graph import BOOL, FLOAT, UINT, Loop, Node, Space
from racing_env.compiler.ir.program import Program
from racing_env.compiler.printers.base import Printer

TYPES = {FLOAT: "float", BOOL: "bool", UINT: "unsigned"}
#: An expression for each primitive, in single precision. A target adds those that depend on it:
#: "rsqrt", "exponent", "power_of_two", "to_uint", and "from_bits" for a float that is not finite.
TEMPLATES = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "fused_multiply_add": "fmaf({0}, {1}, {2})",
    "maximum": "{0} > {1} ? {0} : {1}",  # fmaxf would drop a NaN.
    "minimum": "{0} < {1} ? {0} : {1}",
    "negative": "-{0}",
    "absolute": "fabsf({0})",
    "copysign": "copysignf({0}, {1})",
    "sqrt": "sqrtf({0})",
    "floor": "floorf({0})",
    "rint": "rintf({0})",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "equal": "{0} == {1}",
    "logical_and": "{0} && {1}",
    "logical_or": "{0} || {1}",
    "logical_not": "!{0}",
    "where": "{0} ? {1} : {2}",
    "uint_add": "{0} + {1}",
    "uint_multiply": "{0} * {1}",
    "uint_bitwise_xor": "{0} ^ {1}",
    "uint_right_shift": "{0} >> {1}",
    "to_float": "(float)(int){0}",
}


class CStylePrinter(Printer):
    """Node i is the constant `vi`. The target declares `arrays` of the caller, and `scratch`.

    Attributes:
        arrays: the name of each storage, other than the points, which lie in `scratch`.
        counters: the name of each loop's counter.
    """

    templates: Mapping[str, str] = TEMPLATES

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.counters = {loop: f"i{number}" for number, loop in enumerate(program.bodies)}
        self.arrays = {
            storage: f"m{number}_{re.sub(r'[^a-zA-Z0-9]', '_', storage.name)}"
            for number, storage in enumerate(program.external)
        }
        for number, storage in enumerate(program.storages):
            if storage.space is Space.LOCAL:
                self.arrays[storage] = f"own{number}"
                self.write(f"float own{number}[{storage.size}];")

    def write(self, *lines: str, indent: int = 0) -> None:
        """Add lines to the open loop's body, or `indent` levels further in."""
        self.lines += ["  " * (self.open_loop.depth + 1 + indent) + line for line in lines]

    # Statements

    def define(self, index: int) -> None:
        node = self.nodes[index]
        self.write(f"const {TYPES[node.kind]} v{index} = {self.expression(node)};")

    def loop(self, node: Node) -> None:
        i = self.counters[node.detail]
        self.for_loop(node.detail, f"int {i} = 0; {i} < (int)v{node.operands[0]}; ++{i}")

    def for_loop(self, loop: Loop, head: str, *opening: str) -> None:
        """Print `for (head)` around the `opening` lines and the loop's body."""
        self.write(f"for ({head}) {{")
        self.write(*opening, indent=1)
        self.body(loop)
        self.write("}")

    def store(self, node: Node) -> None:
        self.write(f"{self.place(node)} = v{node.operands[2]};")

    def accumulate(self, node: Node) -> None:
        self.write(f"{self.place(node)} += v{node.operands[2]};")

    def append(self, node: Node) -> None:
        self.write(f"if (v{node.operands[3]}) {self.place(node)} = v{node.operands[2]};")

    # Expressions

    def expression(self, node: Node) -> str:
        match node.operation:
            case "literal":
                return self.literal(node)
            case "load":
                return self.place(node)
            case "argument":
                return node.detail
            case "counter":
                return self.counters[node.detail]
            case "active":
                return "true"
            case "across":
                return f"v{node.operands[0]}"
        return self.templates[node.operation].format(*(f"v{i}" for i in node.operands))

    def place(self, node: Node) -> str:
        """Return the entry that a node reads or writes."""
        storage, offset = node.detail
        parts = [f"v{i}" for i in node.operands[:2] if self.nodes[i].operation != "literal"]
        # Unsigned sums wrap round, which serves for a negative stride too.
        index = f"(int)({' + '.join([*parts, str(offset)])})"
        if storage.space is Space.POINTS:
            return f"scratch[{index} * {len(self.point_rows)} + {self.point_rows[storage]}]"
        return f"{self.arrays[storage]}[{index}]"

    def literal(self, node: Node) -> str:
        value = float(node.detail)
        if node.kind == BOOL:
            return "true" if value else "false"
        if node.kind == UINT:
            return f"{int(value) % 2**32}u"
        with np.errstate(over="ignore"):
            single = np.float32(value)
        if np.isfinite(single):
            return f"{single!s}f"
        return self.templates["from_bits"].format(f"{int(single.view(np.uint32)):#x}u")
