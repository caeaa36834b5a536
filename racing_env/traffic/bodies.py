"""Every car and obstacle of every race as a row of one table, which the compiled stages read."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, cos_sin
from racing_env.compiler.ir.graph import Space, Storage
from racing_env.compiler.ir.memory import Array
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.runtime.jit import Call, Kernel, aligned, vector_width
from racing_env.traffic.course import Course
from racing_env.vehicle.dynamics import FRAME_FLOOR
from racing_env.vehicle.state import STATE_SIZE, State


class Body(NamedTuple):
    """A car or an obstacle. Its rectangle is centred on its pose."""

    state: State
    pose: Vector  # x, y, yaw
    state_before: State  # at the start of the last step
    pose_before: Vector
    key: Vector  # of its sensors' draws
    grip_key: Vector  # of its race's grip
    length: Component
    width: Component
    moving: Component  # 1 for a car
    present: Component  # 0 once a car has left the track
    steps: Component  # of its race
    course: Component  # where its race's begins in `CourseTable`
    grip: Component  # the true factor under it
    # The e_y between which a driver passes an obstacle; `gap_low` is the greater if it cannot.
    gap_low: Component
    gap_high: Component
    # A built-in driver's settings.
    pace: Component
    style: Component  # its place in `STYLES`
    line: Component
    phase: Component  # of its wandering, rad

    @classmethod
    def at(cls, bodies: Array, number: Component) -> "Body":
        row = bodies.row(number)
        body = cls(*(row[columns] for columns in COLUMNS))
        return body._replace(state=State(*body.state), state_before=State(*body.state_before))

    def rates(self, course: Course) -> tuple[Component, Component]:
        """Return ds/dt and de_y/dt."""
        x = self.state
        cos, sin = cos_sin(x.e_psi)
        stretch = np.maximum(1 - course.tables.curvature(x.s) * x.e_y, FRAME_FLOOR)
        return (x.v_x * cos - x.v_y * sin) / stretch, x.v_x * sin + x.v_y * cos

    def extents(self) -> tuple[Component, Component]:
        """Return how far the rectangle reaches from its centre, along the track and across it."""
        return extents(self.length, self.width, self.state.e_psi)


def extents(length: Component, width: Component, angle: Component) -> tuple[Component, Component]:
    """Return half the length and half the width of the box round a rectangle turned by `angle`."""
    cos, sin = (np.abs(part) for part in cos_sin(angle))
    return (length * cos + width * sin) / 2, (length * sin + width * cos) / 2


def _columns() -> Body:
    sizes, start = (STATE_SIZE, 3, STATE_SIZE, 3, 2, 2), 0
    columns: list[Any] = []
    for size in sizes:
        columns.append(slice(start, start := start + size))
    return Body(*columns, *range(start, start + len(Body._fields) - len(sizes)))


#: Where each field lies in a row.
COLUMNS: Any = _columns()
NUM_COLUMNS: int = COLUMNS[-1] + 1

#: Takes the rows `numbers` and `memory`, the tables `bodies` and `courses`, and then `settings`.
BodyFunction = Callable[..., Vector]


class BodyKernel:
    """A compiled function that runs once for each row of `numbers`, such as a pair of bodies.

    It returns `size` numbers, which it gets back as its `memory` the next time.
    """

    def __init__(
        self, function: BodyFunction, size: int, numbers: np.ndarray, *settings: float
    ) -> None:
        lanes, (self._count, columns) = vector_width(), numbers.shape
        blocks = -(-self._count // lanes)
        self._arrays = {
            "numbers": aligned((blocks, columns, lanes), np.float64),
            "memory": aligned((blocks, size, lanes), np.float64),
            "settings": np.array(settings, np.float64),
        }
        # Idle lanes repeat the first rows, so that they read within the tables too.
        self._arrays["numbers"].swapaxes(1, 2)[:] = np.resize(numbers, (blocks, lanes, columns))
        self._kernel = _compile(function, columns, size, len(settings), lanes)

    def bind(self, bodies: np.ndarray, courses: np.ndarray) -> None:
        arrays = self._arrays | {"bodies": bodies, "courses": courses}
        self._call = Call(self._kernel, len(arrays["memory"]), arrays)

    def run(self) -> np.ndarray:
        """Return the results (rows, size), which hold until the next run."""
        self._call.run()
        memory = self._arrays["memory"]
        return memory.swapaxes(1, 2).reshape(-1, memory.shape[1])[: self._count]


@functools.cache
def _compile(function: BodyFunction, columns: int, size: int, shared: int, lanes: int) -> Kernel:
    bodies = Array(Storage(Space.INPUT, "bodies"), (NUM_COLUMNS,))
    courses = Array(Storage(Space.INPUT, "courses"))

    def rows(numbers: Vector, memory: Vector, settings: Vector) -> Mapping[str, Vector]:
        return {"memory": function(numbers, memory, bodies, courses, *settings)}

    program = RowProgram(
        rows,
        numbers=Buffer(columns, stepping=True),
        memory=Buffer(size, stepping=True),
        settings=Buffer(shared, shared=True),
    )
    return Kernel(program, float, lanes, block_length=100)
