"""Reorders a program so that independent chains of operations fill each other's waits.

A processor looks only some tens of operations ahead, and a model's equations come one after the
other: all of the front tyre, and then all of the rear one. This is list scheduling, as in any
compiler. LLVM's own scheduler aims at few registers alone, and makes the chains longer.
"""

import bisect
import copy
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from racing_env.compiler.ir.graph import Node, Space, Storage
from racing_env.compiler.ir.program import LONG_BODY, WRITES, Program, may_alias

#: An operation's cycles until its result is there, and until the next vector's can start. They are
#: typical of recent cores, and need not be exact.
_CYCLES = {
    "divide": (14, 2),
    "sqrt": (20, 2),
    "rsqrt": (18, 5),
    "load": (40, 12),  # from a table; any other load is part of the operation that uses it
    **dict.fromkeys(["absolute", "where", "maximum", "minimum"], (2, 0.3)),
    **dict.fromkeys(WRITES, (0, 0)),
}
_USUAL_CYCLES = 4, 0.85
#: So many of the operations that could come next are considered.
WINDOW = 12
#: No operation is brought forward that would keep more vectors alive than this. It is more than
#: there are registers, since a few spills take less time than the waits that they spare.
ALIVE = 46


def interleaved(program: Program, vectors: int) -> Program:
    """Return `program` in an order that suits `vectors` vectors at a time. It computes the same."""
    nodes, result = program.nodes, copy.copy(program)
    result.bodies = dict(program.bodies)
    for loop, body in program.bodies.items():
        if loop.depth > 1 and len(body) <= LONG_BODY:
            order = result.bodies[loop] = []
            for is_loop, run in groupby(body, lambda index: nodes[index].operation == "loop"):
                indices = list(run)
                order += indices if is_loop else _Run(nodes, indices).order(vectors)
    return result


class _Run:
    """Nodes with no loop between them, and which must come before which."""

    def __init__(self, nodes: Sequence[Node], indices: list[int]) -> None:
        self.nodes, self.indices = nodes, indices
        self.users: dict[int, set[int]] = {index: set() for index in indices}
        self.before = {i: [j for j in nodes[i].operands if j in self.users] for i in indices}
        accesses: dict[Storage, list[int]] = defaultdict(list)
        for index in indices:
            node = nodes[index]
            for operand in self.before[index]:
                self.users[operand].add(index)
            if node.operation in ("load", *WRITES) and node.detail.storage.space is not Space.INPUT:
                earlier = accesses[node.detail.storage]
                self.before[index] += [i for i in earlier if _conflict(nodes[i], node)]
                earlier.append(index)
        # An instruction is a node, behind the loads and products that become part of it.
        self.parts: dict[int, list[int]] = {}
        self.waits_for: dict[int, set[int]] = {}
        self.absorbed = set(filter(self._is_absorbed, indices))
        for index in indices:
            own = [i for i in self.before[index] if i in self.absorbed]
            self.parts[index] = [*dict.fromkeys(j for i in own for j in self.parts[i]), index]
            others = set(self.before[index]) - self.absorbed
            self.waits_for[index] = others.union(*(self.waits_for[i] for i in own))

    def _is_absorbed(self, index: int) -> bool:
        node, users = self.nodes[index], self.users[index]
        if node.operation == "multiply":
            return [self.nodes[user].operation for user in users] in (["add"], ["subtract"])
        if node.operation == "load" and node.detail.storage.space is Space.INPUT:
            return bool(users) and all(self.nodes[i].operation == "literal" for i in node.operands)
        return bool(users) and (node.operation in ("load", "negative") or not node.operands)

    def order(self, vectors: int) -> list[int]:
        """Take the first instruction whose operands are there, or else the one that waits least."""
        position = {index: place for place, index in enumerate(self.indices)}
        missing = {i: len(self.waits_for[i]) for i in self.indices if i not in self.absorbed}
        followers = defaultdict(list)
        for index in missing:
            for other in self.waits_for[index]:
                followers[other].append(index)
        candidates = [index for index, count in missing.items() if not count]
        starts: dict[int, float] = dict.fromkeys(missing, 0)
        unserved = {index: set(users) for index, users in self.users.items()}
        order: dict[int, None] = {}
        now, living = 0.0, 0

        def growth(index: int) -> int:
            """Return how many more values are alive after an instruction."""
            new = {part for part in self.parts[index] if part not in order}
            old = {i for part in new for i in self.nodes[part].operands if i in order}
            return sum(not unserved[i] <= new for i in new) - sum(unserved[i] <= new for i in old)

        while candidates:
            ranked = sorted(candidates[:WINDOW], key=lambda index: max(starts[index], now))
            room = max(ALIVE / vectors - living, 0)
            chosen = next(i for i in ranked if i == candidates[0] or growth(i) <= room)
            candidates.remove(chosen)
            living += growth(chosen)
            for part in self.parts[chosen]:
                order[part] = None
                for operand in unserved.keys() & self.nodes[part].operands:
                    unserved[operand].discard(part)
            latency, interval = _CYCLES.get(self.nodes[chosen].operation, _USUAL_CYCLES)
            now = max(starts[chosen], now)
            for index in followers[chosen]:
                starts[index], missing[index] = (
                    max(starts[index], now + latency),
                    missing[index] - 1,
                )
                if not missing[index]:
                    bisect.insort(candidates, index, key=position.__getitem__)
            now += interval * vectors
        return list(order)


def _conflict(first: Node, second: Node) -> bool:
    """Tell whether two accesses to one storage must keep their order."""
    kinds = {first.operation, second.operation}
    return kinds != {"load"} and ("append" in kinds or may_alias(first, second))
