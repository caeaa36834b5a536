"""Our model's equations on another library's arrays.

The peers get the very operations that our back end runs, its cheap tyre curve included, with
their own sine, cosine and fusion. The wrapper below is gone once they have traced it.
"""

import operator

import numpy as np

from agents.planning.safety import collision_cost, shortfall
from racing_env.codegen.symbol import Symbol

_OPERATORS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "less": operator.lt,
    "logical_and": operator.and_,
}


class Foreign(Symbol):
    """Holds a JAX or torch array, and turns NumPy's calls into those of `library`."""

    def __init__(self, array, library):
        self.array, self.library = array, library

    def apply(self, name, *operands):
        x, y, *_ = arrays = [*map(_bare, operands), None]
        neutral = {"add": 0, "subtract": 0, "multiply": 1}.get(name)
        plain = [isinstance(value, float | int) for value in (x, y)]
        if name == "multiply" and ((plain[0] and x == 0) or (plain[1] and y == 0)):
            return 0
        if plain[1] and y == neutral:
            return self
        if plain[0] and x == neutral and name != "subtract":
            return self
        if name == "lookup":
            cell = self.library.remainder(y, x.period) * (len(x.values) / x.period)
            return Foreign(self.library.look_up(x.values.astype(np.float32), cell), self.library)
        if name in ("maximum", "minimum") and plain[0]:  # torch takes a plain number only second
            arrays[:2] = y, x
        function = _OPERATORS.get(name) or getattr(self.library, name)
        return Foreign(function(*arrays[:-1]), self.library)


def _bare(value):
    if isinstance(value, Foreign):
        return value.array
    return value.item() if isinstance(value, np.generic) else value


class Setup:
    """What a peer needs to know of one of our agents, as plain numbers."""

    def __init__(self, agent):
        task = agent.task
        self.model, self.sampling = task.model.fixed(), agent.sampling
        self.num_samples, self.num_points = task.num_samples, task.num_points
        self.horizon, self.noise_std = task.horizon, self.model.control_noise
        self.noise = task.model.noise  # without the wrapping of s, which this noise never reads
        self.has_particles = task.num_points > 1
        self.barrier = getattr(agent, "barrier", None)
        self.back_off = task.parts.safety.back_offs[0] if self.has_particles else 0


def advance(setup, library, state, barrier, control, draws):
    """Return the next state, its h and its cost.

    Components of `state` are (N, M), or (M,) without particles; `draws` are 8 of (N, 1).
    """

    def held(arrays):
        return [Foreign(array, library) for array in arrays]

    model, points = setup.model, held(state)
    if setup.has_particles:
        moved = model.dynamics(points, held(control), setup.noise.sample((), held(draws)), 0)
        # Only what the cost and the constraints read: v_x, e_y and s.
        mean = [
            Foreign(x.array.mean(0), library) if i in (0, 6, 7) else 0 for i, x in enumerate(moved)
        ]
        variance = (((moved[6] - mean[6]) ** 2).array).mean(0)
        back_off = setup.back_off * np.sqrt(Foreign(variance, library))
    else:
        mean = moved = model.dynamics(points, held(control), [0] * 8, 0)
        back_off = 0
    left, right = model.constraints(mean, 0)
    cost = model.running_cost(mean, (), 0) + collision_cost(model, [left, right])
    if setup.barrier:
        after = model.barrier([-left - back_off, -right - back_off], 0)
        broken = shortfall(Foreign(barrier, library), after, setup.barrier.decay)
        cost, barrier = cost + setup.barrier.weight * broken, after.array
    return [x.array for x in moved], barrier, cost.array


def begin(setup, observation, draws):
    """Return the first state, (8, N) from `draws` (8, N) or else (8,), and its h. On the host."""
    mean, covariance = observation[:8], observation[8:].reshape(8, 8)
    left, right = (float(c) for c in setup.model.constraints(mean, 0))
    back_off = setup.back_off * covariance[6, 6] ** 0.5
    if setup.has_particles:
        mean = mean[:, None] + np.linalg.cholesky(covariance) @ draws
    barrier = setup.model.barrier([-left - back_off, -right - back_off], 0)
    return mean.astype(np.float32), np.float32(barrier)


def mirrored_draws(setup, generator):
    """Return (K + 1, 8, N) draws in antithetic pairs, which all samples share as ours do."""
    half = generator.standard_normal((setup.horizon + 1, 8, -(-setup.num_points // 2)), np.float32)
    return np.concatenate([half, -half], axis=-1)[..., : setup.num_points]
