"""Finds the smallest of many values by sums alone, which every back end has."""

import math
from collections.abc import Callable

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.graph import current_graph
from racing_env.compiler.ir.loops import least, repeat, select, total

#: Enough to take a search across all of float32's range down to its last digits.
BISECTIONS = 32


def bisect(
    low: Component, high: Component, count: Component, is_low: Callable[[Component], Component]
) -> Vector:
    """Return two positive bounds on where `is_low` stops holding, after `count` geometric steps."""

    def narrow(_: Component, bounds: Vector) -> Vector:
        middle = np.sqrt(bounds[0]) * np.sqrt(bounds[1])  # Their product can overflow.
        raises = is_low(middle)
        return select(raises, middle, bounds[0]), select(raises, bounds[1], middle)

    graph = current_graph()
    return repeat(graph.convert(count) if graph else count, narrow, (low, high))


def smallest(
    wanted: Component, count: Component, value: Callable[[Component], Component]
) -> Callable[[Component], Component]:
    """Return the share that each of `count` values has in the `wanted` smallest.

    That is 1 or 0, except at the boundary, where tied values split what is left. `wanted` need not
    be whole. A value is finite or +∞, and the latter has no share.
    """
    lowest = least(count, value)

    def count_up_to(gap: Component) -> Component:
        return total(count, lambda i: select(value(i) - lowest <= gap, 1, 0))

    inner, outer = bisect(1e-30, 3e38, BISECTIONS, lambda gap: count_up_to(gap) < wanted)
    inner = select(count_up_to(inner) < wanted, inner, -math.inf)  # Or the lowest alone suffice.
    inside = count_up_to(inner)
    split = np.minimum((wanted - inside) / np.maximum(count_up_to(outer) - inside, 1), 1)

    def share(index: Component) -> Component:
        gap = value(index) - lowest
        return select(gap <= inner, 1, select(gap <= outer, split, 0))

    return share
