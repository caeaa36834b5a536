"""How a belief is carried along the horizon: the points that stand for it, and their moves."""

import math
from dataclasses import dataclass

import numpy as np

from agents.problem import Problem
from racing_env.codegen.functions import Component, Vector, normals
from racing_env.codegen.linalg import Matrix, cholesky, dot

#: Random streams below this one belong to the control samples.
_FIRST_STREAM = 2**23


@dataclass(frozen=True)
class Propagation:
    """One of three ways to get the next mean and covariance from a set of points.

    - "particles" draws N points once and carries them along, as in the paper's text.
    - "gaussian" draws them afresh from N(mean, Σ) at every step: the paper's Algorithm 2.
    - "unscented" places 2·(n_x + n_w) sigma points at every step, and draws nothing.

    Each point has a row of standard draws for the start (position 0) and for each step k
    (position k + 1). All control samples share these, so that they are ranked on equal terms.
    """

    problem: Problem
    mode: str
    num_particles: int

    @property
    def redraws(self) -> bool:
        return self.mode != "particles"

    @property
    def num_points(self) -> int:
        return 2 * self.width if self.mode == "unscented" else self.num_particles

    @property
    def width(self) -> int:
        """The length of a row of draws."""
        states, noise = self.problem.state_size, self.problem.noise
        if self.mode == "unscented":
            return states + self.problem.noise_size
        draws = noise.num_draws if noise else 0
        return states + draws if self.redraws else max(states, draws)

    @property
    def divisor(self) -> int:
        """Of the sum of squares. Mirrored points lose no degree of freedom to their mean."""
        return max(self.num_points - 1, 1) if self.mode == "gaussian" else self.num_points

    def draws(self, key: Vector, point: Component, position: Component) -> Vector:
        """Return a point's row of draws."""
        if self.mode == "gaussian":
            return normals(key, point + _FIRST_STREAM, position, self.width)
        pair = np.floor(point / 2)
        sign = 1 - 2 * (point - 2 * pair)
        if self.mode == "particles":  # in antithetic pairs
            return [sign * z for z in normals(key, pair + _FIRST_STREAM, position, self.width)]
        reach = sign * math.sqrt(self.width)
        return [np.where(pair == axis, reach, 0) for axis in range(self.width)]

    def place(self, mean: Vector, root: Matrix, draws: Vector) -> Vector:
        """Return the point that `draws` stand for, given the covariance's Cholesky factor."""
        return [centre + dot(row, draws) for centre, row in zip(mean, root, strict=True)]

    def disturbance(self, state: Vector, draws: Vector) -> Vector:
        """Return w for a point at `state`."""
        noise = self.problem.noise
        if noise is None:
            return []
        if not self.redraws:
            return noise.sample(state, draws[: noise.num_draws])
        draws = draws[self.problem.state_size :]
        if self.mode == "gaussian":
            return noise.sample(state, draws)
        mean, covariance = noise.moments(state)
        return self.place(mean, cholesky(covariance), draws)
