"""The spread of a system that corrects itself, through its real dynamics and its controls' limits.

A plan that is followed blindly spreads far more than a controller that replans at every step ever
will. Here each particle is steered back to its sample's noise-free rollout by a linear-quadratic
regulator (LQR), which stands in for that replanning. Where the controls or the tyres saturate the
correction fails and the spread grows, so a calmer sample earns a narrower belief.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from agents.planning.propagation import Particles, Prediction, Undisturbed, moments
from racing_env import checks
from racing_env.codegen.dense import DenseMatrix
from racing_env.codegen.functions import Component, Vector, normals
from racing_env.codegen.linalg import cholesky, dot, solve_factored
from racing_env.codegen.loops import each, repeat, select, total
from racing_env.codegen.memory import Points

if TYPE_CHECKING:
    from agents.planning.step import Step
    from agents.planning.task import Task

#: The last state counts this many times, so that the gains do not fade at the horizon's end.
TERMINAL_WEIGHT = 5
#: So many rollouts, on random streams from this one, show how far the controls can move each state.
NUM_PROBES, _PROBE_STREAM = 32, 2**23 - 32


@dataclass(frozen=True)
class ClosedLoop(Particles):
    """Particles that each apply clip(u_k − K_k·(x − x̂_k)), where x̂ is the noise-free rollout.

    The gains K_k are the LQR's along the plan that is sampled around, found once for each step. It
    weighs each control by 1/σ², with σ the problem's `control_noise`, and each state by gain²/d².
    The tolerance d is the model's own, or else how far controls of the size σ move that state
    within the horizon. So the units of the state play no role.

    With an actuation delay, a correction cannot know of the disturbances during that delay. What
    they do is worked out along the plan, and left out of x − x̂.

    Attributes:
        gain: how hard the regulator corrects; 0 leaves the particles to themselves.
    """

    gain: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.non_negative, "gain", high=1e3)

    def buffers(self, task: "Task") -> dict[str, tuple[int, ...]]:
        states, controls = task.model.state_size, task.model.control_size
        return {
            "reference": (task.length, states),  # the plan's noise-free rollout
            "applied": (task.length, controls),  # and the controls that act in it
            "unseen": (task.length * task.num_points, controls),  # K_k times what is left out
            "jacobians": (task.length * states, states + controls),  # [A_k B_k]
            "cost_to_go": (states, states),  # P
            "hessian": (states + controls, states + controls),  # [A B]ᵀ·P·[A B]
            "gains": (task.length * controls, states),
        }

    def analyse(self, step: "Step") -> None:
        each(1, lambda first: _store_reference(step, first))
        reach = _reach(step)
        each(len(reach) + step.model.control_size, lambda j: _differentiate(step, reach, j))
        tolerances = step.model.tolerances or reach
        weights = [select(d > 0, np.square(self.gain / np.maximum(d, 1e-9)), 0) for d in tolerances]
        _solve_riccati(step, weights)
        each(select(step.delay > 0, step.num_points, 0), lambda point: self._delay(step, point))

    def start(self, step: "Step") -> Prediction:
        belief, actuators = super().start(step), Points(step.model.control_size)
        each(step.num_points, lambda point: actuators.__setitem__(point, step.actuator()))
        return belief._replace(memory=(belief.mean, actuators))

    def follow(self, step: "Step", belief: Prediction, command: Vector, k: Component) -> Prediction:
        model, points, (reference, actuators) = step.model, belief.points, belief.memory
        assert points is not None
        gains = step.arrays["gains"].after(k * model.control_size)
        unseen, late = (
            step.arrays["unseen"].after(k * step.num_points),
            select(step.delay > 0, 1, 0),
        )

        def move(point: Component) -> Vector:
            state = points[point]
            error = [x - x_hat for x, x_hat in zip(state, reference, strict=True)]
            known = zip(command, unseen.row(point), strict=True)
            corrected = [
                u + dot([late], [x]) - dot(gains.row(j), error) for j, (u, x) in enumerate(known)
            ]
            corrected = model.clip(corrected)
            actuators[point] = applied = model.actuate(actuators[point], corrected)
            points[point] = moved = self._move(step, point, state, applied, k)
            return moved

        mean, covariance = moments(step.num_points, step.num_points, belief.mean, move)
        calm = Undisturbed().follow(step, belief._replace(mean=reference), command, k)
        return Prediction(mean, covariance, points, calm.applied, (calm.mean, actuators))

    def _delay(self, step: "Step", point: Component) -> None:
        """Find the part of each of a particle's corrections that would come too early."""
        arrays, controls = step.arrays, step.model.control_size

        def fill(count: Component, _: None) -> None:
            def move(i: Component, state: Vector) -> Vector:
                return self._move(step, point, state, arrays["applied"].row(count + i), count + i)

            k, state = count + step.delay, repeat(step.delay, move, arrays["reference"].row(count))
            error = [x - x_hat for x, x_hat in zip(state, arrays["reference"].row(k), strict=True)]
            parts = [
                dot(arrays["gains"].after(k * controls).row(j), error) for j in range(controls)
            ]
            arrays["unseen"].after(k * step.num_points).set_row(point, parts)

        repeat(step.length - step.delay, fill, None)


