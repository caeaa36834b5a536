"""Values that may change between steps, on their way to a back end's inputs and out again.

A group is a mapping whose values are numbers, tuples of numbers, arrays or tables. All its numbers
share one input, under the group's name. Each array or table has an input of its own.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from racing_env.compiler.ir.functions import Lookup, Table
from racing_env.compiler.runtime.backend import Memory
from racing_env.compiler.trace.parameters import Group

Inputs = dict[str, np.ndarray]


def pack(name: str, rows: Sequence[Group]) -> Inputs:
    """Return new inputs for a group, given once for all rows of a batch or once for each."""
    numbers: list[list[float]] = [[] for _ in rows]
    arrays: dict[str, list[np.ndarray]] = {}
    for row, group in zip(numbers, rows, strict=True):
        for key, value in group.items():
            if isinstance(value, float | int):
                row.append(value)
            elif isinstance(value, tuple):
                row += value
            else:
                if isinstance(value, Table):
                    cells = 1 if value.is_constant else len(value.values)
                    row += cells, 1 / value.period
                    value = value.values[:cells]
                arrays.setdefault(f"{name}.{key}", []).append(value)
    with np.errstate(over="ignore"):
        inputs = {key: _stack(values) for key, values in arrays.items()}
        return inputs | {name: np.array(numbers, np.float32)} if numbers[0] else inputs


def unpack(name: str, like: Group, memory: Memory) -> dict[str, Any]:
    """Return a group as a pass sees it: components, `Array`s and `Lookup`s."""
    numbers = iter(memory.numbers(name) if name in memory.arrays else ())
    group: dict[str, Any] = {}
    for key, value in like.items():
        if isinstance(value, float | int):
            group[key] = next(numbers)
        elif isinstance(value, tuple):
            group[key] = tuple(islice(numbers, len(value)))
        elif isinstance(value, Table):
            group[key] = Lookup(memory.arrays[f"{name}.{key}"], next(numbers), next(numbers))
        else:
            group[key] = memory.arrays[f"{name}.{key}"]
    return group


def _stack(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Tables may differ in length, so the shorter ones are padded."""
    if len(rows) == 1:
        is_frozen = rows[0].flags.owndata and not rows[0].flags.writeable  # so it needs no copy
        return np.array(rows[0], np.float32, order="C", copy=None if is_frozen else True).reshape(
            1, -1
        )
    stacked = np.zeros((len(rows), max(row.size for row in rows)), np.float32)
    for target, row in zip(stacked, rows, strict=True):
        target[: row.size] = row.ravel()
    return stacked
