"""LLVM's instructions for each primitive, on vectors of any length."""

import re
from typing import Any

import numpy as np

from racing_env.compiler.ir.graph import BOOL, FLOAT, UINT, Node

# F, B and U are vectors of floats, booleans and 32-bit integers; W is integers as wide as F.
TEMPLATES = {
    "add": "{r} = fadd contract {F} {0}, {1}",
    "subtract": "{r} = fsub contract {F} {0}, {1}",
    "multiply": "{r} = fmul contract {F} {0}, {1}",
    "divide": "{r} = fdiv {F} {0}, {1}",
    "fused_multiply_add": "{r} = call {F} @llvm.fma.{v}({F} {0}, {F} {1}, {F} {2})",
    "maximum": "{r}.c = fcmp ogt {F} {0}, {1}\n{r} = select {B} {r}.c, {F} {0}, {F} {1}",
    "minimum": "{r}.c = fcmp olt {F} {0}, {1}\n{r} = select {B} {r}.c, {F} {0}, {F} {1}",
    "negative": "{r} = fneg contract {F} {0}",
    "absolute": "{r} = call {F} @llvm.fabs.{v}({F} {0})",
    "copysign": "{r} = call {F} @llvm.copysign.{v}({F} {0}, {F} {1})",
    "sqrt": "{r} = call {F} @llvm.sqrt.{v}({F} {0})",
    "rsqrt": "{r}.s = call fast {F} @llvm.sqrt.{v}({F} {0})\n"
    "{r} = fdiv fast {F} splat ({f} 1.0), {r}.s",
    # For aarch64, LLVM 22 aborts on the above with a vector of one float.
    "single_rsqrt": "{r}.x = extractelement {F} {0}, i32 0\n"
    "{r}.s = call fast {f} @llvm.sqrt.{scalar}({f} {r}.x)\n"
    "{r}.y = fdiv fast {f} 1.0, {r}.s\n"
    "{r} = insertelement {F} poison, {f} {r}.y, i32 0",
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
    # Memory, from the pointer {0} on, in the lanes of the mask {1}.
    "masked_load": "{r} = call {F} @llvm.masked.load.{v}.p0"
    "(ptr {0}, i32 4, {B} {1}, {F} zeroinitializer)",
    "masked_store": "call void @llvm.masked.store.{v}.p0({F} {2}, ptr {0}, i32 4, {B} {1})",
    "gather": "{r}.p = getelementptr {f}, ptr {0}, {U} {2}\n"
    "{r} = call {F} @llvm.masked.gather.{v}.v{lanes}p0"
    "(<{lanes} x ptr> {r}.p, i32 4, {B} {1}, {F} zeroinitializer)",
}
#: A loop over the bits that are set in `chosen`. Each lane's value goes `place` past `pointer`.
STORE_BY_LANE = """\
br label {r}.entry
{label}.entry:
{r}.any = icmp ne {bits} {chosen}, 0
br i1 {r}.any, label {r}.next, label {r}.end
{label}.next:
{r}.left = phi {bits} [{chosen}, {r}.entry], [{r}.rest, {r}.next]
{r}.count = phi i32 [0, {r}.entry], [{r}.counted, {r}.next]
{r}.lane = call {bits} @llvm.cttz.{bits}({bits} {r}.left, i1 true)
{r}.from = getelementptr {f}, ptr {values}, {bits} {r}.lane
{r}.place = getelementptr i32, ptr {places}, {bits} {r}.lane
{r}.value = load {f}, ptr {r}.from
{r}.distance = {place}
{r}.to = getelementptr {f}, ptr {pointer}, i32 {r}.distance
store {f} {r}.value, ptr {r}.to
{r}.counted = add i32 {r}.count, 1
{r}.less = sub {bits} {r}.left, 1
{r}.rest = and {bits} {r}.left, {r}.less
{r}.more = icmp ne {bits} {r}.rest, 0
br i1 {r}.more, label {r}.next, label {r}.end
{label}.end:"""


def type_names(dtype: Any, lanes: int) -> dict[str, Any]:
    """Return what the templates' fields stand for, and each kind's vector type."""
    info = np.finfo(dtype)
    f, w = "float" if info.bits == 32 else "double", f"i{info.bits}"
    names: dict[str, Any] = {"f": f, "w": w, "v": f"v{lanes}f{info.bits}", "lanes": lanes}
    names |= {"scalar": f"f{info.bits}", "mantissa": info.nmant, "bias": info.maxexp - 1}
    for letter, element in {"F": f, "W": w, "B": "i1", "U": "i32"}.items():
        names[letter] = f"<{lanes} x {element}>"
    return names | {FLOAT: names["F"], BOOL: names["B"], UINT: names["U"]}


def literal(node: Node, dtype: Any) -> str:
    """Return a literal as a vector of any length."""
    value = float(node.detail)
    if node.kind == BOOL:
        return f"splat (i1 {int(value != 0)})"
    if node.kind == UINT:
        return f"splat (i32 {int(value)})"
    with np.errstate(over="ignore"):  # LLVM takes a float as the bits of the double that equals it.
        bits = np.array(value).astype(dtype).astype(np.float64).view(np.uint64)
    return f"splat ({'float' if np.dtype(dtype).itemsize == 4 else 'double'} 0x{int(bits):016X})"


def declarations(body: str) -> str:
    """Declare each intrinsic that `body` calls, with the types of its arguments there."""
    calls = re.findall(r"call (?:fast )?(<.*?>|\w+) (@[\w.]+)\((.*)\)", body)
    return "\n".join(
        f"declare {result} {name}({', '.join(re.findall(_ARGUMENT_TYPE, arguments))})"
        for name, (result, _, arguments) in {call[1]: call for call in calls}.items()
    )


_ARGUMENT_TYPE = r"(?:^|, )(<.*?>|\w+)"
