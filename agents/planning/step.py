"""One planning step, as passes that every back end runs: the paper's Algorithm 1.

    for each iteration:  prepare, [draw], [analyse], roll_out, weigh, blend, improve
    then:                conclude

Nothing here knows a controller. Whatever differs between them is asked of the parts.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.planning import limits
from agents.planning.context import StepContext
from agents.planning.propagation import Prediction, Undisturbed
from agents.planning.task import Parts, Task
from agents.planning.values import Group, unpack
from racing_env.compiler.ir.functions import Component, Vector, normals
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import each, each_kept, repeat, select, total, when
from racing_env.compiler.runtime.backend import Memory

#: Each part of the generator's key is below this, so that float32 holds it exactly.
KEY_RANGE = 2**24
#: The lightest samples are left out of the mean, up to this share of the total weight.
NEGLIGIBLE = 1e-6
#: The share of steps that break a constraint is a moving average over about so many.
WATCHED_STEPS = 32


def shapes_of(task: Task, pieces: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each buffer, for one row of a batch."""
    model, length = task.model, task.length
    plan, samples = (length, model.control_size), (task.num_samples,)
    shapes: dict[str, tuple[int, ...]] = {
        "belief": (model.state_size * (model.state_size + 1) + model.context_size,),
        "key": (2,),  # the generator's; its second part counts the steps
        "warm": (1 + length, model.control_size),  # the last action, then the plan to start from
        "previous": (model.control_size,),  # that action, for as long as this step is looked at
        "actuator": (model.control_size,),  # the control that was held during the last step
        "centre": plan,  # the plan that this iteration samples around
        "scale": plan,  # the factor on its noise
        "costs": samples,
        "weights": samples,
        "total_weight": (1,),
        "kept": samples,  # the samples whose weight counts
        "sums": (pieces * length, model.control_size),  # each piece's weighted controls
        "squares": (pieces * length, model.control_size),  # and squared distances from the centre
        "controls": plan,  # the new plan
        "next_scale": plan,
        "result": (model.control_size + 1,),  # the action, and whether any sample had weight
    }
    if width := task.parts.propagation.count_draws(model):
        shapes["draws"] = ((length + 1) * task.num_points, width)
    if watched := model.num_user_constraints + model.num_control_constraints:
        shapes["broken"] = (watched,)  # the share of recent actions that led to breaking each
    for part in task.present_parts().values():
        shapes |= part.buffers(task)
    return shapes | model.buffers(length)


class Choice(NamedTuple):
    """One control of a sequence, and all that the next one depends on.

    Attributes:
        control: u, within its limits.
        noise: the sampler's memory.
        drawn: u before it was limited.
        broken: 1 for each constraint on the control that u could not keep, else 0.
        nominal: where the sequence has led without noise, if anything needs to know.
    """

    control: Vector
    noise: Vector
    drawn: Vector
    broken: Vector
    nominal: Prediction | None


class _Rollout(NamedTuple):
    """A sample, between two steps."""

    cost: Component
    choice: Choice
    belief: Prediction
    memory: Any  # the safety part's


