"""Prints a program as a CUDA kernel, in which one thread is one lane.

The grid has `pieces` blocks for each row of the caller's arrays. An outermost parallel loop is
shared among the threads of one block, or among those of a row's blocks if the program is spread or
runs in stages (see `cuda_stages`).

If that loop has parallel loops within it, each of its trips goes to a team of adjacent threads,
which share those. A team may have any size, and pays no heed to where warps end, so that teams fill
a block whatever the inner loops' count. They sum through shared memory.

Whatever is outside a parallel loop, all the threads that would share it compute alike, and one of
them stores.
"""

import re
from collections.abc import Iterator
from importlib import resources

from racing_env.compiler.ir.graph import Loop, Node, Space, Storage
from racing_env.compiler.ir.program import WRITES, Program
from racing_env.compiler.printers.cuda_instructions import COMBINERS, TEMPLATES, TYPES, literal

WARP = 32
#: One thread adds up a team's values for each sum, so a larger team would wait too long.
MAX_TEAM = 64
#: About the most floats that teams sum through. Every GPU gives a block 12,288.
SHARED_FLOATS = 8_192
#: The whole numbers that end a kernel's parameters.
NUMBERS = ("scratch_size", "pieces", "team_size", "stage", "parts", "iteration")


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
    parameters, rows = [], []
    for number, storage in enumerate(program.external):
        kind = "float*" if storage in program.written else "const float* __restrict__"
        array = _name_of(storage, number)
        parameters.append(f"{kind} {array}, int stride{number}")
        rows.append(f"  {array} += (long long)(blockIdx.x / pieces) * stride{number};")
    parameters.append(", ".join(["float* scratch", *(f"int {number}" for number in NUMBERS)]))
    lines = [
        f'extern "C" __global__ void __launch_bounds__({max_threads}) {name}(',
        ",\n".join(f"    {parameter}" for parameter in parameters) + ") {",
        "  const int piece = blockIdx.x % pieces;",
        *rows,
        *_Printer(program, max_threads, spread, staged).lines,
        "}",
    ]
    return "\n".join(lines) + "\n"


def works_by_warp(program: Program) -> bool:
    """Tell whether a program lists or accumulates over its lanes, for which a block is one warp."""
    return any(node.operation in ("accumulate", "append") for _, node in program)


def _name_of(storage: Storage, number: int) -> str:
    return f"m{number}_{re.sub(r'[^a-zA-Z0-9]', '_', storage.name)}"


