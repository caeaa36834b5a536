"""A linear-quadratic regulator (LQR) along the plan, for any model, found anew in each step."""

import math

import numpy as np

from agents.planning.context import Sizes, StepContext
from agents.planning.propagation import Prediction, Undisturbed
from racing_env.compiler.ir.dense import DenseMatrix
from racing_env.compiler.ir.functions import Component, Vector, normals
from racing_env.compiler.ir.linalg import cholesky, dot, solve_factored
from racing_env.compiler.ir.loops import each, each_in_turn, repeat, select, total

#: The last state counts this many times, so that the gains do not fade at the horizon's end.
TERMINAL_WEIGHT = 5
#: So many rollouts, on random streams from this one, show how far the controls can move each state.
NUM_PROBES, _PROBE_STREAM = 32, 2**23 - 32


def buffers(task: Sizes) -> dict[str, tuple[int, ...]]:
    """Return the memory that `solve` fills. Each call overwrites what the last one left."""
    states, controls = task.model.state_size, task.model.control_size
    return {
        "reference": (task.length, states),  # x̂, the plan's noise-free rollout
        "applied": (task.length, controls),  # and the controls that act in it
        "jacobians": (task.length * states, states + controls),  # [A_k B_k]
        "cost_to_go": (states, states),  # P
        "hessian": (states + controls, states + controls),  # [A B]ᵀ·P·[A B]
        "gains": (task.length * controls, states),  # K_k
    }


def solve(step: StepContext, start: Vector, gain: Component) -> Vector:
    """Find the gains along the plan from the state `start`, and return each state's reach.

    The reach is how far controls of the size σ, the model's `control_noise`, move a state within
    the horizon. A control is weighed by 1/σ², and a state by gain²/d² times its priority, where d
    is the model's tolerance or else the reach. So the units of the state play no role.
    """
    model, belief = step.model, Prediction(start, applied=step.actuator())
    each(1, lambda first: _store_reference(step, belief, first))
    reach = _reach(step, belief)
    each(len(reach) + model.control_size, lambda j: _differentiate(step, reach, j))
    rows = zip(model.tolerances or reach, model.priorities or [1] * len(reach), strict=True)
    weights = [select(d > 0, share * np.square(gain / np.maximum(d, 1e-9)), 0) for d, share in rows]
    _solve_riccati(step, weights)
    return reach


def feedback(step: StepContext, state: Vector, reference: Vector, k: Component) -> Vector:
    """Return K_k·(x − x̂), which is to be taken off the control."""
    size, error = step.model.control_size, [x - y for x, y in zip(state, reference, strict=True)]
    return [dot(step.arrays["gains"].after(k * size).row(j), error) for j in range(size)]


def _store_reference(step: StepContext, start: Prediction, first: Component) -> None:
    def advance(k: Component, now: Prediction) -> Prediction:
        step.arrays["reference"].set_row(first + k, now.mean)
        after = Undisturbed().follow(step, now, step.arrays["centre"].row(k), k)
        step.arrays["applied"].set_row(first + k, after.applied)
        return after

    repeat(step.length, advance, start)


def _reach(step: StepContext, start: Prediction) -> Vector:
    """Return each state's root mean square distance from the reference, under random controls."""
    model = step.model

    def probe(number: Component) -> Vector:
        def advance(k: Component, now: tuple[Prediction, Vector]) -> tuple[Prediction, Vector]:
            belief, sums = now
            rows = zip(sums, belief.mean, step.arrays["reference"].row(k), strict=True)
            sums = [so_far + np.square(x - x_hat) for so_far, x, x_hat in rows]
            draws = normals(step.key, number + _PROBE_STREAM, k, model.control_size)
            rows = zip(step.arrays["centre"].row(k), model.control_noise, draws, strict=True)
            return Undisturbed().follow(step, belief, [v + std * z for v, std, z in rows], k), sums

        return repeat(step.length, advance, (start, [0] * model.state_size))[1]

    return [np.sqrt(x / (NUM_PROBES * step.length)) for x in total(NUM_PROBES, probe)]


def _differentiate(step: StepContext, reach: Vector, column: Component) -> None:
    """Fill one column of each step's [A B], by differences of a typical size."""
    model, size = step.model, len(reach)

    def fill(k: Component) -> None:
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

    each_in_turn(step.length, fill)


def _solve_riccati(step: StepContext, weights: Vector) -> None:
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