class Step(StepContext):
    """A task with one row's memory and values. Its methods from `prepare` on are the passes.

    Attributes:
        parts: the task's, holding the values of this step.
    """

    def __init__(self, task: Task, groups: Mapping[str, Group], memory: Memory) -> None:
        values = {name: unpack(name, group, memory) for name, group in groups.items()}
        super().__init__(task.model.bind(values), values["shaping"], memory)
        parts = {name: part.bind(values[name]) for name, part in task.present_parts().items()}
        self.parts, self._piece = Parts(**parts), memory.piece
        back_offs = getattr(self.parts.safety, "back_offs", ())
        self.model.observe(self.observed_mean(), self.arrays, back_offs)

    def first_control(self, with_state: bool = False) -> Choice:
        """Return what comes before every sequence of controls: the last action."""
        size, count = self.model.control_size, self.model.num_control_constraints
        nominal = Undisturbed().start(self) if count or with_state else None
        return Choice(self.last_action(), [0] * size, [0] * size, [0] * count, nominal)

    def next_control(self, sample: Component, k: Component, last: Choice) -> Choice:
        """Return a sample's u = v + ε at step k, within its limits."""
        wanted, noise = self._perturbed(sample, k, last.noise)
        return self._choose(wanted, k, last._replace(noise=noise))

    def sampled_control(
        self, sample: Component, k: Component, last: Vector
    ) -> tuple[Vector, Vector]:
        """Return u = v + ε within its bounds alone, and the sampler's memory.

        Parts that were written before constraints on the control existed may call this.
        """
        wanted, noise = self._perturbed(sample, k, last)
        return self.model.clip(wanted), noise

    def _choose(self, wanted: Vector, k: Component, last: Choice) -> Choice:
        state = last.nominal.mean if last.nominal else ()
        control = self.limited(wanted, k, state, last.control)
        broken = limits.broken(self.model, state, control, last.control, k)
        nominal = last.nominal and Undisturbed().follow(self, last.nominal, control, k)
        return Choice(control, last.noise, wanted, broken, nominal)

    def _averaged(self, choice: Choice) -> Vector:
        """Return a sample's control for the mean: as it was drawn, if the plan may saturate."""
        reach = select(self._shaping["saturate"] > 0, math.inf, 0)
        rows = zip(choice.drawn, *self.model.bounds, strict=True)
        loose = [np.minimum(np.maximum(u, low - reach), high + reach) for u, low, high in rows]
        if not self.model.num_control_constraints:
            return loose
        rows = zip(choice.control, self.model.clip(choice.drawn), loose, strict=True)
        return [select(u == clipped, further, u) for u, clipped, further in rows]

    def _perturbed(self, sample: Component, k: Component, last: Vector) -> tuple[Vector, Vector]:
        position = k + self.iteration * self.length
        noise, last = self.parts.sampler.perturbation(
            lambda count: normals(self.key, sample, position, count), sample, k, last
        )
        centre = self.parts.sampler.centre(self, sample, k)
        rows = zip(centre, self.arrays["scale"].row(k), noise, strict=True)
        return [v + scale * epsilon for v, scale, epsilon in rows], last

    def prepare(self) -> None:
        """Count the step, and set the plan and the noise with which this iteration samples."""
        arrays, first = self.arrays, self.iteration == 0
        count = self.key[1] + select(first, 1, 0)
        arrays["key"][1] = select(count < KEY_RANGE, count, 0)
        held = self.actuator()
        for j, u in enumerate(self.model.actuate(held, arrays["warm"].row(0))):
            arrays["actuator"][j] = select(first, u, held[j])
            arrays["previous"][j] = arrays["warm"][0, j]

        def fill(k: Component) -> None:
            for j, full in enumerate(self.model.noise_scale()):
                arrays["centre"][k, j] = select(
                    first, arrays["warm"][k + 1, j], arrays["controls"][k, j]
                )
                scale = select(first, full, arrays["next_scale"][k, j] * self._shaping["annealing"])
                arrays["scale"][k, j] = select(k < self.delay, 0, scale)

        each(self.length, fill)
        self.model.prepare(self.length)

    def draw(self) -> None:
        """Make the random disturbances that all samples have in common."""

        def fill(index: Component) -> None:
            position = np.floor((index + 0.5) / self.num_points)
            point = index - position * self.num_points
            self.arrays["draws"].set_row(index, self.parts.propagation.draws(self, point, position))

        each((self.length + 1) * self.num_points, fill)

    def analyse(self) -> None:
        for part in filter(None, self.parts):
            part.analyse(self)

    def roll_out(self) -> None:
        """Compute each sample's cost S."""
        sampler, propagation, safety, update, _ = self.parts

        def price(sample: Component) -> None:
            def advance(k: Component, now: _Rollout) -> _Rollout:
                choice = self.next_control(sample, k, now.choice)
                control, before = choice.control, now.choice.control
                changes = [np.square(u - last) for u, last in zip(control, before, strict=True)]
                cost = now.cost + (
                    update.control_cost(sampler, self.arrays["centre"].row(k), control)
                    + dot(self._shaping["smoothness"], changes)
                    + safety.depart(self, now.belief, control, now.memory, k)
                    + self.model.violation_cost * sum(choice.broken)
                )
                belief = propagation.follow(self, now.belief, control, k)
                arrival, memory = safety.arrive(self, belief, now.memory, k + 1)
                return _Rollout(cost + arrival, choice, belief, memory)

            belief = propagation.start(self)
            start = _Rollout(0, self.first_control(), belief, safety.start(self, belief))
            end = repeat(self.length, advance, start)
            self.arrays["costs"][sample] = end.cost + safety.finish(self, end.belief, end.memory)
            safety.note(self, sample, end.belief, end.memory)

        each(self.num_samples, price)

    def weigh(self) -> None:
        """Give each sample its weight. One whose cost is not finite gets none."""

        def cost(sample: Component) -> Component:
            value = self.arrays["costs"][sample]
            return select(np.abs(value) < math.inf, value, math.inf)

        weight = self.parts.update.weights(cost, self.num_samples)

        def keep(sample: Component) -> Component:
            value = self.arrays["weights"][sample] = select(
                cost(sample) < math.inf, weight(sample), 0
            )
            return value

        self.arrays["total_weight"][0] = total(self.num_samples, keep)

    def blend(self) -> None:
        """Sum one piece of the samples by weight. They are drawn again, which spares storing."""
        arrays, size, piece = self.arrays, self.model.control_size, self._piece
        share = np.ceil(self.num_samples / self._pieces)
        first = np.minimum(piece * share, self.num_samples)
        sums, squares = (arrays[name].after(piece * self.length) for name in ("sums", "squares"))
        floor = arrays["total_weight"][0] * (NEGLIGIBLE / self.num_samples)

        def weight(index: Component) -> Component:
            value = arrays["weights"].after(first)[index]
            return select(value > floor, value, 0)

        def add(index: Component, weight: Component) -> None:
            def add_step(k: Component, last: Choice) -> Choice:
                choice = self.next_control(first + index, k, last)
                rows = zip(self._averaged(choice), arrays["centre"].row(k), strict=True)
                for j, (u, v) in enumerate(rows):
                    sums.accumulate((k, j), weight * u)
                    if self.parts.update.adapts_noise:
                        squares.accumulate((k, j), weight * np.square(u - v))
                return choice

            repeat(self.length, add_step, self.first_control())

        each(self.length, lambda k: sums.set_row(k, [0] * size))
        each(self.length, lambda k: squares.set_row(k, [0] * size))
        count = np.minimum(share, self.num_samples - first)
        each_kept(count, weight, add, arrays["kept"].after(first))

    def improve(self) -> None:
        """Form the new plan, and the noise for another iteration."""
        arrays, size, (sampler, *_, update, _) = self.arrays, self.model.control_size, self.parts
        weight = arrays["total_weight"][0]

        def mean(name: str, k: Component) -> Vector:
            sums = total(self._pieces, lambda piece: arrays[name].after(piece * self.length).row(k))
            return [value / weight for value in sums]

        def fill(k: Component) -> None:
            moves = (weight > 0) & (k >= self.delay)
            means = zip(self.model.clip(mean("sums", k)), mean("squares", k), strict=True)
            for j, (new, square) in enumerate(means):
                old, scale = arrays["centre"][k, j], arrays["scale"][k, j]
                spread = np.sqrt(np.maximum(square - np.square(new - old), 0))
                spread = spread / np.maximum(sampler.scales[j], 1e-30)
                arrays["controls"][k, j] = select(moves, new, old)
                arrays["next_scale"][k, j] = select(moves, update.next_scale(scale, spread), scale)

        each(self.length, fill)
        earlier = select(self.iteration == 0, 0, arrays["result"][size])
        arrays["result"][size] = select(weight > 0, 1, earlier)

    def conclude(self) -> None:
        """Shift the warm start by a step, refine the plan, and pick the action."""
        model, plan, warm = self.model, self.arrays["controls"], self.arrays["warm"]
        found = self.arrays["result"][model.control_size] > 0
        idle = model.clip([0] * model.control_size)

        def shift(k: Component) -> None:
            stays = found | (k < self.delay)
            row = [select(stays, u, rest) for u, rest in zip(plan.row(k), idle, strict=True)]
            plan.set_row(k, row)
            warm.set_row(k, row)  # It opens with the last action, so this moves all up by one.

        each(self.length, shift)
        warm.set_row(self.length, plan.row(self.length - 1))
        if refinement := self.parts.refinement:
            when(found, lambda _: refinement.refine(self, plan), None)
        rows = zip(plan.row(self.delay), model.fallback, strict=True)
        plan.set_row(self.delay, [select(found, u, fallback) for u, fallback in rows])
        first = self.first_control(with_state=model.num_user_constraints > 0)
        action = repeat(self.delay + 1, lambda k, last: self._choose(plan.row(k), k, last), first)
        # What is sent is history. The rest of the warm start stays unrefined.
        for j, u in enumerate(action.control):
            plan[self.delay, j] = warm[self.delay, j] = self.arrays["result"][j] = u
        if action.nominal:
            values = model.user_constraints(action.nominal.mean, self.delay + 1)
            shares = self.arrays["broken"]
            for i, broken in enumerate([*(select(c < 0, 0, 1) for c in values), *action.broken]):
                shares[i] = shares[i] + (broken - shares[i]) / WATCHED_STEPS