def _store_reference(step: "Step", first: Component) -> None:
    def advance(k: Component, now: Prediction) -> Prediction:
        step.arrays["reference"].set_row(first + k, now.mean)
        after = Undisturbed().follow(step, now, step.arrays["centre"].row(k), k)
        step.arrays["applied"].set_row(first + k, after.applied)
        return after

    repeat(step.length, advance, Undisturbed().start(step))


def _reach(step: "Step") -> Vector:
    """Return each state's root mean square distance from the reference, under random controls."""
    model = step.model

    def probe(number: Component) -> Vector:
        def advance(k: Component, now: Vector) -> Vector:
            belief, sums = now
            rows = zip(sums, belief.mean, step.arrays["reference"].row(k), strict=True)
            sums = [so_far + np.square(x - x_hat) for so_far, x, x_hat in rows]
            draws = normals(step.key, number + _PROBE_STREAM, k, model.control_size)
            rows = zip(step.arrays["centre"].row(k), model.control_noise, draws, strict=True)
            return Undisturbed().follow(step, belief, [v + std * z for v, std, z in rows], k), sums

        return repeat(step.length, advance, (Undisturbed().start(step), [0] * model.state_size))[1]

    return [np.sqrt(x / (NUM_PROBES * step.length)) for x in total(NUM_PROBES, probe)]


def _differentiate(step: "Step", reach: Vector, column: Component) -> None:
    """Fill one column of each step's [A B], by differences of a typical size."""
    model, size = step.model, len(reach)

    def fill(k: Component, _: None) -> None:
        at = [*step.arrays["reference"].row(k), *step.arrays["applied"].row(k)]
        scales = zip(at, [*reach, *model.control_noise], strict=True)
        nudges = [
            select(column == j, scale / 4 + 1e-4 * np.abs(x) + 1e-6, 0)
            for j, (x, scale) in enumerate(scales)
        ]
        above, below = (
            model.dynamics(moved[:size], moved[size:], [0] * model.noise_size, k)
            for sign in (1, -1)
            for moved in [[x + sign * nudge for x, nudge in zip(at, nudges, strict=True)]]
        )
        for i, (high, low) in enumerate(zip(above, below, strict=True)):
            step.arrays["jacobians"].after(k * size)[i, column] = (high - low) / (2 * sum(nudges))

    repeat(step.length, fill, None)


def _solve_riccati(step: "Step", weights: Vector) -> None:
    """Fill the gains, from the horizon's end backwards. A lane works on one column."""
    arrays, states, controls = step.arrays, len(weights), step.model.control_size
    cost_to_go, hessian, width = arrays["cost_to_go"], arrays["hessian"], states + controls
    # A control without noise is not used for correcting either.
    prices = [std**-2 if std else 1e18 for std in step.model.control_noise]

    def begin(j: Component) -> None:
        for i, weight in enumerate(weights):
            cost_to_go[i, j] = select(j == i, TERMINAL_WEIGHT * weight, 0)

    def step_back(count: Component, _: None) -> None:
        k = step.length - 1 - count
        jacobian, gains = arrays["jacobians"].after(k * states), arrays["gains"].after(k * controls)

        def multiply(j: Component) -> None:
            column = [jacobian[i, j] for i in range(states)]
            product = DenseMatrix(cost_to_go, states, (states, 1)).times(column)
            for i, entry in enumerate(DenseMatrix(jacobian, width, (1, width)).times(product)):
                hessian[i, j] = entry

        def eliminate(j: Component) -> None:
            gain = solve_factored(root, [hessian[states + a, j] for a in range(controls)])
            # What is already sent cannot be corrected, nor can a plan that has blown up.
            gain = [select((k >= step.delay) & (np.abs(x) < math.inf), x, 0) for x in gain]
            for a, entry in enumerate(gain):
                gains[a, j] = entry
            for i, weight in enumerate(weights):
                saved = dot([hessian[i, states + a] for a in range(controls)], gain)
                cost_to_go[i, j] = hessian[i, j] - saved + select(j == i, weight, 0)

        each(width, multiply)
        root = cholesky(
            [
                [hessian[states + a, states + b] + price * (a == b) for b in range(a + 1)]
                for a, price in enumerate(prices)
            ]
        )
        each(states, eliminate)

    each(states, begin)
    repeat(step.length, step_back, None)
