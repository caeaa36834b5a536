"""How a belief moves along the horizon."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.planning.context import StepContext
from agents.planning.model import Model
from agents.planning.part import Part
from agents.planning.values import Group
from racing_env.compiler.ir.dense import transformed
from racing_env.compiler.ir.functions import Component, Vector, normals
from racing_env.compiler.ir.gradient import linearise
from racing_env.compiler.ir.linalg import Matrix, cholesky, dot, lower_pairs, triangle
from racing_env.compiler.ir.loops import each, select, total
from racing_env.compiler.ir.memory import Points
from racing_env.support import checks

MAX_PARTICLES = 2_000
#: So many sums over the points fit in a core's registers.
SUMS = 12
#: Random streams below this one belong to the control samples.
_FIRST_STREAM = 2**23
_LASTING_STREAM = _FIRST_STREAM + MAX_PARTICLES


class Prediction(NamedTuple):
    """What a rollout knows of the state at one step.

    Attributes:
        mean: x̄, (n_x,).
        covariance: the rows of Σ up to the diagonal, or None if the state is taken as known.
        points: the particles, if they are carried along.
        applied: the control that the actuators held during the step before.
        memory: whatever else the propagation carries.
    """

    mean: Vector
    covariance: Matrix | None = None
    points: Points | None = None
    applied: Vector = ()
    memory: Any = None


@dataclass(frozen=True)
class Propagation(Part, ABC):
    """Carries a belief from one step of a rollout to the next."""

    def count_points(self, model: Model) -> int:
        """Return N, the rollouts for each control sample."""
        return 1

    def count_draws(self, model: Model) -> int:
        """Return the length of a row of `draws`; zero if there is none."""
        return 0

    def draws(self, step: StepContext, point: Component, position: Component) -> Vector:
        """Return a point's draws for the start (position 0) or for step k (position k + 1).

        All control samples get the same ones, so that they are ranked on equal terms.
        """
        return []

    def start(self, step: StepContext) -> Prediction:
        """Return the belief at step 0."""
        return Prediction(step.observed_mean(), step.observed_covariance(), applied=step.actuator())

    def follow(
        self, step: StepContext, belief: Prediction, command: Vector, k: Component
    ) -> Prediction:
        """Return the belief at step k + 1, once the actuators have done what they can."""
        applied = step.model.actuate(belief.applied, command)
        return self.advance(step, belief, applied, k)._replace(applied=applied)

    @abstractmethod
    def advance(
        self, step: StepContext, belief: Prediction, control: Vector, k: Component
    ) -> Prediction:
        """Return the belief at step k + 1, under the control that is applied."""


@dataclass(frozen=True)
class Undisturbed(Propagation):
    """No belief: the observed mean moves by f(x, u, 0)."""

    def start(self, step: StepContext) -> Prediction:
        return Prediction(step.observed_mean(), applied=step.actuator())

    def advance(
        self, step: StepContext, belief: Prediction, control: Vector, k: Component
    ) -> Prediction:
        return Prediction(step.model.dynamics(belief.mean, control, [0] * step.model.noise_size, k))


@dataclass(frozen=True)
class Feedback(Propagation):
    """The spread of a controller that keeps replanning, at the cost of one rollout.

    The mean moves by f(x̄, u, E[w]), and Σ becomes pole²·Σ + G·Cov[w]·Gᵀ, with G = ∂f/∂w.

    Attributes:
        pole: the share of a deviation that is left after one step.
    """

    pole: float = 0.9

    def __post_init__(self) -> None:
        checks.fields(self, checks.non_negative, "pole", high=1)

    def advance(
        self, step: StepContext, belief: Prediction, control: Vector, k: Component
    ) -> Prediction:
        model, mean, covariance = step.model, belief.mean, belief.covariance
        assert covariance is not None
        bias, noise = model.noise.moments(mean) if model.noise else ([], [])
        linear = linearise(lambda w: model.dynamics(mean, control, w, k), bias)
        effects = [[gradient.get(j, 0) for j in range(len(bias))] for _, gradient in linear]
        rows = zip(lower_pairs(len(mean)), transformed(effects, noise), strict=True)
        grown = [self.pole**2 * covariance[i][j] + added for (i, j), added in rows]
        return Prediction([value for value, _ in linear], triangle(grown, len(mean)))


@dataclass(frozen=True)
class _Sampled(Propagation):
    """Draws a chosen number of points at random."""

    num_particles: int = 40

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "num_particles", high=MAX_PARTICLES)

    def count_points(self, model: Model) -> int:
        return self.num_particles


@dataclass(frozen=True)
class Particles(_Sampled):
    """N points, drawn once in antithetic pairs and carried along, as in the paper's text."""

    def count_draws(self, model: Model) -> int:
        return max(model.state_size, model.noise.num_draws if model.noise else 0)

    def draws(self, step: StepContext, point: Component, position: Component) -> Vector:
        pair, sign = _mirrored(point)
        count = self.count_draws(step.model)
        draws = list(normals(step.key, pair + _FIRST_STREAM, position, count))
        if (lasting := step.model.lasting_draws) and step.model.noise:
            end = step.model.noise.num_draws
            kept = normals(step.key, pair + _LASTING_STREAM, 0, lasting)
            for index, z in enumerate(kept, end - lasting):
                draws[index] = select(position > 0, z, draws[index])
        return [sign * z for z in draws]

    def start(self, step: StepContext) -> Prediction:
        mean, covariance = step.observed_mean(), step.observed_covariance()
        root, points = cholesky(covariance), Points(len(mean))

        def scatter(point: Component) -> None:
            points[point] = _place(mean, root, step.drawn(point, 0))

        each(step.num_points, scatter)
        return Prediction(mean, covariance, points, step.actuator())

    def advance(
        self, step: StepContext, belief: Prediction, control: Vector, k: Component
    ) -> Prediction:
        points = belief.points
        assert points is not None

        def move(point: Component) -> Vector:
            points[point] = moved = self._move(step, point, points[point], control, k)
            return moved

        # Mirrored points lose no degree of freedom to their mean.
        return Prediction(*moments(step.num_points, step.num_points, belief.mean, move), points)

    def _move(
        self, step: StepContext, point: Component, state: Vector, control: Vector, k: Component
    ) -> Vector:
        model, draws = step.model, step.drawn(point, k + 1)
        noise = model.noise.sample(state, draws[: model.noise.num_draws]) if model.noise else []
        return model.dynamics(state, control, noise, k)


