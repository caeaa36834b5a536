"""Small matrices as nested lists of components, so that they can be recorded like any model.

A plain 0 marks an entry that is zero by structure, and costs nothing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from racing_env.compiler.ir.approximations import Literal
from racing_env.compiler.ir.functions import Component, Vector, rsqrt
from racing_env.compiler.ir.graph import Value, current_graph, is_exactly
from racing_env.compiler.ir.loops import repeat, select
from racing_env.compiler.ir.memory import local

Matrix = Sequence[Sequence[Component]]
MAX_UNROLLED_SIZE = 14


def dot(x: Vector, y: Vector) -> Component:
    """Return Σ xᵢ·yᵢ over the length of the shorter vector."""
    pairs = zip(x, y, strict=False)
    return sum(a * b for a, b in pairs if not (is_exactly(a, 0) or is_exactly(b, 0)))


def diagonal(entries: Vector) -> Matrix:
    return [[x if i == j else 0 for j in range(len(entries))] for i, x in enumerate(entries)]


def lower_pairs(size: int) -> list[tuple[int, int]]:
    """Return the (row, column) of each entry of a lower triangle, row by row."""
    return [(i, j) for i in range(size) for j in range(i + 1)]


def pack(matrix: Matrix) -> list[Component]:
    """Return a matrix's lower triangle, row by row."""
    return [matrix[i][j] for i, j in lower_pairs(len(matrix))]


def triangle(packed: Vector, size: int) -> Matrix:
    """Return the rows of a packed lower triangle, each up to the diagonal."""
    return [packed[i * (i + 1) // 2 :][: i + 1] for i in range(size)]


def square(flat: Vector, size: int) -> Matrix:
    """Return the rows of a matrix that is laid out row by row."""
    return [flat[i * size : (i + 1) * size] for i in range(size)]


def cholesky(covariance: Matrix) -> Matrix:
    """Return the rows of a lower triangle L with L·Lᵀ = `covariance`, which may be singular.

    Only the lower triangle is read. A direction that keeps under a millionth of its variance is
    taken to have none, since in float32 what is left there is rounding.
    """
    size, graph = len(covariance), current_graph()
    # A large matrix is recorded as loops over a local array, unless it is fixed or diagonal.
    below = (covariance[i][j] for i, j in lower_pairs(size) if j < i)
    looped = size > MAX_UNROLLED_SIZE and any(isinstance(entry, Value) for entry in below)
    root: Any = local(pack(covariance)) if looped else pack(covariance)
    inverses: Any = local([0] * size) if looped else [0] * size

    def fill_row(i: Component, start: Component) -> Component:
        variance = root[start + i]

        def fill_entry(j: Component, carry: Vector) -> Vector:
            left, other = carry
            known = repeat(j, lambda k, sum_: sum_ + dot([root[start + k]], [root[other + k]]), 0)
            entry = root[start + j] - known
            if not is_exactly(entry, 0):
                # Rounding in a nearly singular matrix must not add variance that was not there.
                entry = entry * inverses[j]
                entry = select(entry * entry <= 2 * variance, entry, 0)
            root[start + j] = entry
            return left - entry * entry, other + j + 1

        left, _ = repeat(i, fill_entry, (variance, 0))
        usable = left > Literal(1e-6) * np.abs(variance) + Literal(1e-30)
        inverses[i] = inverse = select(usable, rsqrt(np.maximum(left, Literal(1e-30))), 0)
        root[start + i] = left * inverse
        return start + i + 1

    repeat(graph.convert(size) if graph and looped else size, fill_row, 0)
    return triangle([root[entry] for entry in range(size * (size + 1) // 2)], size)


def forward_substitute(lower: Matrix, right: Vector) -> list[Component]:
    """Solve L·x = `right`, with zero for each direction that L lacks."""
    x: list[Component] = []
    for row, value in zip(lower, right, strict=True):
        inverse = select(row[-1] > 0, 1 / np.maximum(row[-1], Literal(1e-30)), 0)
        x.append((value - dot(row, x)) * inverse)
    return x


def solve_factored(lower: Matrix, right: Vector) -> list[Component]:
    """Solve L·Lᵀ·x = `right`."""
    last = len(lower) - 1
    mirrored = [[lower[last - j][last - i] for j in range(i + 1)] for i in range(last + 1)]
    return forward_substitute(mirrored, forward_substitute(lower, right)[::-1])[::-1]
