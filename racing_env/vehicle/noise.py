"""The car's default noise, and noise that depends on where the car is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.support import checks
from racing_env.uncertainty.noise import PAPER_STD, Modulated, NoiseModel
from racing_env.vehicle.state import STATE_SIZE, State

#: Process noise is stated for a step of this many seconds; the env scales it by √(dt / this).
REFERENCE_STEP = 0.05
#: Default standard deviations; docs/model.md gives the reasons.
PROCESS_STD = State(*PAPER_STD)
SENSOR_STD = State(0.1, 0.1, 0.02, 0.5, 0.5, 0.02, 0.03, 0.03)


@dataclass(frozen=True)
class SlipperyStretch(Modulated):
    """The noise `base`, `factor` times as strong from `start` to `end` metres along the track.

    If `end` is below `start`, the stretch runs across the start line.
    """

    start: float
    end: float
    factor: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.non_negative, "start", "end", "factor")

    def _factor(self, state: Vector) -> Component:
        s = State(*state).s
        after, before = s >= self.start, s < self.end
        return np.where(
            after & before if self.start <= self.end else after | before, self.factor, 1
        )


@dataclass(frozen=True)
class RoughEdges(Modulated):
    """The noise `base`, growing with e_y² to `factor` times at `distance` m from the centreline."""

    factor: float = 2.0
    distance: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.positive, "factor", "distance")

    def _factor(self, state: Vector) -> Component:
        nearness = np.minimum(np.square(State(*state).e_y / self.distance), 1)
        return 1 + (self.factor - 1) * nearness


def standard_deviations(
    noise: NoiseModel | None, state: Sequence[float] = (0.0,) * STATE_SIZE
) -> State:
    """Return those of a noise in a state; by default, at rest on the start line."""
    if noise is None:
        return State(*[0.0] * STATE_SIZE)
    covariance = noise.moments(State(*np.array(state)[:, np.newaxis]))[1]
    return State(*(float(np.sqrt(np.sum(row[i]))) for i, row in enumerate(covariance)))
