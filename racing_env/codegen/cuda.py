"""Prints a program as a CUDA kernel, in which one thread is one lane.

The grid has `pieces` blocks for each row of the caller's arrays. How a block's threads share the
parallel loops depends on the program:

| program | outermost parallel loop | a parallel loop within it |
|---|---|---|
| not spread | over the block's threads | each thread runs it all |
| spread | over the threads of a row's blocks | there is none |
| spread, and nested | over the warps of a row's blocks | over a warp's lanes |

Whatever is outside those loops, every thread computes alike, and one of them stores.
"""

import re
from importlib import resources

import numpy as np

from racing_env.codegen.graph import BOOL, FLOAT, UINT, Loop, Node, Space, Storage
from racing_env.codegen.program import WRITES, Program

WARP = 32
_TYPES = {FLOAT: "float", BOOL: "bool", UINT: "unsigned"}
_COMBINERS = {"add": "Sum()", "minimum": "Least()"}

# Only what NVRTC knows without a header, and nothing in double precision.
_TEMPLATES = {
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


def prelude() -> str:
    """Return the hand-written functions that must come before any printed kernel."""
    return resources.files(__package__).joinpath("prelude.cu").read_text("ascii")


def print_cuda(program: Program, name: str, threads: int, spread: bool = False) -> str:
    """Return the kernel `name`, for blocks of exactly `threads` threads.

    It takes a pointer and a row's stride for each external storage, then memory for the points
    of each warp, their number, `pieces` and `iteration`.
    """
    parameters, rows = [], []
    for number, storage in enumerate(program.external):
        kind = "float*" if storage in program.written else "const float* __restrict__"
        array = _name_of(storage, number)
        parameters.append(f"{kind} {array}, int stride{number}")
        rows.append(f"  {array} += (long long)(blockIdx.x / pieces) * stride{number};")
    parameters.append("float* points, int num_points, int pieces, int iteration")
    lines = [
        f'extern "C" __global__ void __launch_bounds__({threads}) {name}(',
        ",\n".join(f"    {parameter}" for parameter in parameters) + ") {",
        "  const int piece = blockIdx.x % pieces;",
        *rows,
        *_Printer(program, threads, spread).lines,
        "}",
    ]
    return "\n".join(lines) + "\n"


def works_by_warp(program: Program) -> bool:
    """Tell whether a program lists or accumulates over its lanes, for which a block is one warp."""
    return any(node.operation in ("accumulate", "append") for _, node in program)


def print_float(value: float) -> str:
    """Return an expression for the float32 nearest to `value`, which need not be finite."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if np.isfinite(single):
        return f"{single!s}f"
    return f"__uint_as_float({int(single.view(np.uint32)):#x}u)"


def _name_of(storage: Storage, number: int) -> str:
    return f"m{number}_{re.sub(r'[^a-zA-Z0-9]', '_', storage.name)}"


class _Printer:
    def __init__(self, program: Program, threads: int, spread: bool) -> None:
        self.program, self.threads, self.spread = program, threads, spread
        self.by_warp = spread and program.nests_parallel_loops
        self.in_step = works_by_warp(program)
        self.lines: list[str] = []
        self._arrays = {storage: _name_of(storage, i) for i, storage in enumerate(program.external)}
        self._point_rows: dict[Storage, int] = {}
        self._counters = {loop: f"i{number}" for number, loop in enumerate(program.bodies)}
        for number, storage in enumerate(program.storages):
            if storage.space is Space.LOCAL:
                self._arrays[storage] = f"own{number}"
                self.lines.append(f"  float own{number}[{storage.size}];")
            elif storage.space is Space.POINTS:
                self._point_rows[storage] = len(self._point_rows)
        if self._point_rows:  # as (rows, points), so that a warp's lanes touch adjacent floats
            size = f"{len(self._point_rows)} * num_points"
            self.lines.append(f"  points += (long long)warp_in_grid() * {size};")
        if not spread:
            self.lines.append(f"  __shared__ float of_warp[{threads // WARP}];")
        self._body(program.root)

    def _write(self, loop: Loop, *lines: str) -> None:
        self.lines += ["  " * (loop.depth + 1) + line for line in lines]

    def _body(self, loop: Loop) -> None:
        for index in self.program.bodies[loop]:
            node = self.program.nodes[index]
            if node.operation == "loop":
                self._loop(node, loop)
            elif node.operation in WRITES:
                self._write(loop, *self._statement(node, loop))
            else:
                self._write(loop, f"const {_TYPES[node.kind]} v{index} = {self._expression(node)};")

    def _loop(self, node: Node, outer: Loop) -> None:
        loop, count = node.detail, f"int(v{node.operands[0]})"
        i, first, step = self._counters[loop], "0", "1"
        of_block = loop.parallel and loop.level == 1 and not self.spread
        if of_block:
            first, step = "threadIdx.x", str(self.threads)
        elif loop.parallel and loop.level == 1:
            size = self.threads // WARP if self.by_warp else self.threads
            first = f"piece * {size} + threadIdx.x" + " / WARP" * self.by_warp
            step = f"pieces * {size}"
        elif loop.parallel and loop.level == 2 and self.by_warp:
            first, step = "threadIdx.x % WARP", "WARP"
        shares = of_block and self._writes_shared(loop)
        if shares:
            self._write(outer, "__syncthreads();  // All have read what the loop overwrites.")
        self._write(outer, "#pragma unroll 1")
        if of_block and self.in_step:  # Idle lanes go along, to take part in the shuffles.
            self._write(outer, f"for (int at = 0; at < {count}; at += WARP) {{")
            self._write(loop, f"const bool {i}_active = at + int(threadIdx.x) < {count};")
            self._write(loop, f"const int {i} = {i}_active ? at + threadIdx.x : at;")
        else:
            self._write(outer, f"for (int {i} = {first}; {i} < {count}; {i} += {step}) {{")
        self._body(loop)
        self._write(outer, "}")
        if shares:
            self._write(outer, "__syncthreads();  // All see what the loop wrote.")

    def _writes_shared(self, loop: Loop) -> bool:
        nodes = (self.program.nodes[index] for index in self.program.bodies[loop])
        return any(
            self._writes_shared(node.detail)
            if node.operation == "loop"
            else node.operation in WRITES and node.detail.storage.space is Space.BUFFER
            for node in nodes
        )

    def _statement(self, node: Node, loop: Loop) -> list[str]:
        place, value = self._place(node), f"v{node.operands[2]}"
        if node.operation == "accumulate":
            return [f"accumulate({place}, {value});"]
        if node.operation == "append":
            return [f"append(&{place}, {value}, v{node.operands[3]});"]
        store = f"{place} = {value};"
        if node.detail.storage.space is not Space.BUFFER:
            return [store]
        if loop.level == 0:
            return [f"store_for_block({place}, {value});"]
        return [
            f"if (threadIdx.x % WARP == 0) {store}" if self.by_warp and loop.level == 1 else store
        ]

    def _place(self, node: Node) -> str:
        storage, offset = node.detail
        parts = [f"v{i}" for i in node.operands[:2] if self.program.nodes[i].operation != "literal"]
        if storage.space is Space.POINTS:
            return f"points[{self._point_rows[storage]} * num_points + {parts[0]}]"
        # Unsigned sums wrap round, which serves for a negative stride too.
        return f"{self._arrays[storage]}[int({' + '.join([*parts, str(offset)])})]"

    def _expression(self, node: Node) -> str:
        operands = [f"v{index}" for index in node.operands]
        match node.operation:
            case "load":
                return self._place(node)
            case "argument":
                return node.detail
            case "counter":
                return self._counters[node.detail]
            case "active":
                return f"{self._counters[node.detail]}_active" if self.in_step else "true"
            case "across":
                combine, level = _COMBINERS[node.detail[0]], node.detail[1].level
                if level == 1:
                    return f"over_block({operands[0]}, {combine}, of_warp)"
                if level == 2 and self.by_warp:
                    return f"over_warp({operands[0]}, {combine})"
                return operands[0]
            case "literal":
                value = float(node.detail)
                if node.kind == BOOL:
                    return "true" if value else "false"
                return f"{int(value) % 2**32}u" if node.kind == UINT else print_float(value)
        return _TEMPLATES[node.operation].format(*operands)
