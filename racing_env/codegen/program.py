"""A recorded function with its memory layout, ready to be printed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from racing_env.codegen.graph import FLOAT, Graph, Node


class Buffer(NamedTuple):
    """One argument of a program: `rows` numbers for each lane, laid out as (rows, lanes).

    A compiled program runs `count` times in one call. It moves on through a `stepping` buffer,
    of shape (count, rows, lanes), and meets any other buffer again as it left it.
    A `shared` buffer has one number a row for all lanes, and is only read.
    """

    rows: int
    stepping: bool = False
    shared: bool = False


class Store(NamedTuple):
    """Writes the node `source` to a row of a buffer."""

    buffer: str
    row: int
    source: int


@dataclass(frozen=True, eq=False)
class Program:
    """What a function computes from its buffers, and where the results go."""

    buffers: Mapping[str, Buffer]
    graph: Graph
    stores: tuple[Store, ...]

    @property
    def table_start(self) -> int:
        """Where the tables begin among the constants."""
        return len(self.graph.parameters)

    def constants(self, dtype: Any) -> np.ndarray:
        """Return the run-time parameters, followed by the tables."""
        with np.errstate(over="ignore"):
            return np.concatenate([self.graph.parameters, *self.graph.tables, [0]]).astype(dtype)

    def rows_read(self, buffer: str) -> list[int]:
        """Return the rows of a buffer on which any result depends."""
        nodes = (step[1] for step in self.schedule() if not isinstance(step, Store))
        return [n.detail[1] for n in nodes if n.operation == "input" and n.detail[0] == buffer]

    def steady(self) -> set[int]:
        """Return the nodes that have the same value each time that the program runs in a call."""
        written = {(store.buffer, store.row) for store in self.stores}
        steady: set[int] = set()
        for index, node in enumerate(self.graph.nodes):
            varies = node.operation == "input" and (
                self.buffers[node.detail[0]].stepping or node.detail in written
            )
            if not varies and steady.issuperset(node.operands):
                steady.add(index)
        return steady

    def schedule(self) -> Iterator[tuple[int, Node] | Store]:
        """Yield the nodes that are needed and the stores, in an order that is safe in place.

        Nodes keep the order in which the function computed them. Inputs are read late and
        results written early, which keeps few values alive at a time.
        """
        nodes = self.graph.nodes
        needed = {store.source for store in self.stores}
        for index in reversed(range(len(nodes))):
            if index in needed:
                needed.update(nodes[index].operands)
        inputs = {nodes[i].detail: i for i in needed if nodes[i].operation == "input"}
        stores_of: dict[int, list[Store]] = {}
        for store in self.stores:
            stores_of.setdefault(store.source, []).append(store)
        done: set[int] = set()

        def once(*indices: int) -> Iterator[tuple[int, Node]]:
            for index in indices:
                if index not in done:
                    done.add(index)
                    yield index, nodes[index]

        for index in sorted(needed):
            if nodes[index].operands or index in stores_of:
                yield from once(*nodes[index].operands, index)
            for store in stores_of.get(index, ()):
                yield from once(inputs.get((store.buffer, store.row), index))
                yield store


def record(function: Callable[..., Mapping[str, Sequence[Any]]], **buffers: Buffer) -> Program:
    """Call `function` with a list of values for each buffer; it returns new rows by buffer name."""
    graph = Graph()
    arguments = {
        name: [graph.add(Node("input", FLOAT, detail=(name, row))) for row in range(buffer.rows)]
        for name, buffer in buffers.items()
    }
    stores = [
        Store(name, row, graph.convert(value).index)
        for name, values in function(**arguments).items()
        for row, value in zip(range(buffers[name].rows), values, strict=True)
    ]
    changed = (s for s in stores if graph.nodes[s.source].detail != (s.buffer, s.row))
    return Program(buffers, graph, tuple(changed))
