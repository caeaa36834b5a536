"""How the beliefs along a rollout become a cost."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.planning.context import StepContext
from agents.planning.model import Model
from agents.planning.part import Part
from agents.planning.propagation import Prediction
from agents.planning.ranking import smallest
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.loops import each, select, total
from racing_env.compiler.ir.memory import Points
from racing_env.support import checks


@dataclass(frozen=True)
class Safety(Part, ABC):
    """Prices a rollout: `start`, then `depart` and `arrive` at each step, and then `finish`.

    `memory` is whatever the part carries from one call to the next.
    """

    def start(self, step: StepContext, belief: Prediction) -> Any:
        """Return the first `memory`."""
        return None

    def depart(
        self, step: StepContext, belief: Prediction, control: Vector, memory: Any, k: Component
    ) -> Component:
        """Return the cost of applying `control` at step k: by default q(x̄, u)."""
        return step.model.running_cost(belief.mean, control, k)

    @abstractmethod
    def arrive(
        self, step: StepContext, belief: Prediction, memory: Any, k: Component
    ) -> tuple[Component, Any]:
        """Return the cost of having reached `belief` at step k, and the next `memory`."""

    def finish(self, step: StepContext, belief: Prediction, memory: Any) -> Component:
        """Return the cost at the horizon's end: by default φ(x̄)."""
        return step.model.terminal_cost(belief.mean, step.length)

    def note(self, step: StepContext, sample: Component, belief: Prediction, memory: Any) -> None:
        """Keep, in the part's own buffers, whatever else is wanted of a finished rollout."""


@dataclass(frozen=True)
class CollisionCost(Safety):
    """C_obs for each step at which the mean breaks a constraint."""

    def arrive(
        self, step: StepContext, belief: Prediction, memory: Any, k: Component
    ) -> tuple[Component, Any]:
        return collision_cost(step.model, step.model.constraints(belief.mean, k)), memory


@dataclass(frozen=True, kw_only=True)
class BarrierCost(Safety):
    """C_obs, and C·max(0, (1 − β)·h_k − h_{k+1}) for breaking the barrier condition.

    Attributes:
        weight: C.
        decay: β, the share of h that may be given up in one step.
        back_offs: ν for each constraint, if the margins are to allow for the belief's spread.
    """

    weight: float = 1000.0
    decay: float = 0.05
    back_offs: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.fields(self, checks.non_negative, "weight")
        checks.fields(self, checks.positive, "decay", high=1)

    def start(self, step: StepContext, belief: Prediction) -> Any:
        return barrier(step.model, belief, self.back_offs, 0)[1]

    def arrive(
        self, step: StepContext, belief: Prediction, memory: Any, k: Component
    ) -> tuple[Component, Any]:
        values, after, breach = barrier(step.model, belief, self.back_offs, k)
        return self.price(step, values, memory, after, breach), after

    def price(
        self,
        step: StepContext,
        values: Vector,
        before: Component,
        after: Component,
        breach: Component,
    ) -> Component:
        """Return the cost of a step that takes h from `before` to `after`."""
        broken = shortfall(before, after, self.decay) + breach
        return collision_cost(step.model, values) + self.weight * broken


@dataclass(frozen=True, kw_only=True)
class TailCost(CollisionCost):
    """The cost of the mean, plus A·CVaR(L) where that CVaR is above a limit.

    L is the whole cost that one particle runs up: q, C_obs and φ along its path. Its conditional
    value at risk (CVaR) is its mean over the worst particles. It needs `Particles`.

    Attributes:
        risk: 1 − α, the share of the particles that counts as the worst.
        weight: A.
        limit: C_u, up to which the CVaR costs nothing.
    """

    risk: float = 0.1
    weight: float = 1.0
    limit: float = -math.inf

    def __post_init__(self) -> None:
        checks.fields(self, checks.positive, "risk", high=1)
        checks.fields(self, checks.non_negative, "weight")

    def start(self, step: StepContext, belief: Prediction) -> Points:
        if belief.points is None:
            raise ValueError("TailCost needs particles that are carried along: use Particles")
        losses = Points(1)
        each(step.num_points, lambda point: losses.__setitem__(point, [0]))
        return losses

    def depart(
        self, step: StepContext, belief: Prediction, control: Vector, memory: Any, k: Component
    ) -> Component:
        _charge(step, belief, memory, lambda x: step.model.running_cost(x, control, k))
        return super().depart(step, belief, control, memory, k)

    def arrive(
        self, step: StepContext, belief: Prediction, memory: Any, k: Component
    ) -> tuple[Component, Any]:
        model = step.model
        _charge(step, belief, memory, lambda x: collision_cost(model, model.constraints(x, k)))
        return super().arrive(step, belief, memory, k)

    def finish(self, step: StepContext, belief: Prediction, memory: Any) -> Component:
        _charge(step, belief, memory, lambda x: step.model.terminal_cost(x, step.length))
        count, worst = step.num_points, self.risk * step.num_points
        share = smallest(worst, count, lambda point: -memory[point][0])
        # A particle without a finite loss makes this NaN, and so the sample gets no weight.
        tail = total(count, lambda point: share(point) * memory[point][0]) / worst
        return super().finish(step, belief, memory) + select(
            tail <= self.limit, 0, self.weight * tail
        )


def collision_cost(model: Model, constraints: Vector) -> Component:
    """Return C_obs, unless the values of all the constraints are negative."""
    if not constraints:
        return 0
    safe = functools.reduce(np.logical_and, [value < 0 for value in constraints])
    return select(safe, 0, model.violation_cost)


def barrier(
    model: Model, belief: Prediction, back_offs: Vector, k: Component
) -> tuple[Vector, Component, Component]:
    """Return the constraints' values c_i, and from their margins h and the model's `breach`."""
    if not model.num_constraints:
        return [], 0, 0
    covariance = belief.covariance if back_offs else None
    values, margins = model.margins(belief.mean, covariance, back_offs, k)
    return values, model.barrier(margins, k), model.breach(margins)


def shortfall(before: Component, after: Component, decay: Component) -> Component:
    """Return by how much h_{k+1} falls short of (1 − β)·h_k."""
    return np.maximum((1 - decay) * before - after, 0)


def _charge(step: StepContext, belief: Any, losses: Points, cost: Any) -> None:
    """Add a cost of its state to each particle's loss."""

    def add(point: Component) -> None:
        losses[point] = [losses[point][0] + cost(belief.points[point])]

    each(step.num_points, add)
