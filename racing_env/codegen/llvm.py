"""Prints a program as LLVM IR on explicit vectors.

Nothing is left to an auto-vectoriser: each operation acts on all lanes by construction.
"""

import re
from typing import Any

import numpy as np

from racing_env.codegen.graph import BOOL, UINT, Node
from racing_env.codegen.program import Program, Store

#: Every compiled function is `void run(i64 count, ptr constants, ptr × MAX_BUFFERS)`.
MAX_BUFFERS = 6

# F, B and U are vectors of floats, booleans and 32-bit integers; W is integers as wide as F.
_TEMPLATES = {
    "add": "{r} = fadd contract {F} {0}, {1}",
    "subtract": "{r} = fsub contract {F} {0}, {1}",
    "multiply": "{r} = fmul contract {F} {0}, {1}",
    "divide": "{r} = fdiv {F} {0}, {1}",
    "maximum": "{r}.c = fcmp ogt {F} {0}, {1}\n{r} = select {B} {r}.c, {F} {0}, {F} {1}",
    "minimum": "{r}.c = fcmp olt {F} {0}, {1}\n{r} = select {B} {r}.c, {F} {0}, {F} {1}",
    "negative": "{r} = fneg contract {F} {0}",
    "absolute": "{r} = call {F} @llvm.fabs.{v}({F} {0})",
    "sqrt": "{r} = call {F} @llvm.sqrt.{v}({F} {0})",
    "rsqrt": "{r}.s = call fast {F} @llvm.sqrt.{v}({F} {0})\n"
    "{r} = fdiv fast {F} splat ({f} 1.0), {r}.s",
    "floor": "{r} = call {F} @llvm.floor.{v}({F} {0})",
    "rint": "{r} = call {F} @llvm.rint.{v}({F} {0})",
    "exponent": "{r}.b = bitcast {F} {0} to {W}\n"
    "{r}.e = lshr {W} {r}.b, splat ({w} {mantissa})\n"
    "{r}.u = sub {W} {r}.e, splat ({w} {bias})\n"
    "{r} = sitofp {W} {r}.u to {F}",
    "power_of_two": "{r}.i = fptosi {F} {0} to {W}\n"
    "{r}.u = freeze {W} {r}.i\n"
    "{r}.e = add {W} {r}.u, splat ({w} {bias})\n"
    "{r}.b = shl {W} {r}.e, splat ({w} {mantissa})\n"
    "{r} = bitcast {W} {r}.b to {F}",
    "gather": "{r}.i = fptosi {F} {0} to {U}\n"
    "{r}.p = getelementptr {f}, ptr %tables, {U} {r}.i\n"
    "{r} = call {F} @llvm.masked.gather.{v}.v{lanes}p0"
    "(<{lanes} x ptr> {r}.p, i32 4, {B} splat (i1 true), {F} zeroinitializer)",
    "less": "{r} = fcmp olt {F} {0}, {1}",
    "less_equal": "{r} = fcmp ole {F} {0}, {1}",
    "equal": "{r} = fcmp oeq {F} {0}, {1}",
    "logical_and": "{r} = and {B} {0}, {1}",
    "logical_or": "{r} = or {B} {0}, {1}",
    "logical_not": "{r} = xor {B} {0}, splat (i1 true)",
    "where": "{r} = select {B} {0}, {F} {1}, {F} {2}",
    "uint_add": "{r} = add {U} {0}, {1}",
    "uint_multiply": "{r} = mul {U} {0}, {1}",
    "uint_bitwise_xor": "{r} = xor {U} {0}, {1}",
    "uint_right_shift": "{r} = lshr {U} {0}, {1}",
    "to_uint": "{r} = fptosi {F} {0} to {U}",
    "to_float": "{r} = sitofp {U} {0} to {F}",
    "offset": "{r} = getelementptr inbounds {f}, ptr %{0}, i64 {1}",
    "load": "{r} = load {F}, ptr {r}.p, align 4",
    "broadcast": "{r}.s = load {f}, ptr {r}.p, align 4\n"
    "{r}.v = insertelement {F} poison, {f} {r}.s, i32 0\n"
    "{r} = shufflevector {F} {r}.v, {F} poison, {U} zeroinitializer",
    "store": "store {F} {0}, ptr {r}.p, align 4",
}

# Without the realignment, every spilled vector would straddle two cache lines.
_FUNCTION = """\
{declarations}
define void @run(i64 %count, ptr noalias %constants, {arguments}) nounwind #0 {{
entry:
  %tables = getelementptr {f}, ptr %constants, i64 {table_start}
  {prologue}
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next, %loop]
  {body}
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %loop, label %done
done:
  ret void
}}
attributes #0 = {{ alignstack=64 "stackrealign" "prefer-vector-width"="512" \
"min-legal-vector-width"="512" "reciprocal-estimates"="vec-sqrtf,!vec-divf" }}
"""


