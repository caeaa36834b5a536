"""What the parts of a controller are given: the sizes of a task, and a step's memory and model."""

from typing import Protocol

from agents.planning import limits
from agents.planning.model import Model
from agents.planning.values import Group
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.graph import is_exactly
from racing_env.compiler.ir.linalg import Matrix
from racing_env.compiler.ir.loops import select
from racing_env.compiler.runtime.backend import Memory


class Sizes(Protocol):
    """What a part needs of a `Task` to lay out its buffers."""

    @property
    def model(self) -> Model: ...
    @property
    def num_samples(self) -> int: ...
    @property
    def num_points(self) -> int: ...
    @property
    def horizon(self) -> int: ...
    @property
    def length(self) -> int: ...


class StepContext:
    """One row's planning step, as its parts see it.

    Attributes:
        model: the task's, holding the values of this step.
        arrays: the buffers, by name.
        iteration: counted from 0 in each step.
        num_samples, num_points, length, delay: M, N, the controls in a plan, and those sent.
    """

    def __init__(self, model: Model, shaping: Group, memory: Memory) -> None:
        self.model, self._shaping, self.arrays = model, shaping, memory.arrays
        self.num_samples, self.num_points, self.length, self._pieces = memory.numbers("sizes")
        (self.delay,), self.iteration = memory.numbers("delay"), memory.iteration
        self.key = [self.arrays["key"][0], self.arrays["key"][1]]

    def observed_mean(self) -> Vector:
        return [self.arrays["belief"][i] for i in range(self.model.state_size)]

    def observed_covariance(self) -> Matrix:
        """Return its rows up to the diagonal."""
        belief, size = self.arrays["belief"], self.model.state_size
        return [[belief[size * (i + 1) + j] for j in range(i + 1)] for i in range(size)]

    def actuator(self) -> Vector:
        """Return the control that the actuators held during the last step."""
        return [self.arrays["actuator"][j] for j in range(self.model.control_size)]

    def last_action(self) -> Vector:
        """Return the control that comes before the plan's first."""
        return [self.arrays["previous"][j] for j in range(self.model.control_size)]

    def drawn(self, point: Component, position: Component) -> Vector:
        """Return what the propagation's `draws` gave for this step."""
        return self.arrays["draws"].after(position * self.num_points).row(point)

    def limited(self, control: Vector, k: Component, state: Vector, last: Vector) -> Vector:
        """Return `control` within its limits at `state`, unless it is already sent."""
        kept = limits.project(self.model, state, control, last, k, self._shaping["sweeps"])
        if is_exactly(self.delay, 0):
            return kept
        return [select(k < self.delay, u, v) for u, v in zip(control, kept, strict=True)]
