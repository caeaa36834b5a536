"""What a back end is given, and what it offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.memory import Array, Component

Shape = tuple[int, ...]


class Memory(NamedTuple):
    """What a pass works on: one row of a batch.

    Attributes:
        arrays: the buffers and the inputs, by name.
        numbers: returns all the entries of a short input. Those that are known to be exactly 0 or 1
            may come as plain numbers, which makes work vanish.
        piece, pieces: which of how many calls for this row this one is.
        iteration: the number that the schedule gives this pass.
    """

    arrays: Mapping[str, Array]
    numbers: Callable[[str], list[Component]]
    piece: Component = 0
    pieces: Component = 1
    iteration: Component = 0


class Pass(NamedTuple):
    """A recordable function, which ends for all rows before the next pass starts.

    Attributes:
        trips: if given, the function is one parallel loop of this length, to spread over threads.
        pieces: otherwise, the function is called this many times for each row, perhaps at once.
        work: about how many times a trip runs the function's innermost loop.
        points: the length of the parallel loops within a trip.
        terms: of its sums, if it does little else. A GPU gives it as many threads.
        hot: whether it is worth a second form for the present settings; see `compiled`.
    """

    function: Callable[[Memory], None]
    trips: int = 0
    pieces: int = 1
    work: int = 1
    points: int = 1
    terms: int = 0
    hot: bool = False


class Backend(ABC):
    """Runs passes over a batch of rows.

    A buffer is float32 memory on the device, with a row for each of the batch. An input is a flat
    float32 NumPy array (rows, size) that nobody changes, whose rows are 1 or the batch's.
    """

    device = "cpu"
    #: A long sum is cut into pieces of at least this many terms, and into at most this many.
    terms_per_piece, max_pieces = 1, 1

    def __init__(self, xp: Any = np) -> None:
        self.xp = xp
        self.buffers: dict[str, Any] = {}
        self.inputs: dict[str, np.ndarray] = {}
        self.batch = 0
        self._on_device: dict[str, Any] = {}
        self._schedule: Sequence[tuple[str, int]] = ()

    def count_pieces(self, terms: int) -> int:
        """Return into how many pieces to cut a sum. The number of threads plays no role."""
        return min(math.ceil(terms / self.terms_per_piece), self.max_pieces)

    def load(
        self,
        passes: Mapping[str, Pass],
        shapes: Mapping[str, Shape],
        inputs: Mapping[str, np.ndarray],
        settings: Collection[str] = (),
        structure: Hashable = None,
    ) -> None:
        """Take the work on.

        `settings` name the inputs that are often exactly 0 or 1. `structure`, if given, is equal
        only for passes that do the same with their inputs, and spares recording them again.
        """
        self.passes, self.shapes, self.settings = passes, shapes, settings
        self.structure = structure
        self.set_inputs(inputs)

    def set_inputs(self, inputs: Mapping[str, np.ndarray]) -> None:
        """Replace some inputs. `self.inputs` becomes a new mapping, so an old one stays valid."""
        self._on_device |= {name: self.xp.asarray(array) for name, array in inputs.items()}
        self.inputs = {**self.inputs, **inputs}

    def set_schedule(self, schedule: Sequence[tuple[str, int]]) -> None:
        """Name the passes that `run` runs, in order, each with its `iteration`."""
        self._schedule = schedule

    def resize(self, batch: int) -> None:
        """Replace the buffers by zeros with `batch` rows."""
        buffers = {name: self._zeros((batch, *shape)) for name, shape in self.shapes.items()}
        self.buffers, self.batch = buffers, batch

    @abstractmethod
    def run(self) -> None:
        """Run the schedule for every row."""

    def upload(self, name: str, rows: np.ndarray) -> None:
        """Fill a buffer from float32 numbers on the host."""
        if self.xp is np:
            self.buffers[name][...] = rows
        else:
            self.buffers[name].set(np.ascontiguousarray(rows))

    def download(self, array: Any) -> np.ndarray:
        """Return a buffer, or part of one, as a new NumPy array."""
        return array.copy() if self.xp is np else self.xp.asnumpy(array)

    def _zeros(self, shape: Shape) -> Any:
        return self.xp.zeros(shape, np.float32)


def plain_if_trivial(number: Any) -> Any:
    """Return 0 or 1 as a Python int, and any other number as it is."""
    return int(number) if number in (0, 1) else number