@dataclass(frozen=True)
class _Gaussian(Propagation):
    """Places points by the belief's mean and covariance at every step."""

    def advance(
        self, step: StepContext, belief: Prediction, control: Vector, k: Component
    ) -> Prediction:
        assert belief.covariance is not None
        model, root = step.model, cholesky(belief.covariance)

        def move(point: Component) -> Vector:
            draws = step.drawn(point, k + 1)
            state = _place(belief.mean, root, draws)
            noise = self._disturbance(model, state, draws[len(state) :]) if model.noise else []
            return model.dynamics(state, control, noise, k)

        divisor = self.derived.divisor
        return Prediction(*moments(step.num_points, divisor, belief.mean, move, whole=True))

    @abstractmethod
    def _disturbance(self, model: Any, state: Vector, draws: Vector) -> Vector: ...


@dataclass(frozen=True)
class Redrawn(_Sampled, _Gaussian):
    """N independent points, drawn afresh from N(x̄, Σ) at every step: the paper's Algorithm 2."""

    def count_draws(self, model: Model) -> int:
        return model.state_size + (model.noise.num_draws if model.noise else 0)

    def derive(self, model: Model) -> Group:
        return {"divisor": max(self.num_particles - 1, 1)}

    def draws(self, step: StepContext, point: Component, position: Component) -> Vector:
        return normals(step.key, point + _FIRST_STREAM, position, self.count_draws(step.model))

    def _disturbance(self, model: Any, state: Vector, draws: Vector) -> Vector:
        return model.noise.sample(state, draws)


@dataclass(frozen=True)
class Unscented(_Gaussian):
    """2·(n_x + n_w) sigma points at every step. It is exact on a linear system."""

    def count_points(self, model: Model) -> int:
        return 2 * self.count_draws(model)

    def count_draws(self, model: Model) -> int:
        return model.state_size + model.noise_size

    def derive(self, model: Model) -> Group:
        return {"divisor": self.count_points(model)}

    def draws(self, step: StepContext, point: Component, position: Component) -> Vector:
        (pair, sign), count = _mirrored(point), self.count_draws(step.model)
        reach = sign * math.sqrt(count)
        return [select(pair == axis, reach, 0) for axis in range(count)]

    def _disturbance(self, model: Any, state: Vector, draws: Vector) -> Vector:
        mean, covariance = model.noise.moments(state)
        return _place(mean, cholesky(covariance), draws)


def _mirrored(point: Component) -> tuple[Component, Component]:
    """Return which pair a point belongs to, and its sign."""
    pair = np.floor(point / 2)
    return pair, 1 - 2 * (point - 2 * pair)


def _place(mean: Vector, root: Matrix, draws: Vector) -> Vector:
    """Return the point that `draws` stand for, given the covariance's Cholesky factor."""
    return [centre + dot(row, draws) for centre, row in zip(mean, root, strict=True)]


def moments(
    count: Component,
    divisor: Component,
    near: Vector,
    point: Callable[[Component], Vector],
    whole: bool = False,
) -> tuple[Vector, Matrix]:
    """Return the mean and the covariance of `count` points. What nobody reads is not compiled.

    Sums are of offsets from `near`, since in float32 a sum of large values loses the spread. If the
    `whole` covariance will be read, it is quicker to keep the offsets, and add them up afterwards.
    """
    pairs, kept = lower_pairs(len(near)), Points(len(near))
    terms = [*((i,) for i in range(len(near))), *pairs]

    def offsets(index: Component) -> Vector:
        return [x - centre for x, centre in zip(point(index), near, strict=True)]

    def add_up(terms: Sequence[tuple[int, ...]], row: Callable[[Component], Vector]) -> Vector:
        def products(x: Vector) -> Vector:
            return [x[i] * x[j[0]] if j else x[i] for i, *j in terms]

        return total(count, lambda index: products(row(index)))

    if whole:
        each(count, lambda index: kept.__setitem__(index, offsets(index)))
        groups = (terms[at : at + SUMS] for at in range(0, len(terms), SUMS))
        found = [x for group in groups for x in add_up(group, kept.__getitem__)]
    else:
        found = list(add_up(terms, offsets))
    sums, products = found[: len(near)], found[len(near) :]
    shift = [each_sum * (1 / count) for each_sum in sums]
    covariance = [
        (product - sums[i] * shift[j]) * (1 / divisor)
        for (i, j), product in zip(pairs, products, strict=True)
    ]
    mean = [centre + offset for centre, offset in zip(near, shift, strict=True)]
    return mean, triangle(covariance, len(near))