def print_llvm(program: Program, dtype: Any, lanes: int) -> str:
    """Return a module whose function `run` applies `program` to `lanes` numbers at a time.

    Work that is the same in each pass goes before the loop, and the module is meant to be compiled
    as it stands. LLVM's optimiser would also move parameters and sums into registers, of which
    there are far too few, and the spilling costs more than it saves.
    """
    prologue, body = _Block("before", program, dtype, lanes), _Block("in", program, dtype, lanes)
    for slot, (name, buffer) in enumerate(program.buffers.items()):
        stride = buffer.stepping * buffer.rows * (1 if buffer.shared else lanes)
        prologue.emit("offset", f"%before.{name}", f"b{slot}", 0)
        body.lines.append(f"%stride.{name} = mul i64 %i, {stride}")
        body.emit("offset", f"%in.{name}", f"b{slot}", f"%stride.{name}")
    steady = program.steady()
    for step in program.schedule():
        if isinstance(step, Store):
            body.store(step)
        elif step[0] not in steady:
            body.value(step[0])
        elif step[1].operands:
            body.values[step[0]] = prologue.value(step[0])
    return _FUNCTION.format(
        declarations=_declarations("\n".join(prologue.lines + body.lines)),
        arguments=", ".join(f"ptr noalias %b{slot}" for slot in range(MAX_BUFFERS)),
        table_start=program.table_start,
        prologue="\n  ".join(prologue.lines),
        body="\n  ".join(body.lines),
        f=body.types["f"],
    )


class _Block:
    """A run of instructions, and the names of the values that it has at hand."""

    def __init__(self, label: str, program: Program, dtype: Any, lanes: int) -> None:
        self.label, self.program, self.dtype, self.lanes = label, program, dtype, lanes
        self.lines: list[str] = []
        self.values: dict[int, str] = {}
        info = np.finfo(dtype)
        f, w = "float" if info.bits == 32 else "double", f"i{info.bits}"
        self.types: dict[str, Any] = {"f": f, "w": w, "v": f"v{lanes}f{info.bits}", "lanes": lanes}
        self.types |= {"mantissa": info.nmant, "bias": info.maxexp - 1}
        for letter, element in {"F": f, "W": w, "B": "i1", "U": "i32"}.items():
            self.types[letter] = f"<{lanes} x {element}>"

    def emit(self, template: str, result: str, *arguments: object) -> None:
        self.lines += _TEMPLATES[template].format(*arguments, r=result, **self.types).splitlines()

    def value(self, index: int) -> str:
        """Return a node's name, computing it first if need be."""
        if index in self.values:
            return self.values[index]
        node, result = self.program.graph.nodes[index], f"%{self.label}.{index}"
        if node.operation == "literal":
            return _literal(node, self.types["f"], self.dtype)
        if node.operation == "parameter":
            self.emit("offset", f"{result}.p", "constants", node.detail)
            self.emit("broadcast", result)
        elif node.operation == "input":
            self._locate(result, *node.detail)
            shared = self.program.buffers[node.detail[0]].shared
            self.emit("broadcast" if shared else "load", result)
        else:
            self.emit(node.operation, result, *map(self.value, node.operands))
        self.values[index] = result
        return result

    def store(self, store: Store) -> None:
        target = f"%out.{store.buffer}.{store.row}"
        self._locate(target, store.buffer, store.row)
        self.emit("store", target, self.value(store.source))

    def _locate(self, result: str, buffer: str, row: int) -> None:
        width = 1 if self.program.buffers[buffer].shared else self.lanes
        self.emit("offset", f"{result}.p", f"{self.label}.{buffer}", row * width)


def _literal(node: Node, float_type: str, dtype: Any) -> str:
    value = float(node.detail)
    if node.kind == BOOL:
        return f"splat (i1 {int(value != 0)})"
    if node.kind == UINT:
        return f"splat (i32 {int(value)})"
    # LLVM takes a float as the bits of the double that equals it.
    bits = np.array(value, dtype).astype(np.float64).view(np.uint64)
    return f"splat ({float_type} 0x{int(bits):016X})"


def _declarations(body: str) -> str:
    """Declare each intrinsic that `body` calls, with the types of its arguments there."""
    declared = {}
    for result, name, arguments in re.findall(r"call (?:fast )?(<.*?>) (@[\w.]+)\((.*)\)", body):
        types = re.findall(r"(?:^|, )(<.*?>|i32)", arguments)
        declared[name] = f"declare {result} {name}({', '.join(types)})"
    return "\n".join(declared.values())
