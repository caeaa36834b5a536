"""Lets many blocks share the long sums of a program that is written for one block.

Blocks cannot wait for each other within a launch. So the same kernel is launched once for each
parallel loop that the program runs, which is a stage. In launch s, the loops before the s-th are
skipped, and their results are added up from the parts that earlier launches saved. The blocks then
share loop s, each saves its part, and the launch ends. A last launch of a single block runs to the
program's end, and makes the stores that are outside the loops.

The result is right for any number of stages, since that last block does all that is left.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from racing_env.compiler.ir.graph import Loop, Space
from racing_env.compiler.ir.program import Program


def can_be_staged(program: Program) -> bool:
    """Tell whether a program may start again and again: it must not see what it has written."""
    uses = Counter(
        node.detail.storage for _, node in program if node.operation in ("load", "store")
    )
    return (
        all(uses[storage] == 1 for storage in program.written if storage.space is Space.BUFFER)
        and not program.nests_parallel_loops
        and not any(node.operation in ("accumulate", "append") for _, node in program)
        and all(node.detail == "iteration" for _, node in program if node.operation == "argument")
    )


def count_stages(program: Program, inputs: Mapping[str, np.ndarray]) -> int:
    """Return the most parallel loops that any row runs, as far as the inputs (rows, size) tell."""
    known = _values_known_beforehand(program, inputs)

    def count(loop: Loop) -> int:
        inner = (program.nodes[index] for index in program.bodies[loop])
        return sum(
            node.detail.parallel or int(np.max(known.get(node.operands[0], 0))) * count(node.detail)
            for node in inner
            if node.operation == "loop"
        )

    return count(program.root)


def count_folds(program: Program) -> int:
    """Return the most results that one stage saves."""
    loops = Counter(node.detail[1] for _, node in program if node.operation == "across")
    return max(loops.values(), default=0)


def _values_known_beforehand(program: Program, inputs: Mapping[str, np.ndarray]) -> dict[int, Any]:
    """Evaluate the nodes that follow from the inputs by plain NumPy functions."""
    known: dict[int, Any] = {}
    for index, node in program:
        if not known.keys() >= set(node.operands):
            continue
        operands = [known[operand] for operand in node.operands]
        if node.operation == "literal":
            known[index] = float(node.detail)
        elif node.operation == "to_uint":
            known[index] = operands[0]
        elif node.operation == "load":
            storage, offset = node.detail
            if storage.space is Space.INPUT and not any(map(np.any, operands)):
                data = storage.data
                known[index] = inputs[storage.name][:, offset] if data is None else data[offset]
        elif function := getattr(np, node.operation, None):
            with np.errstate(all="ignore"):
                known[index] = function(*operands)
    return known
