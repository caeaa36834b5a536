"""A car's sensors, and its Kalman filter for each body that is within their range."""

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, normals, wrap, wrap_signed
from racing_env.compiler.ir.linalg import diagonal
from racing_env.compiler.ir.memory import Array
from racing_env.race import forecast
from racing_env.race.observation import SLOT_SIZE, Layout, Other
from racing_env.traffic.bodies import Body
from racing_env.traffic.course import Course
from racing_env.uncertainty import unscented

#: At the end of their range, the sensors' standard deviations are this many times those close by.
FAR_NOISE = 5
#: In the order of the slots, a body behind counts as this many times as far away.
BEHIND = 3
#: The memory is the distance by which the slots are ordered, the step's number, and a slot.
SLOT_START = 2
MEMORY_SIZE = SLOT_START + SLOT_SIZE
_UNSEEN = 1e30


def track_pair(
    numbers: Vector, memory: Vector, bodies: Array, courses: Array, dt: Component
) -> Vector:
    """Let a car take one reading of another body, unless it has done so in this step.

    `numbers` are those of both in `bodies`, and that of the other within its race.
    """
    car, other = Body.at(bodies, numbers[0]), Body.at(bodies, numbers[1])
    course = Course.at(courses, car.course)
    lap, sight = course.constants.lap, course.constants.sensor_range
    _, last_step, *entries = memory
    (known,) = Layout(slots=1).others([0] * Layout().size + entries)
    distance = np.abs(wrap_signed(other.state.s - car.state.s, lap))
    distance = np.maximum(distance - other.extents()[0], 0)
    is_seen = (distance <= sight) & (other.present > 0) & (numbers[0] != numbers[1])

    growth = 1 + (FAR_NOISE - 1) * distance / sight
    scales = growth, growth, growth * other.moving, growth * other.moving
    std = [scale * near for scale, near in zip(scales, course.sensor_std, strict=True)]
    truth = other.state.s, other.state.e_y, *other.rates(course)
    draws = normals(car.key, numbers[2], car.steps, 4)
    reading = [x + scale * draw for x, scale, draw in zip(truth, std, draws, strict=True)]

    # On first sight nothing is known but the reading, and an exact reading needs no filter.
    is_first = (known.present == 0) | (car.steps == 0) | (sum(std) == 0)
    swing = forecast.Swing(course.tables.swing, course.tables.slope)
    priors = forecast.predict(known, dt, course.motion, swing)
    mean: list[Component] = [0] * 4
    covariance: list[list[Component]] = [[0] * 4 for _ in range(4)]
    for axis, prior in enumerate(priors):
        read, noise = reading[axis::2], diagonal([x * x for x in std[axis::2]])
        gap = [y - x for y, x in zip(read, prior[0], strict=True)]
        gap[0] = wrap_signed(gap[0], lap) if axis == 0 else gap[0]
        posterior = unscented.update(prior, gap, noise)
        mean[axis::2] = _choose(is_first, read, posterior[0])
        for row in range(2):
            covariance[axis + 2 * row][axis::2] = _choose(is_first, noise[row], posterior[1][row])
    # The observation is float32, in which an s just short of the length would round up to it.
    mean[0] = np.minimum(wrap(mean[0], lap), lap * (1 - 2**-22))

    ahead = wrap_signed(mean[0] - car.state.s, lap)
    slot = Other(1, other.moving, other.length, other.width, other.state.e_psi, mean, covariance)
    seen = [np.maximum(ahead, -BEHIND * ahead), car.steps, *slot.entries()]
    new = _choose(is_seen, seen, [_UNSEEN, car.steps, *[0] * SLOT_SIZE])
    return _choose((car.steps == last_step) & (car.steps > 0), memory, new)


def _choose(condition: Component, first: Vector, second: Vector) -> list[Component]:
    return [np.where(condition, a, b) for a, b in zip(first, second, strict=True)]
