"""Programs that turn rows of numbers into new rows, with one number for each lane in a row."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from racing_env.compiler.ir.graph import Space, Storage, current_graph
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.ir.memory import Array, Component, Vector
from racing_env.compiler.ir.program import Program, argument


class Buffer(NamedTuple):
    """One argument of a program: `rows` numbers for each lane, laid out as (rows, lanes).

    A compiled program runs `count` times in one call. It moves on through a `stepping` buffer,
    of shape (count, rows, lanes), and meets any other buffer again as it left it.
    A `shared` buffer has one number a row for all lanes, and is only read.
    """

    rows: int
    stepping: bool = False
    shared: bool = False


class RowProgram(Program):
    """Calls `function` with a list of values for each buffer; it returns new rows by name."""

    def __init__(self, function: Callable[..., Mapping[str, Vector]], **buffers: Buffer) -> None:
        self.buffers = buffers
        arrays = {
            name: Array(Storage(Space.INPUT if buffer.shared else Space.ROWS, name), (buffer.rows,))
            for name, buffer in buffers.items()
        }

        def once(trip: Component, _: Any) -> None:
            at = {name: trip if buffer.stepping else 0 for name, buffer in buffers.items()}
            old = {name: array.row(at[name]) for name, array in arrays.items()}
            for name, new in function(**{name: list(rows) for name, rows in old.items()}).items():
                for row, (before, after) in enumerate(zip(old[name], new, strict=True)):
                    if after is not before:
                        arrays[name][at[name], row] = after

        def all_trips() -> None:
            graph = current_graph()
            assert graph is not None
            repeat(argument(graph, "pieces"), once, None)

        super().__init__(all_trips)
