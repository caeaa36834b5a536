"""Prints a program as a CUDA kernel, in which one thread is one lane.

The grid has `pieces` blocks for each row of the caller's arrays. An outermost parallel loop is
shared among the threads of one block, or among those of a row's blocks if the program is spread or
runs in stages (see `stages`).

If that loop has parallel loops within it, each of its trips goes to a team of adjacent threads,
which share those. A team may have any size, and pays no heed to where warps end, so that teams fill
a block whatever the inner loops' count. They sum through shared memory.

Whatever is outside a parallel loop, all the threads that would share it compute alike, and one of
them stores.
"""

from collections.abc import Iterator
from importlib import resources

from racing_env.compiler.ir.graph import Loop, Node, Space, Storage
from racing_env.compiler.ir.program import WRITES, Program
from racing_env.compiler.printers.c_style import TEMPLATES, CStylePrinter

WARP = 32
#: One thread adds up a team's values for each sum, so a larger team would wait too long.
MAX_TEAM = 64
#: About the most floats that teams sum through. Every GPU gives a block 12,288.
SHARED_FLOATS = 8_192
#: The whole numbers that end a kernel's parameters.
NUMBERS = ("scratch_size", "pieces", "team_size", "stage", "parts", "iteration")
_COMBINERS = {"add": "Sum()", "minimum": "Least()"}


def prelude() -> str:
    """Return the hand-written functions that must come before any printed kernel."""
    return resources.files(__package__).joinpath("prelude.cu").read_text("ascii")


def print_cuda(
    program: Program, name: str, max_threads: int, spread: bool = False, staged: bool = False
) -> str:
    """Return the kernel `name`, for blocks of whole warps with up to `max_threads` threads.

    It takes a pointer and a row's stride for each external storage, then scratch memory, and then
    the `NUMBERS`. `scratch_size` floats are each block's for its points, or each row's for the sums
    of its stages. `team_size` is for a spread program; another finds the largest that fits.
    """
    printer, parameters, rows = _CudaPrinter(program, max_threads, spread, staged), [], []
    for number, storage in enumerate(program.external):
        kind = "float*" if storage in program.written else "const float* __restrict__"
        array = printer.arrays[storage]
        parameters.append(f"{kind} {array}, int stride{number}")
        rows.append(f"  {array} += (long long)(blockIdx.x / pieces) * stride{number};")
    parameters.append(", ".join(["float* scratch", *(f"int {number}" for number in NUMBERS)]))
    lines = [
        f'extern "C" __global__ void __launch_bounds__({max_threads}) {name}(',
        ",\n".join(f"    {parameter}" for parameter in parameters) + ") {",
        "  const int piece = blockIdx.x % pieces;",
        *rows,
        *printer.lines,
        "}",
    ]
    return "\n".join(lines) + "\n"


def works_by_warp(program: Program) -> bool:
    """Tell whether a program lists or accumulates over its lanes, for which a block is one warp."""
    return any(node.operation in ("accumulate", "append") for _, node in program)


