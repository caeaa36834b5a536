"""The env's process noise, in the forms in which rollouts need it."""

from dataclasses import dataclass

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import Matrix
from racing_env.track.road import Road
from racing_env.uncertainty.noise import NoiseModel


@dataclass(frozen=True)
class OnRoad(NoiseModel):
    """Shows a noise model the wrapped state, as the env does."""

    noise: NoiseModel
    road: Road

    @property
    def num_draws(self) -> int:
        return self.noise.num_draws

    def sample(self, state: Vector, draws: Vector) -> Vector:
        return self.noise.sample(self.road.wrapped(state), draws)

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        return self.noise.moments(self.road.wrapped(state))


@dataclass(frozen=True)
class WithGripError(NoiseModel):
    """A process noise with one more entry, and one more draw: the error of the grip's estimate."""

    noise: NoiseModel
    variance: Component = 0

    @property
    def num_draws(self) -> int:
        return self.noise.num_draws + 1

    def sample(self, state: Vector, draws: Vector) -> Vector:
        error = np.sqrt(np.abs(self.variance)) * draws[-1]
        return [*self.noise.sample(state, draws[:-1]), error]

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        mean, covariance = self.noise.moments(state)
        last = [*[0] * len(mean), self.variance]
        return [*mean, 0], [*([*row, 0] for row in covariance), last]
