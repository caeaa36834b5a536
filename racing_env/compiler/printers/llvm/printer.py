"""Prints a program as LLVM IR on explicit vectors.

Nothing is left to an auto-vectoriser. The lanes of a vector run the trips of the outermost parallel
loop, and a value that is the same in all lanes is a vector of length one.

The code is cut into blocks, at each loop and wherever it grows long. A value that outlives its
block waits in the frame, which is scratch memory. So compiling takes time in proportion to the
length, and the module is meant to be compiled as it stands: LLVM's optimiser would move constants
and sums into registers, of which there are far too few, and the spilling costs more than it saves.
Only a short loop keeps its sums in registers.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.graph import BOOL, FLOAT, UINT, Loop, Node, Space, Storage
from racing_env.compiler.ir.program import Program
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.printers.base import Printer
from racing_env.compiler.printers.llvm.analysis import (
    Blocks,
    find_varying,
    has_lanes,
    is_cheap,
    running_values,
)
from racing_env.compiler.printers.llvm.instructions import (
    STORE_BY_LANE,
    TEMPLATES,
    declarations,
    literal,
    type_names,
)

#: The most operations in a block, by default. Shorter blocks compile sooner, and run no faster.
BLOCK_LENGTH = 600

# `table` holds an address and a stride in bytes for each external storage, and `row` picks the row
# of each. Without the realignment, every spilled vector would straddle two cache lines.
_FUNCTION = """\
{declarations}
define void @run(ptr noalias %table, ptr noalias %frame, ptr noalias %points, i64 %row,
    i32 %piece, i32 %pieces, i32 %iteration) nounwind #0 {{
{body}
br label %done
done:
ret void
}}
attributes #0 = {{ alignstack=64 "stackrealign" "prefer-vector-width"="512" \
"min-legal-vector-width"="512" "reciprocal-estimates"="vec-sqrtf,!vec-divf" }}
"""


class Printed(NamedTuple):
    source: str
    frame_bytes: int


def print_llvm(
    program: Program, dtype: Any, lanes: int, spread: bool = False, block_length: int = BLOCK_LENGTH
) -> Printed:
    """Return a module whose function `run` runs `program`, `lanes` numbers at a time.

    With `spread`, a call takes only its `piece` of the outermost parallel loop's trips.
    """
    printer = _LlvmPrinter(program, dtype, lanes, spread, block_length)
    body = "\n".join(printer.lines)
    return Printed(
        _FUNCTION.format(declarations=declarations(body), body=body), printer.frame_bytes
    )


class _LlvmPrinter(Printer):
    def __init__(
        self, program: Program, dtype: Any, lanes: int, spread: bool, block_length: int
    ) -> None:
        super().__init__(program)
        self.dtype, self.lanes, self.spread = dtype, lanes, spread
        self.types = {width: type_names(dtype, width) for width in (1, lanes)}
        self.float = self.types[1]["f"]
        self.frame_bytes = 0
        self._varying, self._names = find_varying(program), itertools.count()
        self._slots: dict[Any, int] = {}
        self._in_block: dict[tuple[int, int], str] = {}  # by node and width, in this block
        self._held: dict[Storage, str] = {}  # the present value of each variable in a register
        self._lane_loop: Loop | None = None
        self._blocks = Blocks(program, block_length)
        self._pointers = {s: self._locate(i) for i, s in enumerate(program.external)}
        self.body(program.root)

    def visit(self, index: int) -> None:
        if index in self._blocks.cuts:
            self._cut()
        super().visit(index)

    # Instructions

    def _name(self) -> str:
        return f"%v{next(self._names)}"

    def _let(self, instruction: str) -> str:
        name = self._name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def _emit(self, template: str, width: int, *arguments: str) -> str:
        name = self._name()
        if width == 1 and template == "rsqrt":
            template = "single_rsqrt"
        self.lines.append(TEMPLATES[template].format(*arguments, r=name, **self.types[width]))
        return name

    def _start_block(self, label: str) -> None:
        self.lines.append(f"{label[1:]}:")
        self._in_block.clear()

    def _slot(self, owner: Any, size: int) -> str:
        """Return the address of the `size` bytes that `owner` has in the frame."""
        if owner not in self._slots:
            self._slots[owner] = self.frame_bytes + -self.frame_bytes % (64 if size > 8 else 8)
            self.frame_bytes = self._slots[owner] + size
        return self._let(f"getelementptr inbounds i8, ptr %frame, i64 {self._slots[owner]}")

    def _locate(self, number: int) -> str:
        address, stride = (
            self._let(f"load {kind}, ptr {self._let(f'getelementptr i64, ptr %table, i64 {at}')}")
            for kind, at in [("ptr", 2 * number), ("i64", 2 * number + 1)]
        )
        return self._let(
            f"getelementptr i8, ptr {address}, i64 {self._let(f'mul i64 {stride}, %row')}"
        )

    # Values

    def _width(self, item: Any) -> int:
        return self.lanes if item in self._varying else 1

    def define(self, index: int) -> None:
        if not is_cheap(self.program, index):
            name = self._in_block[index, self._width(index)] = self._compute(index)
            if index in self._blocks.saved:
                self._save(index, name)

    def _value(self, index: int, width: int) -> str:
        """Return the name of a node's value as a vector of `width`."""
        node, own = self.nodes[index], self._width(index)
        if node.operation == "literal":
            return literal(node, self.dtype)
        if (index, width) not in self._in_block:
            if width != own and node.operation == "multiply" and self._has_operands(node):
                name = self._emit(
                    "multiply", width, *(self._value(i, width) for i in node.operands)
                )
            elif width != own:
                name = self._broadcast(self._value(index, own), node.kind)
            else:
                name = (self._compute if is_cheap(self.program, index) else self._restore)(index)
            self._in_block[index, width] = name
        return self._in_block[index, width]

    def _has_operands(self, node: Node) -> bool:
        """Tell whether a product of two loads can be made in all lanes, to fuse with a sum."""
        loads = all(self.nodes[operand].operation == "load" for operand in node.operands)
        return loads and all((operand, 1) in self._in_block for operand in node.operands)

    def _broadcast(self, name: str, kind: str) -> str:
        single, zeros = self.types[1][kind], f"{self.types[self.lanes][UINT]} zeroinitializer"
        return self._let(f"shufflevector {single} {name}, {single} poison, {zeros}")

    def _integer(self, index: int) -> str:
        """Return a whole number that is the same in all lanes, as an i32."""
        if index in self._varying:
            raise RecordingError("a loop's count, or an index of a local array, varies by lane")
        if self.nodes[index].operation == "literal":
            return str(int(float(self.nodes[index].detail)))
        return self._let(f"extractelement <1 x i32> {self._value(index, 1)}, i32 0")

    def _value_slot(self, index: int) -> tuple[str, dict[str, Any]]:
        width, kind = self._width(index), self.nodes[index].kind
        size = np.dtype(self.dtype).itemsize if kind == FLOAT else 4
        return self._slot(index, width * size), self.types[width]

    def _save(self, index: int, name: str) -> None:
        (slot, types), kind = self._value_slot(index), self.nodes[index].kind
        if kind == BOOL:
            name, kind = self._let(f"sext {types[BOOL]} {name} to {types[UINT]}"), UINT
        self.lines.append(f"store {types[kind]} {name}, ptr {slot}, align 4")

    def _restore(self, index: int) -> str:
        (slot, types), kind = self._value_slot(index), self.nodes[index].kind
        name = self._let(f"load {types[UINT if kind == BOOL else kind]}, ptr {slot}, align 4")
        return (
            self._let(f"icmp slt {types[UINT]} {name}, zeroinitializer") if kind == BOOL else name
        )

    def _compute(self, index: int) -> str:
        node, width = self.nodes[index], self._width(index)
        match node.operation:
            case "argument":
                return self._let(f"bitcast i32 %{node.detail} to <1 x i32>")
            case "counter":
                return self._counter(node.detail)
            case "active":
                return self._active()
            case "across" if has_lanes(node.detail[1]):
                return self._across(node.detail[0], self._value(node.operands[0], self.lanes))
            case "across":
                return self._value(node.operands[0], width)
            case "load":
                return self._load(node, width)
        return self._emit(node.operation, width, *(self._value(i, width) for i in node.operands))

    def _across(self, operation: str, name: str) -> str:
        """Combine the lanes by halves, so that the order is fixed."""
        width = self.lanes
        while width > 1:
            kind, width = f"<{width} x {self.float}>", width // 2
            self.types.setdefault(width, type_names(self.dtype, width))
            halves = (_indices(range(first, first + width)) for first in (0, width))
            parts = [self._let(f"shufflevector {kind} {name}, {kind} poison, {h}") for h in halves]
            name = self._emit(operation, width, *parts)
        return name

    # Loops

    def _cut(self) -> None:
        """Start a block, behind a branch that is never taken and keeps LLVM from joining them."""
        address, label = self._let("load volatile i64, ptr %table"), self._name()
        self.lines.append(
            f"br i1 {self._let(f'icmp eq i64 {address}, 1')}, label %done, label {label}"
        )
        self._start_block(label)

    def loop(self, node: Node) -> None:
        loop, head, body, after = node.detail, self._name(), self._name(), self._name()
        first, end, step = "0", self._integer(node.operands[0]), 1
        if has_lanes(loop):
            self._lane_loop, step = loop, self.lanes
            first, end = self._share(end) if self.spread else (first, end)
        self.lines.append(f"store i32 {first}, ptr {self._slot(loop, 4)}")
        self.lines.append(f"store i32 {end}, ptr {self._slot((loop, 'end'), 4)}")
        held = self._enter(loop, head, latch := self._name())
        more = self._let(f"icmp slt i32 {self._trip(loop)}, {self._trip((loop, 'end'))}")
        self.lines.append(f"br i1 {more}, label {body}, label {after}")
        self._start_block(body)
        self.body(loop)
        following = self._let(f"add i32 {self._trip(loop)}, {step}")
        self.lines += [f"store i32 {following}, ptr {self._slot(loop, 4)}", f"br label {latch}"]
        self._start_block(latch)
        for storage, name in held.items():
            kind = self.types[self._width(storage)][FLOAT]
            self.lines.append(f"{name}.next = bitcast {kind} {self._held.pop(storage)} to {kind}")
        self.lines.append(f"br label {head}")
        self._start_block(after)
        for storage, name in held.items():
            kind = self.types[self._width(storage)][FLOAT]
            self.lines.append(f"store {kind} {name}, ptr {self._local(storage)}, align 4")
        if has_lanes(loop):
            self._lane_loop = None

    def _enter(self, loop: Loop, head: str, latch: str) -> dict[Storage, str]:
        """Start a loop's head, and return the names of the variables that it holds in registers."""
        entry, held = self._name(), {s: self._name() for s in running_values(self.program, loop)}
        self.lines += [f"br label {entry}", f"{entry[1:]}:"]
        kinds = {storage: self.types[self._width(storage)][FLOAT] for storage in held}
        first = {s: self._let(f"load {kinds[s]}, ptr {self._local(s)}, align 4") for s in held}
        self.lines.append(f"br label {head}")
        self._start_block(head)
        for s, name in held.items():
            self.lines.append(
                f"{name} = phi {kinds[s]} [{first[s]}, {entry}], [{name}.next, {latch}]"
            )
        self._held |= held
        return held

    def _share(self, count: str) -> tuple[str, str]:
        """Return where this piece's trips start and end. Pieces meet at whole vectors."""
        vectors = self._let(
            f"udiv i32 {self._let(f'add i32 {count}, {self.lanes - 1}')}, {self.lanes}"
        )
        bounds = []
        for piece in ("%piece", self._let("add i32 %piece, 1")):
            before = self._let(f"udiv i32 {self._let(f'mul i32 {vectors}, {piece}')}, %pieces")
            bounds.append(self._let(f"mul i32 {before}, {self.lanes}"))
        return bounds[0], self._let(f"call i32 @llvm.umin.i32(i32 {bounds[1]}, i32 {count})")

    def _trip(self, owner: Any, kind: str = "i32") -> str:
        return self._let(f"load {kind}, ptr {self._slot(owner, 4)}")

    def _counter(self, loop: Loop) -> str:
        first = self._trip(loop, "<1 x i32>")
        if not has_lanes(loop):
            return first
        return self._let(f"add {_indices(range(self.lanes))}, {self._broadcast(first, UINT)}")

    def _active(self) -> str:
        assert self._lane_loop is not None
        end = self._broadcast(self._trip((self._lane_loop, "end"), "<1 x i32>"), UINT)
        kind = self.types[self.lanes][UINT]
        return self._let(f"icmp slt {kind} {self._counter(self._lane_loop)}, {end}")

    # Memory

    def _pointer(self, node: Node, *parts: str) -> str:
        """Return the address of a node's place, moved on by the entries that `parts` add up to."""
        storage, offset = node.detail
        stride = self._width(storage)
        if storage.space is Space.LOCAL:
            base = self._local(storage)
        elif storage.space is Space.POINTS:
            row = self.point_rows[storage] * stride
            base = self._let(f"getelementptr inbounds {self.float}, ptr %points, i64 {row}")
            stride *= len(self.point_rows)
        else:
            base = self._pointers[storage]
        for part in (*parts, offset):
            if part not in ("0", 0):
                base = self._let(f"getelementptr [{stride} x {self.float}], ptr {base}, i32 {part}")
        return base

    def _local(self, storage: Storage) -> str:
        size = storage.size * self._width(storage) * np.dtype(self.dtype).itemsize
        return self._slot(storage, size)

    def _is_scattered(self, node: Node) -> bool:
        """Tell whether the lanes have different addresses in memory that they share."""
        shared = node.detail.storage.space in (Space.BUFFER, Space.INPUT)
        return shared and not self._varying.isdisjoint(node.operands[:2])

    def _adjacent(self, node: Node) -> str | None:
        """Return the first lane's address, if the others' follow it."""
        base, last = node.operands[:2]
        if base in self._varying or self.nodes[last].operation != "counter":
            return None
        return self._pointer(node, self._integer(base), self._trip(self.nodes[last].detail))

    def _positions(self, node: Node) -> tuple[str, str]:
        """Return an address, and each lane's distance from it."""
        address = node.operands[:2]
        common = [self._integer(part) for part in address if part not in self._varying]
        own = [self._value(part, self.lanes) for part in address if part in self._varying]
        distance = self._emit("uint_add", self.lanes, *own) if len(own) > 1 else own[0]
        return self._pointer(node, *common), distance

    def _load(self, node: Node, width: int) -> str:
        if node.detail.storage in self._held:
            return self._held[node.detail.storage]
        if not self._is_scattered(node):
            pointer = self._pointer(node, *map(self._integer, node.operands))
            return self._let(f"load {self.types[width][FLOAT]}, ptr {pointer}, align 4")
        if pointer := self._adjacent(node) or "":
            return self._emit("masked_load", width, pointer, self._active())
        # An index into an input is kept inside it, even in an idle lane.
        mask = "splat (i1 true)" if node.detail.storage.space is Space.INPUT else self._active()
        pointer, distance = self._positions(node)
        return self._emit("gather", width, pointer, mask, distance)

    def store(self, node: Node) -> None:
        if not self._is_scattered(node):
            width = self._width(node.detail.storage)
            if width < self._width(node.operands[2]):
                raise RecordingError("all lanes store their own values to one place")
            value = self._value(node.operands[2], width)
            if node.detail.storage in self._held:
                self._held[node.detail.storage] = value
                return
            pointer = self._pointer(node, *map(self._integer, node.operands[:2]))
            self.lines.append(f"store {self.types[width][FLOAT]} {value}, ptr {pointer}, align 4")
        elif pointer := self._adjacent(node) or "":
            value = self._value(node.operands[2], self.lanes)
            self._emit("masked_store", self.lanes, pointer, self._active(), value)
        else:
            self._store_by_lane(node, self._active(), *self._positions(node))

    def accumulate(self, node: Node) -> None:
        total = self._across("add", self._value(node.operands[2], self.lanes))
        pointer, kind = self._pointer(node, *map(self._integer, node.operands[:2])), self.types[1]
        total = self._emit("add", 1, self._let(f"load {kind[FLOAT]}, ptr {pointer}"), total)
        self.lines.append(f"store {kind[FLOAT]} {total}, ptr {pointer}")

    def append(self, node: Node) -> None:
        pointer = self._pointer(node, *map(self._integer, node.operands[:2]))
        self._store_by_lane(node, self._value(node.operands[3], self.lanes), pointer, None)

    def _store_by_lane(self, node: Node, mask: str, pointer: str, distances: str | None) -> None:
        """Store the values in `mask` one by one: at their distances, or else side by side."""
        types, bits = self.types[self.lanes], f"i{self.lanes}"
        values, places = (self._slot(name, 8 * self.lanes) for name in ("values", "places"))
        value = self._value(node.operands[2], self.lanes)
        self.lines.append(f"store {types[FLOAT]} {value}, ptr {values}, align 4")
        if distances:
            self.lines.append(f"store {types[UINT]} {distances}, ptr {places}, align 4")
        chosen, r = self._let(f"bitcast {types[BOOL]} {mask} to {bits}"), self._name()
        place = f"load i32, ptr {r}.place" if distances else f"add i32 {r}.count, 0"
        names = dict(chosen=chosen, values=values, places=places, place=place, pointer=pointer)
        self.lines.append(STORE_BY_LANE.format(r=r, label=r[1:], bits=bits, f=self.float, **names))


def _indices(numbers: range) -> str:
    return f"<{len(numbers)} x i32> <{', '.join(f'i32 {number}' for number in numbers)}>"
