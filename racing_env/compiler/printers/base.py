"""The walk over a program, which all printers share."""

from abc import ABC, abstractmethod

from racing_env.compiler.ir.graph import Loop, Node, Space
from racing_env.compiler.ir.program import Program


class Printer(ABC):
    """Visits a program's nodes in order. A subclass adds the `lines` for each kind of `Node`.

    Attributes:
        open_loop: the loop whose body is being printed.
        point_rows: a row number for each storage in `Space.POINTS`, all of which share one array.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.nodes, self.open_loop = program, program.nodes, program.root
        self.lines: list[str] = []
        points = (storage for storage in program.storages if storage.space is Space.POINTS)
        self.point_rows = {storage: row for row, storage in enumerate(points)}

    def body(self, loop: Loop) -> None:
        """Print all that is in a loop. The whole program is in `program.root`."""
        outer, self.open_loop = self.open_loop, loop
        for index in self.program.bodies[loop]:
            self.visit(index)
        self.open_loop = outer

    def visit(self, index: int) -> None:
        node = self.nodes[index]
        match node.operation:
            case "loop":
                self.loop(node)
            case "store":
                self.store(node)
            case "accumulate":
                self.accumulate(node)
            case "append":
                self.append(node)
            case _:
                self.define(index)

    @abstractmethod
    def define(self, index: int) -> None:
        """Compute a node's value, for later nodes to use."""

    @abstractmethod
    def loop(self, node: Node) -> None:
        """Print a loop around `self.body(node.detail)`."""

    @abstractmethod
    def store(self, node: Node) -> None:
        """Put each lane's value in its place."""

    @abstractmethod
    def accumulate(self, node: Node) -> None:
        """Add the values of all lanes to one place."""

    @abstractmethod
    def append(self, node: Node) -> None:
        """Put the values that the lanes keep side by side, from one place on."""
