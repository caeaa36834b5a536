"""What the printer asks of a program: what differs between lanes, and where values are kept."""

import itertools
from typing import Any

from racing_env.compiler.ir.graph import Loop, Space, Storage
from racing_env.compiler.ir.program import Program

#: A loop of up to so many operations keeps its sums in registers.
SHORT_LOOP = 64


class Blocks:
    """The basic blocks of a program, which end at each loop and after `max_length` operations.

    Attributes:
        cuts: the nodes that start a block because the one before is full.
        saved: the nodes whose values a later block needs.
    """

    def __init__(self, program: Program, max_length: int) -> None:
        self.cuts: set[int] = set()
        numbers, block_of = itertools.count(), {}
        for body in program.bodies.values():
            block, length = next(numbers), 0
            for index in body:
                if length >= max_length:
                    self.cuts.add(index)
                    block, length = next(numbers), 0
                block_of[index] = block
                length += bool(program.nodes[index].operands)
                if program.nodes[index].operation == "loop":
                    block, length = next(numbers), 0
        self.saved = {
            operand
            for index, node in program
            for operand in node.operands
            if block_of[operand] != block_of[index] and not is_cheap(program, operand)
        }


def is_cheap(program: Program, index: int) -> bool:
    """Tell whether a node is made again wherever it is used."""
    node = program.nodes[index]
    if node.operation == "load" and node.detail.storage.space is Space.INPUT:
        return all(program.nodes[operand].operation == "literal" for operand in node.operands)
    return not node.operands


def find_varying(program: Program) -> set[Any]:
    """Return the nodes and the storages whose values may differ between lanes."""
    varying: set[Any] = {s for s in program.storages if s.space in (Space.ROWS, Space.POINTS)}
    count = -1
    while count < len(varying):
        count = len(varying)
        for index, node in program:
            if node.operation in ("counter", "active"):
                varies = has_lanes(node.detail)
            elif node.operation == "across" and has_lanes(node.detail[1]):
                varies = False
            else:
                varies = not varying.isdisjoint(node.operands)
            if varies or (node.operation == "load" and node.detail.storage in varying):
                varying.add(index)
                if node.operation == "store" and node.detail.storage.space is Space.LOCAL:
                    varying.add(node.detail.storage)
    return varying


def running_values(program: Program, loop: Loop) -> list[Storage]:
    """Return the variables that a loop changes, if it is short enough to hold them in registers."""
    body = [program.nodes[index] for index in program.bodies[loop]]
    if len(body) > SHORT_LOOP or any(node.operation == "loop" for node in body):
        return []
    changed = dict.fromkeys(node.detail.storage for node in body if node.operation == "store")
    return [storage for storage in changed if storage.space is Space.LOCAL and storage.size == 1]


def has_lanes(loop: Loop) -> bool:
    """Tell whether a vector's lanes run the loop's trips."""
    return loop.parallel and loop.level == 1
