"""Prints a program as a CUDA C++ device function, in which one thread is one lane."""

import numpy as np

from racing_env.codegen.graph import BOOL, FLOAT, UINT, Node
from racing_env.codegen.program import Program, Store

_TYPES = {FLOAT: "float", BOOL: "bool", UINT: "unsigned"}

# Only what NVRTC knows without a header, and nothing in double precision.
_TEMPLATES = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "maximum": "{0} > {1} ? {0} : {1}",  # fmaxf would drop a NaN.
    "minimum": "{0} < {1} ? {0} : {1}",
    "negative": "-{0}",
    "absolute": "fabsf({0})",
    "sqrt": "sqrtf({0})",
    "rsqrt": "rsqrtf({0})",
    "floor": "floorf({0})",
    "rint": "rintf({0})",
    "exponent": "float(int(__float_as_uint({0}) >> 23) - 127)",
    "power_of_two": "__uint_as_float((unsigned(__float2int_rz({0})) + 127u) << 23)",
    "gather": "constants[{tables} + __float2int_rz({0})]",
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
    "to_uint": "unsigned(__float2int_rz({0}))",
    "to_float": "float(int({0}))",
}

_NAMESPACE = """\
namespace {name} {{
namespace rows {{ constexpr int {rows}; }}
template <typename Buffers>
__device__ __forceinline__ void run(const float* constants, Buffers& at) {{
  {body}
}}
}}
"""


def print_cuda(program: Program, name: str) -> str:
    """Return the namespace `name`, whose function `run(constants, at)` applies `program` once.

    `at` is any struct with an array or a pointer for each buffer, under the buffer's name, and
    `rows::<buffer>` is that buffer's length. Arrays are indexed by constants alone, so they can
    live in registers. Moving on through a stepping buffer is left to the caller.
    """
    lines = []
    for step in program.schedule():
        if isinstance(step, Store):
            lines.append(f"at.{step.buffer}[{step.row}] = v{step.source};")
        else:
            index, node = step
            lines.append(f"const {_TYPES[node.kind]} v{index} = {_expression(node, program)};")
    rows = ", ".join(f"{label} = {buffer.rows}" for label, buffer in program.buffers.items())
    return _NAMESPACE.format(name=name, rows=rows, body="\n  ".join(lines))


def print_float(value: float) -> str:
    """Return an expression for the float32 nearest to `value`, which need not be finite."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if np.isfinite(single):
        return f"{single!s}f"
    return f"__uint_as_float({int(single.view(np.uint32)):#x}u)"


def _expression(node: Node, program: Program) -> str:
    if node.operation == "input":
        return "at.{}[{}]".format(*node.detail)
    if node.operation == "parameter":
        return f"constants[{node.detail}]"
    if node.operation == "literal":
        value = float(node.detail)
        if node.kind == BOOL:
            return "true" if value else "false"
        return f"{int(value)}u" if node.kind == UINT else print_float(value)
    operands = (f"v{index}" for index in node.operands)
    return _TEMPLATES[node.operation].format(*operands, tables=program.table_start)
