"""Our car's equations on another library's arrays.

The peers get the very operations that our back end runs, its cheap tyre curve included, with
their own sine, cosine and fusion. The wrapper below is gone once they have traced it.
"""

import operator

import numpy as np

from agents.planning.safety import collision_cost, shortfall
from peers.system import System
from racing_env.compiler.ir.symbol import Symbol

OPERATORS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "less": operator.lt,
    "logical_and": operator.and_,
}


class Foreign(Symbol):
    """Holds another library's array, and turns NumPy's calls into those of `library`."""

    def __init__(self, array, library, square=None):
        self.array, self.library, self.square = array, library, square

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
        if name == "sqrt":
            return Foreign(self.library.sqrt(x), self.library, square=x)
        if name == "divide" and plain[0] and x == 1 and self.square is not None:
            return Foreign(self.library.rsqrt(self.square), self.library)
        if name == "lookup":
            turns = y * (1 / x.period)
            cell = (turns - self.library.floor(turns)) * len(x.values)
            return Foreign(self.library.look_up(x.values.astype(np.float32), cell), self.library)
        if name in ("maximum", "minimum") and plain[0]:  # torch takes a plain number only second
            arrays[:2] = y, x
        function = OPERATORS.get(name) or getattr(self.library, name)
        return Foreign(function(*arrays[:-1]), self.library)


def _bare(value):
    if isinstance(value, Foreign):
        return value.array
    return value.item() if isinstance(value, np.generic) else value


class Car(System):
    shared_size = 8

    def __init__(self, agent):
        super().__init__(agent)
        self.model = agent.task.model.fixed()
        self.noise = agent.task.model.noise  # without the wrapping of s, which this never reads
        self.barrier = getattr(agent, "barrier", None)
        self.back_off = agent.task.parts.safety.back_offs[0] if self.num_points > 1 else 0

    def shared(self, observation, generator):
        """Return draws in antithetic pairs, as ours are."""
        shape = self.horizon + 1, 8, -(-self.num_points // 2)
        half = generator.standard_normal(shape, np.float32)
        return np.concatenate([half, -half], axis=-1)[..., : self.num_points]

    def begin(self, observation, shared):
        mean, covariance = observation[:8], observation[8:].reshape(8, 8)
        left, right = (float(c) for c in self.model.constraints(mean, 0))
        back_off = self.back_off * covariance[6, 6] ** 0.5
        if self.num_points > 1:
            mean = mean[:, None] + np.linalg.cholesky(covariance) @ shared
        barrier = self.model.barrier([-left - back_off, -right - back_off], 0)
        return mean.astype(np.float32), np.float32(barrier)

    def left_out(self, observation):
        return self.model.running_cost(observation[:8], (0, 0), 0)

    def advance(self, library, state, barrier, control, shared):
        moved = self.move(library, state, control, shared)
        v_x, e_y, variance = moved[0], moved[6], None
        if self.num_points > 1:
            v_x, e_y = v_x.mean(0), e_y.mean(0)
            variance = ((moved[6] - e_y) ** 2).mean(0)
        return moved, *self.price(library, v_x, e_y, variance, barrier)

    def move(self, library, state, control, draws):
        """Return the next state."""
        state, control, draws = (
            [Foreign(x, library) for x in xs] for xs in (state, control, draws)
        )
        noise = self.noise.sample((), draws) if self.num_points > 1 else [0] * 8
        return [x.array for x in self.model.dynamics(state, control, noise, 0)]

    def price(self, library, v_x, e_y, variance, barrier):
        """Return a belief's h and its cost, from all that they read of it on an even track."""
        model, mean = self.model, [Foreign(v_x, library), *[0] * 5, Foreign(e_y, library), 0]
        back_off = 0 if variance is None else self.back_off * np.sqrt(Foreign(variance, library))
        left, right = model.constraints(mean, 0)
        cost = model.running_cost(mean, (0, 0), 0) + collision_cost(model, [left, right])
        if self.barrier:
            after = model.barrier([-left - back_off, -right - back_off], 0)
            broken = shortfall(Foreign(barrier, library), after, self.barrier.decay)
            cost, barrier = cost + self.barrier.weight * broken, after.array
        return barrier, cost.array
