"""Each primitive operation and literal as an expression in CUDA C."""

import numpy as np

from racing_env.compiler.ir.graph import BOOL, FLOAT, UINT, Node

TYPES = {FLOAT: "float", BOOL: "bool", UINT: "unsigned"}
COMBINERS = {"add": "Sum()", "minimum": "Least()"}

# Only what NVRTC knows without a header, and nothing in double precision.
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
    "rsqrt": "rsqrtf({0})",
    "floor": "floorf({0})",
    "rint": "rintf({0})",
    "exponent": "float(int(__float_as_uint({0}) >> 23) - 127)",
    "power_of_two": "__uint_as_float((unsigned(__float2int_rz({0})) + 127u) << 23)",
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


def literal(node: Node) -> str:
    """Return a literal's expression. A float need not be finite."""
    value = float(node.detail)
    if node.kind == BOOL:
        return "true" if value else "false"
    if node.kind == UINT:
        return f"{int(value) % 2**32}u"
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if np.isfinite(single):
        return f"{single!s}f"
    return f"__uint_as_float({int(single.view(np.uint32)):#x}u)"
