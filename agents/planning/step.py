"""One planning step, as passes that every back end runs: the paper's Algorithm 1.

    for each iteration:  prepare, [draw], [analyse], roll_out, weigh, blend, improve
    then:                conclude

Nothing here knows a controller. Whatever differs between them is asked of the parts.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.backends.base import Memory
from agents.planning.propagation import Prediction
from agents.planning.task import Parts, Task
from agents.planning.values import Group, unpack
from racing_env.codegen.functions import Component, Vector, normals
from racing_env.codegen.linalg import Matrix, dot
from racing_env.codegen.loops import each, each_kept, repeat, select, total, when

#: Each part of the generator's key is below this, so that float32 holds it exactly.
KEY_RANGE = 2**24
#: The lightest samples are left out of the mean, up to this share of the total weight.
NEGLIGIBLE = 1e-6


def shapes_of(task: Task, pieces: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each buffer, for one row of a batch."""
    model, length = task.model, task.length
    plan, samples = (length, model.control_size), (task.num_samples,)
    shapes: dict[str, tuple[int, ...]] = {
        "belief": (model.state_size * (model.state_size + 1) + model.context_size,),
        "key": (2,),  # the generator's; its second part counts the steps
        "warm": (1 + length, model.control_size),  # the last action, then the plan to start from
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
    for part in task.present_parts().values():
        shapes |= part.buffers(task)
    return shapes | model.buffers(length)


class _Rollout(NamedTuple):
    """A sample, between two steps."""

    cost: Component
    control: Vector
    noise: Vector  # the sampler's memory
    belief: Prediction
    memory: Any  # the safety part's


class Step:
    """A task with one row's memory and values. Its methods from `prepare` on are the passes.

    Attributes:
        model, parts: the task's, holding the values of this step.
        arrays: the buffers of `shapes_of`.
        iteration: counted from 0 in each step.
        num_samples, num_points, length, delay: M, N, the controls in a plan, and those sent.
    """

    def __init__(self, task: Task, groups: Mapping[str, Group], memory: Memory) -> None:
        values = {name: unpack(name, group, memory) for name, group in groups.items()}
        self.model = task.model.bind(values)
        parts = {name: part.bind(values[name]) for name, part in task.present_parts().items()}
        self.parts, self.arrays, self._memory = Parts(**parts), memory.arrays, memory
        self.num_samples, self.num_points, self.length, self._pieces = memory.numbers("sizes")
        (self.delay,), self._shaping = memory.numbers("delay"), values["shaping"]
        self.iteration = memory.iteration
        self.key = [self.arrays["key"][0], self.arrays["key"][1]]
        back_offs = getattr(self.parts.safety, "back_offs", ())
        self.model.observe(self.observed_mean(), self.arrays, back_offs)

    def observed_mean(self) -> Vector:
        return [self.arrays["belief"][i] for i in range(self.model.state_size)]

    def observed_covariance(self) -> Matrix:
        """Return its rows up to the diagonal."""
        belief, size = self.arrays["belief"], self.model.state_size
        return [[belief[size * (i + 1) + j] for j in range(i + 1)] for i in range(size)]

    def actuator(self) -> Vector:
        """Return the control that the actuators held during the last step."""
        return [self.arrays["actuator"][j] for j in range(self.model.control_size)]

    def drawn(self, point: Component, position: Component) -> Vector:
        """Return what the propagation's `draws` gave for this step."""
        return self.arrays["draws"].after(position * self.num_points).row(point)

    def sampled_control(
        self, sample: Component, k: Component, last: Vector
    ) -> tuple[Vector, Vector]:
        """Return u = v + ε within its bounds, and the sampler's memory."""
        position = k + self.iteration * self.length
        noise, last = self.parts.sampler.perturbation(
            lambda count: normals(self.key, sample, position, count), sample, k, last
        )
        centre = self.parts.sampler.centre(self, sample, k)
        rows = zip(centre, self.arrays["scale"].row(k), noise, strict=True)
        return self.model.clip([v + scale * epsilon for v, scale, epsilon in rows]), last

    def prepare(self) -> None:
        """Count the step, and set the plan and the noise with which this iteration samples."""
        arrays, first = self.arrays, self.iteration == 0
        count = self.key[1] + select(first, 1, 0)
        arrays["key"][1] = select(count < KEY_RANGE, count, 0)
        held = self.actuator()
        for j, u in enumerate(self.model.actuate(held, arrays["warm"].row(0))):
            arrays["actuator"][j] = select(first, u, held[j])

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
                control, noise = self.sampled_control(sample, k, now.noise)
                changes = [
                    np.square(u - last) for u, last in zip(control, now.control, strict=True)
                ]
                cost = now.cost + (
                    update.control_cost(sampler, self.arrays["centre"].row(k), control)
                    + dot(self._shaping["smoothness"], changes)
                    + safety.depart(self, now.belief, control, now.memory, k)
                )
                belief = propagation.follow(self, now.belief, control, k)
                arrival, memory = safety.arrive(self, belief, now.memory, k + 1)
                return _Rollout(cost + arrival, control, noise, belief, memory)

            belief, last = propagation.start(self), self.arrays["warm"].row(0)
            start = _Rollout(0, last, [0] * len(last), belief, safety.start(self, belief))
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
        arrays, size, piece = self.arrays, self.model.control_size, self._memory.piece
        share = np.ceil(self.num_samples / self._pieces)
        first = np.minimum(piece * share, self.num_samples)
        sums, squares = (arrays[name].after(piece * self.length) for name in ("sums", "squares"))
        floor = arrays["total_weight"][0] * (NEGLIGIBLE / self.num_samples)

        def weight(index: Component) -> Component:
            value = arrays["weights"].after(first)[index]
            return select(value > floor, value, 0)

        def add(index: Component, weight: Component) -> None:
            def add_step(k: Component, noise: Vector) -> Vector:
                control, noise = self.sampled_control(first + index, k, noise)
                for j, (u, v) in enumerate(zip(control, arrays["centre"].row(k), strict=True)):
                    sums.accumulate((k, j), weight * u)
                    if self.parts.update.adapts_noise:
                        squares.accumulate((k, j), weight * np.square(u - v))
                return noise

            repeat(self.length, add_step, [0] * size)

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

        def shift(k: Component) -> None:
            stays = found | (k < self.delay)
            row = [select(stays, u, idle) for u, idle in zip(plan.row(k), model.idle, strict=True)]
            plan.set_row(k, row)
            warm.set_row(k, row)  # It opens with the last action, so this moves all up by one.

        each(self.length, shift)
        warm.set_row(self.length, plan.row(self.length - 1))
        if refinement := self.parts.refinement:
            when(found, lambda _: refinement.refine(self, plan), None)
        # What is sent is history. The rest of the warm start stays unrefined.
        for j, u in enumerate(plan.row(self.delay)):
            action = select(found, u, model.fallback[j])
            plan[self.delay, j] = warm[self.delay, j] = self.arrays["result"][j] = action
