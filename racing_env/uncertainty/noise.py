"""Models of disturbances and of sensor noise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from racing_env.compiler.ir.functions import Component, Vector, rsqrt
from racing_env.compiler.ir.linalg import Matrix, diagonal, dot
from racing_env.support import checks

#: The paper's disturbance of the car, which `GaussianNoise` has by default.
PAPER_STD = (0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.1, 0.1)


class NoiseModel(ABC):
    """A random vector, written as a function of the state and of standard normal draws.

    Any distribution can be written so, and it lets one model run in the env and on every back
    end. A subclass gives `num_draws` and `sample`, and `moments` if the noise depends on the state.
    """

    @property
    @abstractmethod
    def num_draws(self) -> int:
        """How many independent standard normal draws one sample takes."""

    @abstractmethod
    def sample(self, state: Vector, draws: Vector) -> Vector:
        """Return the noise's components, using elementwise NumPy functions only."""

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        """Return the mean and the covariance. By default they are estimated from samples."""
        state = _UnknownState(type(self).__name__)
        return estimate_moments(self.num_draws, lambda draws: self.sample(state, draws))


def estimate_moments(num_draws: int, sample: Callable[[Vector], Vector]) -> tuple[Vector, Matrix]:
    """Return the mean and the covariance of a function of standard normal draws."""
    draws = np.random.default_rng(0).standard_normal((num_draws, 50_000))
    draws = np.concatenate([draws, -draws], axis=1)
    samples = np.array(np.broadcast_arrays(draws[0], *sample(list(draws)))[1:])
    return samples.mean(axis=1).tolist(), np.atleast_2d(np.cov(samples)).tolist()


class _UnknownState(Sequence[Component]):
    def __init__(self, owner: str) -> None:
        self._owner = owner

    def __len__(self) -> int:
        return self[0]

    def __getitem__(self, index: object) -> NoReturn:
        raise ValueError(f"{self._owner} depends on the state, so it must define moments(state)")


@dataclass(frozen=True)
class GaussianNoise(NoiseModel):
    """Independent normal components with zero mean and standard deviations `std`."""

    std: Sequence[float] = PAPER_STD

    def __post_init__(self) -> None:
        checks.fields(self, checks.numbers, "std", low=0)

    @property
    def num_draws(self) -> int:
        return len(self.std)

    def sample(self, state: Vector, draws: Vector) -> Vector:
        return [std * draw for std, draw in zip(self.std, draws, strict=True)]

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        return [0] * len(self.std), diagonal([std**2 for std in self.std])


@dataclass(frozen=True)
class StudentTNoise(GaussianNoise):
    """Heavy tails: Student's multivariate t, with the same standard deviations `std`."""

    degrees_of_freedom: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.integer, "degrees_of_freedom", low=3, high=30)

    @property
    def num_draws(self) -> int:
        return len(self.std) + self.degrees_of_freedom

    def sample(self, state: Vector, draws: Vector) -> Vector:
        normal, rest = draws[: len(self.std)], draws[len(self.std) :]
        stretch = math.sqrt(self.degrees_of_freedom - 2) * rsqrt(dot(rest, rest) + 1e-12)
        return [stretch * component for component in super().sample(state, normal)]


@dataclass(frozen=True, kw_only=True)
class Modulated(NoiseModel):
    """The noise `base`, times a factor that depends on the state."""

    base: NoiseModel = field(default_factory=GaussianNoise)

    def __post_init__(self) -> None:
        checks.instance("base", self.base, NoiseModel)

    @abstractmethod
    def _factor(self, state: Vector) -> Component: ...

    @property
    def num_draws(self) -> int:
        return self.base.num_draws

    def sample(self, state: Vector, draws: Vector) -> Vector:
        factor = self._factor(state)
        return [factor * component for component in self.base.sample(state, draws)]

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        factor = self._factor(state)
        mean, covariance = self.base.moments(state)
        scaled = [[dot([factor * factor], [entry]) for entry in row] for row in covariance]
        return [dot([factor], [entry]) for entry in mean], scaled


@dataclass(frozen=True)
class ScaledNoise(Modulated):
    """The noise `base`, times a constant."""

    factor: float

    def _factor(self, state: Vector) -> Component:
        return self.factor
