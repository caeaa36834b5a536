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
    "address": "{r}.p = getelementptr inbounds {f}, ptr %{0}, i64 {1}",
    "load": "{r} = load {F}, ptr {r}.p, align 4",
    "broadcast": "{r}.s = load {f}, ptr {r}.p, align 4\n"
    "{r}.v = insertelement {F} poison, {f} {r}.s, i32 0\n"
    "{r} = shufflevector {F} {r}.v, {F} poison, {U} zeroinitializer",
    "store": "store {F} {0}, ptr {r}.p, align 4",
}

_FUNCTION = """\
{declarations}
define void @run(i64 %count, ptr noalias %constants, {arguments}) nounwind #0 {{
entry:
  %tables = getelementptr {f}, ptr %constants, i64 {table_start}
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
attributes #0 = {{ "prefer-vector-width"="512" "min-legal-vector-width"="512" \
"reciprocal-estimates"="vec-sqrtf,!vec-divf" }}
"""


def print_llvm(program: Program, dtype: Any, lanes: int) -> str:
    """Return a module whose function `run` applies `program` to `lanes` numbers at a time."""
    info = np.finfo(dtype)
    f, w = "float" if info.bits == 32 else "double", f"i{info.bits}"
    names = {"f": f, "w": w, "v": f"v{lanes}f{info.bits}", "lanes": lanes}
    names |= {"mantissa": info.nmant, "bias": info.maxexp - 1}
    for letter, element in {"F": f, "W": w, "B": "i1", "U": "i32"}.items():
        names[letter] = f"<{lanes} x {element}>"
    lines: list[str] = []
    operands: dict[int, str] = {}

    def emit(template: str, result: str, *arguments: object) -> None:
        lines.extend(_TEMPLATES[template].format(*arguments, r=result, **names).splitlines())

    def locate(result: str, buffer: str, row: int) -> None:
        width = 1 if program.buffers[buffer].shared else lanes
        emit("address", result, f"{buffer}.at", row * width)

    for slot, (name, buffer) in enumerate(program.buffers.items()):
        stride = buffer.stepping * buffer.rows * (1 if buffer.shared else lanes)
        lines.append(f"%{name}.offset = mul i64 %i, {stride}")
        lines.append(f"%{name}.at = getelementptr inbounds {f}, ptr %b{slot}, i64 %{name}.offset")
    for step in program.schedule():
        if isinstance(step, Store):
            target = f"%{step.buffer}.{step.row}"
            locate(target, step.buffer, step.row)
            emit("store", target, operands[step.source])
            continue
        index, node = step
        result = operands[index] = f"%v{index}"
        if node.operation == "literal":
            operands[index] = _literal(node, f, dtype)
        elif node.operation == "parameter":
            emit("address", result, "constants", node.detail)
            emit("broadcast", result)
        elif node.operation == "input":
            locate(result, *node.detail)
            emit("broadcast" if program.buffers[node.detail[0]].shared else "load", result)
        else:
            emit(node.operation, result, *(operands[i] for i in node.operands))

    body = "\n  ".join(lines)
    return _FUNCTION.format(
        declarations=_declarations(body),
        arguments=", ".join(f"ptr noalias %b{slot}" for slot in range(MAX_BUFFERS)),
        table_start=program.table_start,
        body=body,
        f=f,
    )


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
