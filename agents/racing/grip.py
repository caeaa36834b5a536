"""Planning with a grip that is only estimated."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from racing_env import NoiseModel
from racing_env.codegen.functions import Component, Vector
from racing_env.codegen.linalg import Matrix
from racing_env.observation import GripEstimate

#: The speed limit backs off by this share of ν. The rollouts allow for the uncertainty as well.
BACK_OFF_SHARE = 0.5


def line_on(
    grip: GripEstimate, line: SimpleNamespace, back_off: Component, caution: Component
) -> SimpleNamespace:
    """Return the line with its speed limit and its braking for a grip some σ below its estimate.

    `caution` is what the reserve adds to the limit's divisor, at the vehicle's own grip.
    """
    backed_off = grip.mean - BACK_OFF_SHARE * back_off * np.sqrt(np.abs(grip.variance))
    least = np.maximum(backed_off, np.maximum(grip.mean / 3, 0.01))
    share = least * (1 + caution) / (1 + caution / least)
    limits = {
        "speed": lambda s: np.sqrt(share) * line.speed(s),
        "deceleration": share * line.deceleration,
    }
    return SimpleNamespace(**vars(line) | limits)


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
