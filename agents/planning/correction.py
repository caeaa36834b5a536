"""A sampler that allows for the disturbance since the last step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from agents.planning import regulator
from agents.planning.context import Sizes, StepContext
from agents.planning.propagation import Prediction, Undisturbed
from agents.planning.samplers import Gaussian
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.loops import each, repeat, select
from racing_env.compiler.ir.memory import Array
from racing_env.support import checks

#: A state that is this many reaches from where it was expected has jumped, as an angle that wraps.
JUMP = 10


@dataclass(frozen=True, kw_only=True)
class Corrected(Gaussian):
    """Gaussian noise around a plan that a regulator has corrected for the last disturbance.

    The warm start was made for the state that the last action should have led to. From any other
    it drifts away, and random samples are slow to find the way back. Here half of the samples take
    the regulator's whole correction, a quarter half of it, and a quarter none. So their costs
    decide, and the correction does no harm where the linearisation fails.

    Attributes:
        gain: how hard the regulator corrects.
    """

    gain: float = 1.0

    remembers: ClassVar[tuple[str, ...]] = ("before",)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.non_negative, "gain", high=1e3)

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        return regulator.buffers(task) | {
            "before": (2, task.model.state_size),  # the last observed mean, and its reach
            "correction": (task.length, task.model.control_size),
        }

    def analyse(self, step: StepContext) -> None:
        model, arrays, observed = step.model, step.arrays, step.observed_mean()
        calm = [0] * model.noise_size
        moved = model.dynamics(arrays["before"].row(0), self.last_control(step), calm, 0)
        # With no reach, as at an episode's start, nothing is expected.
        expected = [
            select((np.abs(ought - x) < JUMP * reach) & (step.iteration == 0), ought, x)
            for ought, x, reach in zip(moved, observed, arrays["before"].row(1), strict=True)
        ]
        reach = regulator.solve(step, expected, self.gain)

        def correct(first: Component) -> None:
            self.steer_back(step, arrays["correction"].after(first), lambda k, control: control)
            arrays["before"].set_row(first, observed)
            arrays["before"].set_row(first + 1, reach)

        each(1, correct)

    def last_control(self, step: StepContext) -> Vector:
        """Return the control that the warm start takes to have acted in the last step."""
        return step.actuator()

    def steer_back(
        self, step: StepContext, changes: Array, override: Callable[[Component, Vector], Vector]
    ) -> None:
        """Fill `changes` with what the regulator adds to the plan, from the observed state on.

        `override` is given each step and its control, and returns the control that is applied.
        """
        arrays = step.arrays

        def advance(k: Component, now: Prediction) -> Prediction:
            plan = arrays["centre"].row(k)
            pull = regulator.feedback(step, now.mean, arrays["reference"].row(k), k)
            free = step.model.clip([v - x for v, x in zip(plan, pull, strict=True)])
            rows = zip(plan, free, strict=True)
            control = override(k, [select(k < step.delay, sent, u) for sent, u in rows])
            added = [u - v for u, v in zip(control, plan, strict=True)]
            # A rollout that has blown up must not spoil the samples that take none of it.
            changes.set_row(k, [select(np.abs(change) < np.inf, change, 0) for change in added])
            return Undisturbed().follow(step, now, control, k)

        repeat(step.length, advance, Undisturbed().start(step))

    def centre(self, step: StepContext, sample: Component, k: Component) -> Vector:
        share = np.minimum((sample - 4 * np.floor(sample / 4)) / 2, 1)
        rows = zip(super().centre(step, sample, k), step.arrays["correction"].row(k), strict=True)
        return [v + share * change for v, change in rows]
