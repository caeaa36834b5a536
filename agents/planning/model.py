"""A system, in the form in which the parts of a controller see it."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from agents.planning.values import Group
from racing_env.compiler.ir.dense import variances
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.gradient import linearise
from racing_env.compiler.ir.linalg import Matrix
from racing_env.support.concurrency import cached_property
from racing_env.uncertainty.noise import NoiseModel


class Source(NamedTuple):
    """How to make a group of values. It is made again only when this compares unequal."""

    function: Callable[..., Group]
    arguments: tuple[Any, ...]

    def group(self) -> Group:
        return self.function(*self.arguments)


class Model(ABC):
    """Dynamics, noise, costs and constraints as functions of components, and of the step k.

    `agents.Problem` describes the attributes. The functions may be called only on the copy that
    `bind` returns, which has the values that can change.
    """

    state_size: int
    control_low: Sequence[float]
    control_high: Sequence[float]
    control_noise: Sequence[float]
    fallback: Sequence[float]
    noise: NoiseModel | None
    noise_size: int
    num_constraints: int
    violation_cost: Component
    num_control_constraints: int = 0
    tolerances: Sequence[float] | None = None
    #: How much each state's deviation counts for a regulator; all alike by default.
    priorities: Vector | None = None
    #: How many entries follow the belief in an observation. `observe` is given them.
    context_size: int = 0
    #: So many of the noise's last draws stand for what is unknown but does not change. A particle
    #: keeps them for its whole rollout.
    lasting_draws: int = 0
    #: The first values of the user's parameters, as a group for each.
    parameters: Mapping[str, Group] = {}

    @property
    def control_size(self) -> int:
        return len(self.control_low)

    @property
    def control_range(self) -> list[float]:
        """Each control's range in the problem itself, whatever bounds an agent is given."""
        return np.subtract(self.control_high, self.control_low).tolist()

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        """The lowest and the highest control. On a bound copy they are the agent's."""
        return self.control_low, self.control_high

    @property
    def num_user_constraints(self) -> int:
        """The length of `user_constraints`."""
        return 0

    @property
    def idle(self) -> list[float]:
        """The control nearest to zero, with which a fresh plan is filled."""
        return np.clip(0.0, self.control_low, self.control_high).tolist()

    def sources(self) -> dict[str, Source]:
        """Return the groups of values that come from the model's settings."""
        return {}

    def structure(self) -> Hashable:
        """Return what tells this model's equations from any other's, or None if nothing does."""
        return None

    def bind(self, groups: Mapping[str, Group]) -> Self:
        """Return a copy whose functions read these groups: the sources' and the parameters'."""
        bound = copy.copy(self)
        if bounds := groups.get("bounds"):
            bound.bounds = bounds["low"], bounds["high"]
        bound._take(groups)
        return bound

    def clip(self, control: Vector) -> list[Component]:
        """Return a control within its bounds."""
        bounds = zip(control, *self.bounds, strict=True)
        return [np.minimum(np.maximum(u, low), high) for u, low, high in bounds]

    def rows_of(self, name: str, value: Any) -> list[Group]:
        """Check a parameter's new value, and return it as one group or as one for each row."""
        raise NotImplementedError

    def check(self, length: int, compiled: bool) -> None:  # noqa: B027
        """Raise an error unless the model can be rolled out for `length` steps in this way."""

    def check_bounds(self, low: Vector, high: Vector) -> None:  # noqa: B027
        """Raise a ValueError unless the system takes every control within these bounds."""

    def _take(self, groups: Mapping[str, Group]) -> None:  # noqa: B027
        """Keep what the functions need of the groups."""

    def suitable_horizon(self) -> int:
        """Return the steps that `horizon="auto"` stands for."""
        raise ValueError('horizon="auto" is for the race car; give a number of steps')

    def actuate(self, last: Vector, command: Vector) -> Vector:
        """Return the control that acts during a step, given that of the step before."""
        return command

    def buffers(self, length: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of any memory that `prepare` fills, for a plan of `length` controls."""
        return {}

    def observe(self, state: Vector, arrays: Mapping[str, Any], back_offs: Vector) -> None:  # noqa: B027
        """Take note of the state from which all of this step's rollouts start.

        `arrays` has the model's own buffers, and the whole observation as "belief". `back_offs`
        are the ν of a controller that allows for its uncertainty, and otherwise empty.
        """

    def prepare(self, length: Component) -> None:  # noqa: B027
        """Fill the model's buffers with whatever all the samples share."""

    def visibility(self, covariance: Matrix) -> Component:
        """Return how well the state is being sensed, from 0 to 1, given the observed covariance."""
        return 1

    def noise_scale(self) -> Vector:
        """Return the factor on each control's sampling noise in this step."""
        return [1] * self.control_size

    @abstractmethod
    def dynamics(self, state: Vector, control: Vector, noise: Vector, k: Component) -> Vector:
        """Return the state at step k + 1."""

    @abstractmethod
    def running_cost(self, state: Vector, control: Vector, k: Component) -> Component:
        """Return q(x, u)."""

    def terminal_cost(self, state: Vector, k: Component) -> Component:
        """Return φ(x)."""
        return 0

    @abstractmethod
    def constraints(self, state: Vector, k: Component) -> Vector:
        """Return every c_i(x). A state is safe when all are negative."""

    def user_constraints(self, state: Vector, k: Component) -> Vector:
        """Return those c_i that a user wrote. A plan that keeps breaking one is warned of."""
        return []

    def control_constraints(
        self, state: Vector, control: Vector, change: Vector, k: Component
    ) -> Vector:
        """Return every g_i(x, u, Δu). A control is allowed when none is positive."""
        return []

    def constraint_variance(self, state: Vector, k: Component) -> Vector:
        """Return the variance that each c_i has even if the state is known."""
        return [0] * self.num_constraints

    def margins(
        self, mean: Vector, covariance: Matrix | None, back_offs: Vector, k: Component
    ) -> tuple[Vector, Vector]:
        """Return each c_i, and its margin h_i = −c_i − ν_i·σ_i. Without a covariance, σ_i is 0."""
        return backed_off(
            lambda x: self.constraints(x, k),
            lambda x: self.constraint_variance(x, k),
            mean,
            covariance,
            back_offs,
        )

    def barrier(self, margins: Vector, k: Component) -> Component:
        """Return h from the margins h_i."""
        return functools.reduce(np.minimum, margins)

    def breach(self, margins: Vector) -> Component:
        """Return how far the margins that h leaves out are negative. It counts as a shortfall."""
        return 0

    def overrun(self, state: Vector) -> Component:
        """Return a positive number if a plan that ends here cannot be kept safe after its end."""
        return 0


def backed_off(
    constraints: Callable[[Vector], Vector],
    own_variances: Callable[[Vector], Vector],
    mean: Vector,
    covariance: Matrix | None,
    back_offs: Vector,
) -> tuple[Vector, Vector]:
    """Return each c_i and −c_i − ν_i·σ_i. σ_i² is ηᵀΣη with η = ∇c_i, plus its own variance."""
    if covariance is None:
        values = constraints(mean)
        return values, [-value for value in values]
    linear = linearise(constraints, mean)
    spreads = variances([gradient for _, gradient in linear], covariance)
    rows = zip(linear, spreads, own_variances(mean), back_offs, strict=True)
    margins = [
        -value - back_off * np.sqrt(np.maximum(spread + own, 0))
        for (value, _), spread, own, back_off in rows
    ]
    return [value for value, _ in linear], margins