class _CudaPrinter(CStylePrinter):
    templates = TEMPLATES | {  # Only what NVRTC knows without a header.
        "rsqrt": "rsqrtf({0})",
        "exponent": "float(int(__float_as_uint({0}) >> 23) - 127)",
        "power_of_two": "__uint_as_float((unsigned(__float2int_rz({0})) + 127u) << 23)",
        "to_uint": "unsigned(__float2int_rz({0}))",
        "from_bits": "__uint_as_float({0})",
    }

    def __init__(self, program: Program, max_threads: int, spread: bool, staged: bool) -> None:
        super().__init__(program)
        self.spread, self.staged = spread, staged
        self.max_threads, self.in_step = max_threads, works_by_warp(program)
        self._teams: Loop | None = None  # the open loop whose trips go to teams
        self._max_sums, self._sums = SHARED_FLOATS // max_threads, 0  # that teams form at once
        if self.point_rows:  # as (turns, rows, max_threads), so that lanes touch adjacent floats
            self.write("scratch += (long long)blockIdx.x * scratch_size + threadIdx.x;")
        if staged:
            self.write("scratch += (long long)(blockIdx.x / pieces) * scratch_size;")
            self.write("Stages stages{scratch, stage, parts, piece, pieces};")
        if not spread:
            self.write(f"__shared__ float of_warp[{max_threads // WARP}];")
        self.body(program.root)
        if self._sums:  # The odd length puts a column's entries in different banks.
            self.lines.insert(0, f"  __shared__ float terms[{self._sums}][{max_threads + 1}];")

    # Loops

    def loop(self, node: Node) -> None:
        loop, count = node.detail, f"(int)v{node.operands[0]}"
        i, lanes = self.counters[loop], loop.level if loop.parallel else 0
        of_team = lanes == 2 and self._teams is not None
        written = self._buffers(loop, *WRITES)
        shares = self._is_read_by_team(written) if of_team else lanes == 1 and not self.spread
        if shares and written:
            self.write("__syncthreads();  // All have read what the loop overwrites.")
        if lanes == 1:
            self._outermost(loop, count)
        elif of_team:
            first, step = f"int {i} = rank, {i}_turn = 0", f"{i} += team.size, ++{i}_turn"
            self.for_loop(loop, f"{first}; {i} < {count}; {step}")
            self._sum_over_team(loop)
        else:
            super().loop(node)
        if shares and written:
            self.write("__syncthreads();  // All see what the loop wrote.")

    def for_loop(self, loop: Loop, head: str, *opening: str) -> None:
        self.write("#pragma unroll 1")
        super().for_loop(loop, head, *opening)

    def _outermost(self, loop: Loop, count: str) -> None:
        i = self.counters[loop]
        piece, pieces = ("piece", "pieces") if self.spread or self.staged else ("0", "1")
        if self.in_step:  # Idle lanes go along, to take part in the shuffles.
            self.for_loop(
                loop,
                f"int at = 0; at < {count}; at += WARP",
                f"const bool {i}_active = at + int(threadIdx.x) < {count};",
                f"const int {i} = {i}_active ? at + threadIdx.x : at;",
            )
        elif any(node.operation == "loop" and node.detail.parallel for node in self._within(loop)):
            size = "team_size" if self.spread else f"Team::fitting({count}, {MAX_TEAM})"
            self._teams = loop
            self.write("{", f"const Team team({size});")
            self.for_loop(  # Idle teams go along too, to the barriers.
                loop,
                f"int at = {piece} * team.count; at < {count}; at += {pieces} * team.count",
                f"const bool is_needed = at + team.index < {count};",
                f"const int {i} = is_needed ? at + team.index : at, rank = team.rank(is_needed);",
                f"const bool {i}_active = rank == 0;",
            )
            self.write("}")
            self._teams = None
        else:
            first = f"{piece} * blockDim.x + threadIdx.x"
            first = f"stages.is_done() ? {count} : {first}" if self.staged else first
            head = f"int {i} = {first}; {i} < {count}; {i} += {pieces} * blockDim.x"
            self.for_loop(loop, head, f"const bool {i}_active = true;")
        if self.staged:
            for variable, combine in self._folds(loop):
                self.write(f"{variable} = stages.fold({variable}, {combine}, of_warp);")
            self.write("if (stages.ends_launch()) return;")

    def _sum_over_team(self, loop: Loop) -> None:
        """Give every member of a team the result of each of a loop's folds."""
        folds = self._folds(loop)
        for start in range(0, len(folds), self._max_sums):
            variables, (combine, *_) = zip(*folds[start : start + self._max_sums], strict=True)
            self._sums = max(self._sums, len(variables))
            self.write("if (team.size > 1) {")
            self.write(
                *(f"terms[{j}][threadIdx.x] = {name};" for j, name in enumerate(variables)),
                f"over_team(terms, {len(variables)}, {combine}, team, rank);",
                *(f"{name} = terms[{j}][team.first];" for j, name in enumerate(variables)),
                "__syncthreads();  // All have their results, so the next terms may come.",
                indent=1,
            )
            self.write("}")

    def _folds(self, loop: Loop) -> list[tuple[str, str]]:
        """Return the variables in which each lane folds its trips, and how, the same for all."""
        return [
            (self.place(self.nodes[node.operands[0]]), _COMBINERS[node.detail[0]])
            for _, node in self.program
            if node.operation == "across" and node.detail[1] is loop
        ]

    def _within(self, loop: Loop) -> Iterator[Node]:
        for index in self.program.bodies[loop]:
            yield (node := self.nodes[index])
            if node.operation == "loop":
                yield from self._within(node.detail)

    def _buffers(self, loop: Loop, *operations: str) -> set[Storage]:
        """Return the buffers on which a loop does any of these operations."""
        places = (node.detail for node in self._within(loop) if node.operation in operations)
        return {place.storage for place in places if place.storage.space is Space.BUFFER}

    def _is_read_by_team(self, buffers: set[Storage]) -> bool:
        return bool(self._teams and buffers and buffers & self._buffers(self._teams, "load"))

    # Statements and expressions

    def store(self, node: Node) -> None:
        place, value, storage = self.place(node), f"v{node.operands[2]}", node.detail.storage
        level = self.open_loop.level
        if storage.space is not Space.BUFFER or level > (1 if self._teams else 0):
            super().store(node)  # Each thread has a place of its own.
        elif level == 0:
            is_last = "if (pieces == 1) " * self.staged
            self.write(f"{is_last}store_for_all({place}, {value}, threadIdx.x == 0);")
        elif self._is_read_by_team({storage}):
            self.write(f"store_for_all({place}, {value}, rank == 0);")
        else:
            self.write(f"if (rank == 0) {place} = {value};")

    def accumulate(self, node: Node) -> None:
        self.write(f"accumulate({self.place(node)}, v{node.operands[2]});")

    def append(self, node: Node) -> None:
        self.write(f"append(&{self.place(node)}, v{node.operands[2]}, v{node.operands[3]});")

    def place(self, node: Node) -> str:
        storage = node.detail.storage
        if storage.space is not Space.POINTS:
            return super().place(node)
        # The points' index is the counter of a team's loop.
        turn = f"{self.counters[self.nodes[node.operands[1]].detail]}_turn"
        row = f"{turn} * {len(self.point_rows)} + {self.point_rows[storage]}"
        return f"scratch[({row}) * {self.max_threads}]"

    def expression(self, node: Node) -> str:
        if node.operation == "active":
            return f"{self.counters[node.detail]}_active"
        # Teams and stages have combined their lanes already, at the loop's end.
        if node.operation == "across" and node.detail[1].level == 1 and not self.staged:
            return f"over_block(v{node.operands[0]}, {_COMBINERS[node.detail[0]]}, of_warp)"
        return super().expression(node)
