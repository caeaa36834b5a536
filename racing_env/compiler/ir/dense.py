"""Products with matrices too large to spell out, such as a network's layer."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.gradient import Dual, Gradient, split
from racing_env.compiler.ir.graph import Graph, Space, Storage, Value, current_graph, is_exactly
from racing_env.compiler.ir.linalg import Matrix, dot, lower_pairs
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.ir.memory import Array, Component, Vector, local

#: The rows and columns that one trip of the recorded loops takes.
TILE_HEIGHT, TILE_WIDTH = 8, 32
#: A covariance that takes more products than this to transform is transformed by loops.
MAX_UNROLLED_PRODUCTS = 10_000


class DenseMatrix(NamedTuple):
    """A matrix in memory. Its entry (i, j) is `strides`·(i, j) entries into `array`."""

    array: Array
    rows: int
    strides: tuple[int, int]

    def times(self, vector: Vector) -> list[Component]:
        if any(isinstance(x, Dual) for x in vector):
            return self._times_duals(vector)
        graph = current_graph()
        if graph is None:
            return self._times_arrays(vector)
        used = [j for j, x in enumerate(vector) if not is_exactly(x, 0)]
        if len(used) > 1:
            return self._record(graph, vector)
        # A gradient starts as a unit vector, which just picks a column.
        return [sum(self._entry(i, j) * vector[j] for j in used) for i in range(self.rows)]

    def _entry(self, row: int, column: int) -> Component:
        """That of a constant matrix is a plain number, so that work on it is done only once."""
        terms, data = zip((row, column), self.strides, strict=True), self.array.source.data
        if data is None:
            return self.array.load(terms)
        return float(replace(self.array, source=data).load(terms))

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


def variances(gradients: Sequence[Gradient], covariance: Matrix) -> Iterable[Component]:
    """Return ηᵀ·Σ·η for each gradient η. Only Σ's lower triangle is read."""

    def spelled_out(gradient: Gradient) -> Component:
        pairs = [(i, j) for i in gradient for j in gradient if j <= i]
        factors = [gradient[i] * gradient[j] * (1 if i == j else 2) for i, j in pairs]
        return dot(factors, [covariance[i][j] for i, j in pairs])

    work = sum(len(gradient) ** 2 // 2 for gradient in gradients if len(gradient) > TILE_HEIGHT)
    if work <= MAX_UNROLLED_PRODUCTS or not current_graph():
        return map(spelled_out, gradients)
    rows = [[gradient.get(j, 0) for j in range(len(covariance))] for gradient in gradients]
    found = _transform(rows, covariance, 1, lambda _, row, scaled: [dot(row, scaled)])
    return [found[i, 0] for i in range(len(rows))]


def transformed(matrix: Matrix, covariance: Matrix) -> Iterable[Component]:
    """Return the lower triangle of G·Σ·Gᵀ, row by row."""
    count, size = len(matrix), len(covariance)
    entries = [x for row in matrix for x in row if not is_exactly(x, 0)]
    is_recorded = any(isinstance(x, Value) for row in (entries, *covariance) for x in row)
    if len(entries) * (count + size) <= MAX_UNROLLED_PRODUCTS or not is_recorded:
        scaled = [[dot(row, column) for column in covariance] for row in matrix]
        return (dot(scaled[i], matrix[j]) for i, j in lower_pairs(count))
    found = _transform(matrix, covariance, count, lambda whole, _, scaled: whole.times(scaled))
    return [found[pair] for pair in lower_pairs(count)]


def _transform(
    matrix: Matrix, covariance: Matrix, width: int, finish: Callable[..., Vector]
) -> Array:
    """Record a loop that keeps the `width` results of `finish(G, g, Σ·g)` for each row g of G."""
    graph, count, size = current_graph(), len(matrix), len(covariance)
    assert graph is not None
    rows = replace(local([x for row in matrix for x in row]), trailing=(size,))
    full = local([covariance[max(i, j)][min(i, j)] for i in range(size) for j in range(size)])
    results = Array(Storage(Space.LOCAL, size=count * width), (width,))

    def fill(i: Component, _: None) -> None:
        row = rows.row(i)
        scaled = DenseMatrix(full, size, (size, 1)).times(row)
        results.set_row(i, finish(DenseMatrix(rows, count, (size, 1)), row, scaled))

    repeat(graph.convert(count), fill, None)
    return results


def _in_tiles(graph: Graph, count: int, size: int, body: Callable[..., Any], carry: Any) -> Any:
    """Call `body(first, size, carry)` in a loop over whole tiles, and once more for the rest."""
    whole, rest = divmod(count, size)
    trips = graph.convert(whole) if whole > 1 else whole
    carry = repeat(trips, lambda tile, now: body(tile * size, size, now), carry)
    return body(whole * size, rest, carry) if rest else carry
