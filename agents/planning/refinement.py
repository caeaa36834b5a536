"""What happens to a plan after the samples have had their say."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from agents.planning.context import Sizes, StepContext
from agents.planning.model import Model
from agents.planning.part import Part
from agents.planning.propagation import Prediction, Undisturbed
from agents.planning.safety import barrier, shortfall
from agents.planning.values import Group
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import each, repeat, select, total, when
from racing_env.compiler.ir.memory import Array
from racing_env.support import checks

#: The repair's central differences reach this share of each control's range to either side.
PROBE_STEP = 0.01
#: A state, its barrier h, and the breach of the condition on the way there.
_Probe = tuple[Prediction, Component, Component]


@dataclass(frozen=True)
class Refinement(Part, ABC):
    """Changes the plan from which the action is taken. The next step starts from the old one."""

    @abstractmethod
    def refine(self, step: StepContext, plan: Array) -> None:
        """Change `plan`, (length, n_u), in place. Its first `step.delay` rows are already sent."""


@dataclass(frozen=True, kw_only=True)
class GradientRepair(Refinement):
    """S-MPPI's second layer: Polyak steps that lessen the plan's breach of the barrier condition.

    Attributes:
        controls: how many of the plan's first controls are adjusted.
        iterations: how many steps are taken. The best controls that they meet are kept.
        max_step: the longest step, as a share of the controls' range.
        decay: the condition's β.
    """

    controls: int = 4
    iterations: int = 4
    max_step: float = 0.05
    decay: float = 0.05

    derived_from = ("controls", "iterations")

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "controls", "iterations", high=100)
        checks.fields(self, checks.positive, "max_step", "decay", high=1)

    def derive(self, model: Model) -> Group:
        return {"rows": self.controls, "trials": self.iterations + 1}

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        size = task.model.control_size
        return {"trial": (task.length, size), "breaches": (1 + 2 * task.horizon * size,)}

    def refine(self, step: StepContext, plan: Array) -> None:
        model, trial, breaches = step.model, step.arrays["trial"], step.arrays["breaches"]
        size, rows = model.control_size, np.minimum(self.derived.rows, step.length - step.delay)
        spans = model.control_range
        free, result = trial.after(step.delay), plan.after(step.delay)

        def probe(number: Component) -> None:
            """Probe 0 is the trial itself. Then come one up and one down for each free entry."""
            entry = np.floor((number - 1) / 2)
            nudge = select(number == 0, 0, select(number == 2 * entry + 1, PROBE_STEP, -PROBE_STEP))

            def advance(k: Component, now: _Probe) -> _Probe:
                (belief, before, breach), first = now, (k - step.delay) * size
                control = [
                    u + select(entry == first + j, nudge * span, 0)
                    for j, (u, span) in enumerate(zip(trial.row(k), spans, strict=True))
                ]
                belief = Undisturbed().follow(step, belief, control, k)
                _, after, other = barrier(model, belief, (), k + 1)
                return belief, after, breach + (shortfall(before, after, self.decay) + other)

            start = Undisturbed().start(step)
            first = start, barrier(model, start, (), 0)[1], 0
            breaches[number] = repeat(step.delay + rows, advance, first)[2]

        def rises(row: Component) -> Vector:
            ups = [2 * (row * size + j) + 1 for j in range(size)]
            return [breaches[up] - breaches[up + 1] for up in ups]

        def try_once(state: Vector) -> Vector:
            each(1 + 2 * rows * size, probe)
            breach, least = breaches[0], state[1]
            each(select(breach < least, rows, 0), lambda row: result.set_row(row, free.row(row)))
            norm = np.sqrt(total(rows, lambda row: dot(slope := rises(row), slope)))
            goes_on = (breach > 0) & (norm > 0) & (norm < math.inf)
            length = np.minimum(breach * (2 * PROBE_STEP) / norm, self.max_step) / norm

            def descend(row: Component) -> None:
                changes = zip(free.row(row), rises(row), spans, strict=True)
                free.set_row(
                    row, model.clip([u - rise * length * span for u, rise, span in changes])
                )

            each(select(goes_on, rows, 0), descend)
            return select(goes_on, 1, 0), select(breach < least, breach, least)

        each(step.delay + rows, lambda row: trial.set_row(row, plan.row(row)))
        repeat(self.derived.trials, lambda _, now: when(now[0] > 0, try_once, now), (1, math.inf))
