"""The parts that turn BSS-MPPI into a safety filter.

The controller goes on improving a plan of its own, the backup, with half of its samples. The others
start with the proposed action, or with one in between. Each is checked along its whole rollout, and
the action is that of the safe sample which starts nearest to the proposal.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.planning.closed_loop import ClosedLoop
from agents.planning.context import Sizes, StepContext
from agents.planning.correction import Corrected
from agents.planning.propagation import Prediction
from agents.planning.refinement import Refinement
from agents.planning.safety import BarrierCost, barrier
from agents.planning.samplers import Normals
from agents.planning.step import Step
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import each, least, repeat, select
from racing_env.compiler.ir.memory import Array

#: A rollout must not end on course to break a constraint within this share of another horizon.
OUTLOOK = 0.4


def share_of_proposal(sample: Component) -> Component:
    """Return λ. Half of the samples have 0, a quarter have 1, and the rest are spread between."""
    scattered = 23 * sample + 63
    return np.clip((scattered - 64 * np.floor(scattered / 64) - 31) / 17, 0, 1)


@dataclass(frozen=True, kw_only=True)
class Proposing(Corrected):
    """Samples that take the share λ of the proposed action, and are then steered back to the plan.

    Attributes:
        delay: the step of a plan at which the action takes effect.
    """

    delay: float = 0.0

    remembers = (*Corrected.remembers, "intended")

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        size = task.model.control_size
        own = {"proposal": (1, size), "detour": (task.length, size), "intended": (1, size)}
        return super().buffers(task) | own

    def last_control(self, step: StepContext) -> Vector:
        """The plan was made for its own first action, so another one is a disturbance to it."""
        pairs = zip(step.actuator(), step.arrays["intended"].row(0), strict=True)
        return [select(step.delay > 0, applied, intended) for applied, intended in pairs]

    def analyse(self, step: StepContext) -> None:
        def propose(k: Component, control: Vector) -> Vector:
            pairs = zip(step.arrays["proposal"].row(0), control, strict=True)
            return [select(k == step.delay, proposed, own) for proposed, own in pairs]

        super().analyse(step)
        each(1, lambda first: self.steer_back(step, step.arrays["detour"].after(first), propose))

    def centre(self, step: StepContext, sample: Component, k: Component) -> Vector:
        share, arrays = share_of_proposal(sample), step.arrays
        rows = super().centre(step, sample, k), arrays["centre"].row(k), arrays["detour"].row(k)
        return [own + share * (v + change - own) for own, v, change in zip(*rows, strict=True)]

    def perturbation(
        self, normals: Normals, sample: Component, k: Component, last: Vector
    ) -> tuple[Vector, Vector]:
        noise, memory = super().perturbation(normals, sample, k, last)
        scale = select(k == self.delay, np.sqrt(1 - share_of_proposal(sample)), 1)
        return [scale * epsilon for epsilon in noise], memory


@dataclass(frozen=True)
class Committed(ClosedLoop):
    """A closed loop that leaves the first action as it is, whatever the true state may be."""

    def find_gains(self, step: StepContext) -> None:
        super().find_gains(step)
        size, zeros = step.model.control_size, [0] * step.model.state_size
        each(size, lambda row: step.arrays["gains"].after(step.delay * size).set_row(row, zeros))


class _Check(NamedTuple):
    barrier: Component  # h
    constraints: Vector  # c_i at the mean
    rises: Vector  # of each c_i in the last step
    unsafe: Component  # 1 once any margin has been negative


@dataclass(frozen=True, kw_only=True)
class CheckedBarrier(BarrierCost):
    """The barrier's cost. It also notes each sample's action, and its distance from the proposal.

    That distance is infinite unless the sample is safe: all its margins stay positive, it does not
    end on course for a constraint, and the model finds its last state viable.
    """

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        return {"candidates": (task.num_samples, 1 + task.model.control_size)}

    def start(self, step: StepContext, belief: Prediction) -> _Check:
        values, h, _ = barrier(step.model, belief, self.back_offs, 0)
        return _Check(h, values, [0] * len(values), 0)

    def arrive(
        self, step: StepContext, belief: Prediction, memory: Any, k: Component
    ) -> tuple[Component, Any]:
        values, h, breach = barrier(step.model, belief, self.back_offs, k)
        holds = ((h >= 0) & (breach <= 0)) | (k <= step.delay)  # What is sent cannot be helped.
        rises = [now - before for now, before in zip(values, memory.constraints, strict=True)]
        cost = self.price(step, values, memory.barrier, h, breach)
        return cost, _Check(h, values, rises, select(holds, memory.unsafe, 1))

    def note(self, step: StepContext, sample: Component, belief: Prediction, memory: Any) -> None:
        assert isinstance(step, Step)
        model, steps = step.model, OUTLOOK * step.length
        later = [c + steps * rise for c, rise in zip(memory.constraints, memory.rises, strict=True)]
        worst = functools.reduce(np.maximum, later, model.overrun(belief.mean))
        draw = functools.partial(step.next_control, sample)
        action = repeat(step.delay + 1, draw, step.first_control()).control
        rows = zip(action, step.arrays["proposal"].row(0), model.control_range, strict=True)
        change = [(u - proposed) / span for u, proposed, span in rows]
        distance = select(share_of_proposal(sample) < 1, dot(change, change), 0)
        distance = select((worst <= 0) & (memory.unsafe == 0), distance, math.inf)
        step.arrays["candidates"].set_row(sample, [distance, *action])
        # The proposal must not leak into the backup, where a reckless one would do most harm.
        costs = step.arrays["costs"]
        costs[sample] = select(share_of_proposal(sample) > 0, math.inf, costs[sample])


@dataclass(frozen=True)
class NearestSafe(Refinement):
    """Takes the action of the nearest safe sample, or keeps the plan's own if none is safe."""

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        return {"distance": (1,)}

    def refine(self, step: StepContext, plan: Array) -> None:
        candidates, count = step.arrays["candidates"], step.num_samples
        nearest = least(count, lambda i: candidates[i, 0])
        first = least(count, lambda i: select(candidates[i, 0] == nearest, i, count - 1))
        own = plan.row(step.delay)
        step.arrays["intended"].set_row(0, step.model.actuate(step.actuator(), own))
        rows = zip(step.arrays["proposal"].row(0), candidates.row(first)[1:], own, strict=True)
        plan.set_row(
            step.delay,
            [select(nearest == 0, a, select(nearest < math.inf, u, v)) for a, u, v in rows],
        )
        step.arrays["distance"][0] = nearest
