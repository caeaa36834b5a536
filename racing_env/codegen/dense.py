"""The product of a vector and a matrix too large to spell out, such as a network's layer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from racing_env.codegen.gradient import Dual, split
from racing_env.codegen.graph import Graph, Space, Storage, current_graph
from racing_env.codegen.loops import repeat
from racing_env.codegen.memory import Array, Component, Vector, local

#: The rows and columns that one trip of the recorded loops takes.
TILE_HEIGHT, TILE_WIDTH = 8, 32


class DenseMatrix(NamedTuple):
    """A matrix in memory. Its entry (i, j) is `strides`·(i, j) entries into `array`."""

    array: Array
    rows: int
    strides: tuple[int, int]

    def times(self, vector: Vector) -> list[Component]:
        if any(isinstance(x, Dual) for x in vector):
            return self._times_duals(vector)
        graph = current_graph()
        return self._times_arrays(vector) if graph is None else self._record(graph, vector)

    def _times_duals(self, vector: Vector) -> list[Component]:
        values, gradients = zip(*map(split, vector), strict=True)
        slopes = {
            i: self.times([gradient.get(i, 0) for gradient in gradients])
            for i in sorted(set().union(*gradients))
        }
        return [
            Dual(value, {i: slope[row] for i, slope in slopes.items()})
            for row, value in enumerate(self.times(values))
        ]

    def _times_arrays(self, vector: Vector) -> list[Component]:
        source, shape = self.array.source, np.broadcast_shapes(*map(np.shape, vector))
        stacked = np.empty_like(source, shape=(len(vector), *shape))
        for index, x in enumerate(vector):
            stacked[index] = x
        i, j = (np.asarray(np.arange(count), like=source) for count in (self.rows, len(vector)))
        entries = self.array.load(zip((i[:, None], j), self.strides, strict=True))
        return list((entries @ stacked.reshape(len(vector), -1)).reshape(self.rows, *shape))

    def _record(self, graph: Graph, vector: Vector) -> list[Component]:
        inputs, outputs = local(vector), Array(Storage(Space.LOCAL, size=self.rows))
        down, along = self.strides

        def fill(top: Component, height: int, _: None) -> None:
            """Work on several rows at once, so that each input that is loaded serves them all."""

            def add(left: Component, width: int, sums: Vector) -> Vector:
                corner = [(top, down), (left, along)]
                for j in range(width):
                    x = inputs.after(left)[j]
                    column = (
                        self.array.load([*corner, (i, down), (j, along)]) for i in range(height)
                    )
                    sums = [entry * x + total for entry, total in zip(column, sums, strict=True)]
                return sums

            for i, total in enumerate(_in_tiles(graph, len(vector), TILE_WIDTH, add, [0] * height)):
                outputs.after(top)[i] = total

        _in_tiles(graph, self.rows, TILE_HEIGHT, fill, None)
        return [outputs[i] for i in range(self.rows)]


def _in_tiles(graph: Graph, count: int, size: int, body: Callable[..., Any], carry: Any) -> Any:
    """Call `body(first, size, carry)` in a loop over whole tiles, and once more for the rest."""
    whole, rest = divmod(count, size)
    trips = graph.convert(whole) if whole > 1 else whole
    carry = repeat(trips, lambda tile, now: body(tile * size, size, now), carry)
    return body(whole * size, rest, carry) if rest else carry
