"""A recorded function, without what it does not need, and in the order in which to print it."""

import contextvars
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from racing_env.compiler.ir.graph import UINT, Graph, Loop, Node, Space, Storage

WRITES = ("store", "accumulate", "append")
_PRIVATE = (Space.LOCAL, Space.POINTS)
#: In a longer loop body, each value is computed where it is first needed, to keep few alive.
LONG_BODY = 2_000


class Program:
    """What `function()` does while it is recorded.

    Attributes:
        nodes: all that were recorded.
        root: the outermost loop, which runs once.
        bodies: the nodes that each loop needs, in order.
        storages: those that it needs.
        written: those that it changes.
    """

    def __init__(self, function: Callable[[], Any]) -> None:
        graph = Graph()

        def record() -> None:
            with graph.recording():
                function()

        contextvars.copy_context().run(record)  # Ctrl-C can skip the exit of a `with`.
        self.nodes, (self.root,) = graph.nodes, graph.open_loops
        self._needed = self._find_needed()
        self.bodies: dict[Loop, list[int]] = {}
        _, self.written = self._schedule(self.root)
        places = (node.detail for _, node in self if node.operation in ("load", *WRITES))
        self.storages: list[Storage] = list(dict.fromkeys(place.storage for place in places))

    def __iter__(self) -> Iterator[tuple[int, Node]]:
        return ((index, self.nodes[index]) for index in sorted(self._needed))

    @property
    def external(self) -> list[Storage]:
        """The storages whose addresses the caller gives, in that order."""
        return [storage for storage in self.storages if storage.space not in _PRIVATE]

    @property
    def point_rows(self) -> int:
        """How many numbers each lane keeps for each trip of a nested parallel loop."""
        return sum(storage.space is Space.POINTS for storage in self.storages)

    @property
    def size(self) -> int:
        """The number of operations inside loops."""
        return sum(len(body) for loop, body in self.bodies.items() if loop.depth)

    @property
    def work(self) -> int:
        """The same, with a loop of a fixed count, as in a matrix product, counted in full."""

        def count(loop: Loop) -> int:
            inner = (self.nodes[i] for i in self.bodies[loop] if self.nodes[i].operation == "loop")
            own = len(self.bodies[loop]) if loop.depth else 0
            return own + sum(self._fixed_trips(node) * count(node.detail) for node in inner)

        return count(self.root)

    @property
    def nests_parallel_loops(self) -> bool:
        return any(loop.level > 1 for loop in self.bodies)

    def entries_read(self, name: str) -> set[int]:
        """Return the fixed offsets at which the storage `name` is read."""
        loads = (node.detail for _, node in self if node.operation == "load")
        return {place.offset for place in loads if place.storage.name == name}

    def _fixed_trips(self, loop: Node) -> int:
        count = self.nodes[loop.operands[0]]
        number = self.nodes[count.operands[0]] if count.operation == "to_uint" else count
        return int(float(number.detail)) if number.operation == "literal" else 1

    def _find_needed(self) -> set[int]:
        """Return the nodes on which any write to the caller's memory depends."""
        writes: dict[Storage, list[int]] = defaultdict(list)
        enclosing: dict[int, int] = {}
        for index, node in enumerate(self.nodes):
            if node.operation in WRITES:
                writes[node.detail.storage].append(index)
            elif node.operation == "loop":
                enclosing |= dict.fromkeys(node.detail.body, index)
        stack = [i for storage in writes if storage.space not in _PRIVATE for i in writes[storage]]
        needed: set[int] = set()
        while stack:
            if (index := stack.pop()) not in needed:
                needed.add(index)
                node = self.nodes[index]
                stack += [*node.operands, enclosing.get(index, index)]
                if node.operation == "load":
                    stack += writes.pop(node.detail.storage, ())
        return needed

    def _schedule(self, loop: Loop) -> tuple[set[int], set[Storage]]:
        """Order a loop's body. Return the outer nodes that it uses, and the storages it writes.

        Nodes keep the order in which the function computed them. Memory is read late and written
        early, which keeps few values alive at a time.
        """
        body = self._with_early_stores([index for index in loop.body if index in self._needed])
        order = self.bodies[loop] = []
        waiting: set[int] = set()
        loads: dict[Storage, list[int]] = defaultdict(list)
        used: set[int] = set()
        written: set[Storage] = set()

        def compute(indices: Iterable[int]) -> None:
            stack = [index for index in indices if index in waiting][::-1]
            while stack:
                missing = [i for i in self.nodes[stack[-1]].operands if i in waiting]
                stack += reversed(missing)
                if not missing and (index := stack.pop()) in waiting:
                    waiting.remove(index)
                    order.append(index)

        for index in body:
            node = self.nodes[index]
            used.update(node.operands)
            if node.operation == "loop":
                inner_used, inner_written = self._schedule(node.detail)
                spoiled = [i for storage in inner_written for i in loads.pop(storage, ())]
                compute(sorted([*inner_used, *spoiled]))
                used, written = used | inner_used, written | inner_written
            elif node.operation in WRITES:
                earlier = loads[node.detail.storage]
                earlier[:] = [i for i in earlier if i in waiting]
                compute([*node.operands, *(i for i in earlier if may_alias(self.nodes[i], node))])
                written.add(node.detail.storage)
            elif node.operation == "load" or not node.operands or len(body) > LONG_BODY:
                waiting.add(index)
                if node.operation == "load":
                    loads[node.detail.storage].append(index)
                continue
            compute(node.operands)
            order.append(index)
        return used - set(body), written

    def _with_early_stores(self, body: list[int]) -> list[int]:
        """Move each store up to the last node that it has to follow."""
        places: dict[int, float] = {}
        # The last access to each storage by each address's computed parts: at an offset, or at any.
        touches: dict[Storage, dict[Any, dict[int | None, float]]] = defaultdict(dict)
        floor = -1.0
        for position, index in enumerate(body):
            node, places[index] = self.nodes[index], position
            if node.operation == "store":
                conflicts = (
                    last.get(node.detail.offset if parts == node.operands[:2] else None, -1)
                    for parts, last in touches[node.detail.storage].items()
                )
                after = [*(places.get(i, -1) for i in node.operands), *conflicts]
                places[index] = max(floor, *after)  # A stable sort puts it behind them.
            elif node.operation in ("loop", *WRITES):
                floor = position
            if node.operation in ("load", "store") and node.detail.storage.space is not Space.INPUT:
                last = touches[node.detail.storage].setdefault(node.operands[:2], {})
                for offset in (node.detail.offset, None):
                    last[offset] = max(last.get(offset, -1), places[index])
        return sorted(body, key=places.__getitem__)


def argument(graph: Graph, name: str) -> Any:
    """Return one of the whole numbers with which the printed function is called, as a float."""
    return graph.add(Node("argument", UINT, detail=name)).astype(np.float32)


def may_alias(first: Node, second: Node) -> bool:
    """Tell whether two accesses to one storage might meet."""
    return first.operands[:2] != second.operands[:2] or first.detail == second.detail