class _Printer:
    def __init__(self, program: Program, max_threads: int, spread: bool, staged: bool) -> None:
        self.program, self.spread, self.staged = program, spread, staged
        self.max_threads, self.in_step = max_threads, works_by_warp(program)
        self.lines: list[str] = []
        self._arrays = {storage: _name_of(storage, i) for i, storage in enumerate(program.external)}
        self._point_rows: dict[Storage, int] = {}
        self._counters = {loop: f"i{number}" for number, loop in enumerate(program.bodies)}
        self._teams: Loop | None = None  # the open loop whose trips go to teams
        self._max_sums, self._sums = SHARED_FLOATS // max_threads, 0  # that teams form at once
        for number, storage in enumerate(program.storages):
            if storage.space is Space.LOCAL:
                self._arrays[storage] = f"own{number}"
                self.lines.append(f"  float own{number}[{storage.size}];")
            elif storage.space is Space.POINTS:
                self._point_rows[storage] = len(self._point_rows)
        if self._point_rows:  # as (turns, rows, max_threads), so that lanes touch adjacent floats
            self.lines.append("  scratch += (long long)blockIdx.x * scratch_size + threadIdx.x;")
        if staged:
            self.lines.append("  scratch += (long long)(blockIdx.x / pieces) * scratch_size;")
            self.lines.append("  Stages stages{scratch, stage, parts, piece, pieces};")
        if not spread:
            self.lines.append(f"  __shared__ float of_warp[{max_threads // WARP}];")
        self._body(program.root)
        if self._sums:  # The odd length puts a column's entries in different banks.
            self.lines.insert(0, f"  __shared__ float terms[{self._sums}][{max_threads + 1}];")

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
                self._write(loop, f"const {TYPES[node.kind]} v{index} = {self._expression(node)};")

    # Loops

    def _loop(self, node: Node, outer: Loop) -> None:
        loop, count = node.detail, f"int(v{node.operands[0]})"
        i, lanes = self._counters[loop], loop.level if loop.parallel else 0
        of_team = lanes == 2 and self._teams is not None
        written = self._buffers(loop, *WRITES)
        shares = self._is_read_by_team(written) if of_team else lanes == 1 and not self.spread
        if shares and written:
            self._write(outer, "__syncthreads();  // All have read what the loop overwrites.")
        if lanes == 1:
            self._outermost(loop, count, outer)
        elif of_team:
            first, step = f"int {i} = rank, {i}_turn = 0", f"{i} += team.size, ++{i}_turn"
            self._for(loop, outer, f"{first}; {i} < {count}; {step}")
            self._sum_over_team(loop, outer)
        else:
            self._for(loop, outer, f"int {i} = 0; {i} < {count}; ++{i}")
        if shares and written:
            self._write(outer, "__syncthreads();  // All see what the loop wrote.")

    def _for(self, loop: Loop, outer: Loop, head: str, *opening: str) -> None:
        self._write(outer, "#pragma unroll 1", f"for ({head}) {{")
        self._write(loop, *opening)
        self._body(loop)
        self._write(outer, "}")

    def _outermost(self, loop: Loop, count: str, outer: Loop) -> None:
        i = self._counters[loop]
        piece, pieces = ("piece", "pieces") if self.spread or self.staged else ("0", "1")
        if self.in_step:  # Idle lanes go along, to take part in the shuffles.
            self._for(
                loop,
                outer,
                f"int at = 0; at < {count}; at += WARP",
                f"const bool {i}_active = at + int(threadIdx.x) < {count};",
                f"const int {i} = {i}_active ? at + threadIdx.x : at;",
            )
        elif any(node.operation == "loop" and node.detail.parallel for node in self._within(loop)):
            size = "team_size" if self.spread else f"Team::fitting({count}, {MAX_TEAM})"
            self._teams = loop
            self._write(outer, "{", f"const Team team({size});")
            self._for(  # Idle teams go along too, to the barriers.
                loop,
                outer,
                f"int at = {piece} * team.count; at < {count}; at += {pieces} * team.count",
                f"const bool is_needed = at + team.index < {count};",
                f"const int {i} = is_needed ? at + team.index : at, rank = team.rank(is_needed);",
                f"const bool {i}_active = rank == 0;",
            )
            self._write(outer, "}")
            self._teams = None
        else:
            first = f"{piece} * blockDim.x + threadIdx.x"
            first = f"stages.is_done() ? {count} : {first}" if self.staged else first
            head = f"int {i} = {first}; {i} < {count}; {i} += {pieces} * blockDim.x"
            self._for(loop, outer, head, f"const bool {i}_active = true;")
        if self.staged:
            for variable, combine in self._folds(loop):
                self._write(outer, f"{variable} = stages.fold({variable}, {combine}, of_warp);")
            self._write(outer, "if (stages.ends_launch()) return;")

    def _sum_over_team(self, loop: Loop, outer: Loop) -> None:
        """Give every member of a team the result of each of a loop's folds."""
        folds = self._folds(loop)
        for start in range(0, len(folds), self._max_sums):
            variables, (combine, *_) = zip(*folds[start : start + self._max_sums], strict=True)
            self._sums = max(self._sums, len(variables))
            self._write(outer, "if (team.size > 1) {")
            self._write(
                loop,
                *(f"terms[{j}][threadIdx.x] = {name};" for j, name in enumerate(variables)),
                f"over_team(terms, {len(variables)}, {combine}, team, rank);",
                *(f"{name} = terms[{j}][team.first];" for j, name in enumerate(variables)),
                "__syncthreads();  // All have their results, so the next terms may come.",
            )
            self._write(outer, "}")

    def _folds(self, loop: Loop) -> list[tuple[str, str]]:
        """Return the variables in which each lane folds its trips, and how, the same for all."""
        return [
            (self._place(self.program.nodes[node.operands[0]]), COMBINERS[node.detail[0]])
            for _, node in self.program
            if node.operation == "across" and node.detail[1] is loop
        ]

    def _within(self, loop: Loop) -> Iterator[Node]:
        for index in self.program.bodies[loop]:
            yield (node := self.program.nodes[index])
            if node.operation == "loop":
                yield from self._within(node.detail)

    def _buffers(self, loop: Loop, *operations: str) -> set[Storage]:
        """Return the buffers on which a loop does any of these operations."""
        places = (node.detail for node in self._within(loop) if node.operation in operations)
        return {place.storage for place in places if place.storage.space is Space.BUFFER}

    def _is_read_by_team(self, buffers: set[Storage]) -> bool:
        return bool(self._teams and buffers and buffers & self._buffers(self._teams, "load"))

    # Statements and expressions

    def _statement(self, node: Node, loop: Loop) -> list[str]:
        place, value, storage = self._place(node), f"v{node.operands[2]}", node.detail.storage
        if node.operation == "accumulate":
            return [f"accumulate({place}, {value});"]
        if node.operation == "append":
            return [f"append(&{place}, {value}, v{node.operands[3]});"]
        if storage.space is Space.BUFFER and loop.level == 0:
            is_last = "if (pieces == 1) " * self.staged
            return [f"{is_last}store_for_all({place}, {value}, threadIdx.x == 0);"]
        if storage.space is Space.BUFFER and loop.level == 1 and self._teams:
            if self._is_read_by_team({storage}):
                return [f"store_for_all({place}, {value}, rank == 0);"]
            return [f"if (rank == 0) {place} = {value};"]
        return [f"{place} = {value};"]

    def _place(self, node: Node) -> str:
        storage, offset = node.detail
        if storage.space is Space.POINTS:  # Their index is the counter of a team's loop.
            turn = f"{self._counters[self.program.nodes[node.operands[1]].detail]}_turn"
            row = f"{turn} * {len(self._point_rows)} + {self._point_rows[storage]}"
            return f"scratch[({row}) * {self.max_threads}]"
        parts = [f"v{i}" for i in node.operands[:2] if self.program.nodes[i].operation != "literal"]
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
                return f"{self._counters[node.detail]}_active"
            case "across" if node.detail[1].level == 1 and not self.staged:
                return f"over_block({operands[0]}, {COMBINERS[node.detail[0]]}, of_warp)"
            case "across":  # The lanes were combined at the loop's end, if there are several.
                return operands[0]
            case "literal":
                return literal(node)
        return TEMPLATES[node.operation].format(*operands)
