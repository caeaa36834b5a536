"""One planning step's definition, and the paper's equations that every back end shares."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.problem import Problem
from agents.propagation import Propagation
from agents.settings import Barrier, Repair, Sampling
from racing_env import checks
from racing_env.codegen.functions import Component, Vector, normals
from racing_env.codegen.gradient import linearise
from racing_env.codegen.linalg import Matrix, dot

MAX_SAMPLES, MAX_PARTICLES, MAX_HORIZON, MAX_ROLLOUTS = 1_000_000, 2_000, 500, 10_000_000
#: `effective_share` is met by this many bisections of log λ, between λ and this many times λ.
BISECTIONS, TEMPERATURE_RANGE = 14, 1e6
#: The repair's central differences reach this share of each control's range to either side.
PROBE_STEP = 0.01


@dataclass(frozen=True)
class Task:
    """A problem and a controller's settings, as a back end needs them.

    MPPI has no `barrier`. S-MPPI has a barrier and perhaps a `repair`. BSS-MPPI has a barrier, a
    back-off ν for each constraint, and either a `propagation` by points or a feedback `pole`.

    With an actuation delay, a plan opens with the `delay` actions that are sent but not yet in
    effect. They are rolled out like the rest but never perturbed.
    """

    problem: Problem
    num_samples: int
    horizon: int
    delay: int
    sampling: Sampling
    barrier: Barrier | None = None
    repair: Repair | None = None
    propagation: Propagation | None = None
    pole: float | None = None
    back_offs: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "num_samples", high=MAX_SAMPLES)
        checks.fields(self, checks.integer, "horizon", high=MAX_HORIZON)
        checks.instance("sampling", self.sampling, Sampling)
        for name in ("noise_std", "smoothness"):
            if (row := getattr(self.sampling, name)) is not None:
                checks.array(name, row, (self.problem.control_size,))
        if self.num_samples * self.num_points > MAX_ROLLOUTS:
            raise ValueError(
                f"num_samples × num_particles must be at most {MAX_ROLLOUTS:,}, "
                f"got {self.num_samples:,} × {self.num_points:,}"
            )

    @property
    def length(self) -> int:
        """Controls in a plan."""
        return self.delay + self.horizon

    @property
    def num_points(self) -> int:
        """Rollouts for each control sample."""
        return self.propagation.num_points if self.propagation else 1

    @property
    def repaired(self) -> int:
        """How many controls the repair adjusts, from the first that is not yet sent."""
        return min(self.repair.controls, self.horizon) if self.repair else 0

    @property
    def noise_std(self) -> Vector:
        return self.sampling.noise_std or self.problem.control_noise

    def perturb(
        self, key: Vector, sample: Component, step: Component, nominal: Vector, noise: Vector
    ) -> tuple[Vector, Vector]:
        """Return u = v + ε within its bounds, and ε in units of its standard deviation.

        `noise` is the latter from the step before; at step 0 it is ignored.
        """
        draws = normals(key, sample, step, self.problem.control_size)
        if rho := self.sampling.correlation:
            draws = [
                np.where(step > 0, rho * old + math.sqrt(1 - rho**2) * new, new)
                for old, new in zip(noise, draws, strict=True)
            ]
        free = np.where(step < self.delay, 0 * step, 1) if self.delay else 1
        bounds = self.problem.control_low, self.problem.control_high
        control = [
            np.minimum(np.maximum(v + free * std * z, low), high)
            for v, std, z, low, high in zip(nominal, self.noise_std, draws, *bounds, strict=True)
        ]
        return control, draws

    def step_cost(self, mean: Vector, control: Vector, nominal: Vector, last: Vector) -> Component:
        """Return q(x̄, u) + γ·vᵀ·Σ_ε⁻¹·u, and the cost of the change from the `last` control."""
        # A control without noise is the same in every sample, so it adds nothing.
        gamma = [self.sampling.control_weight / std**2 if std else 0 for std in self.noise_std]
        cost = dot(gamma, [v * u for v, u in zip(nominal, control, strict=True)])
        if self.sampling.smoothness:
            changes = [np.square(u - before) for u, before in zip(control, last, strict=True)]
            cost = cost + dot(self.sampling.smoothness, changes)
        return cost + self.problem.running_cost(mean, control)

    def safety(self, mean: Vector, covariance: Matrix | None) -> tuple[Component, Component]:
        """Return a belief's collision cost, and h from the margins −c_i − ν_i·√(ηᵀΣη).

        Only the lower triangle of `covariance` is read. Without one, the margins are −c_i.
        """
        problem = self.problem
        if not problem.num_constraints:
            return 0, 0
        if covariance is None:
            values = problem.constraints(mean)
            margins = [-value for value in values]
        else:
            values, gradients = zip(*linearise(problem.constraints, mean), strict=True)
            margins = [
                -value - back_off * _spread(gradient, covariance)
                for value, gradient, back_off in zip(values, gradients, self.back_offs, strict=True)
            ]
        safe = functools.reduce(np.logical_and, [value < 0 for value in values])
        return np.where(safe, 0, problem.violation_cost), self.barrier and problem.barrier(margins)

    def violation(self, before: Component, after: Component) -> Component:
        """Return by how much h_{k+1} falls short of (1 − β)·h_k."""
        return np.maximum((1 - self.barrier.decay) * before - after, 0) if self.barrier else 0

    def arrive(
        self, mean: Vector, covariance: Matrix | None, before: Component
    ) -> tuple[Component, Component]:
        """Return the collision and barrier cost of reaching a belief from h = `before`, and h."""
        cost, after = self.safety(mean, covariance)
        if self.barrier is None:
            return cost, 0
        return cost + self.barrier.weight * self.violation(before, after), after

    def weight(self, cost: Component, lowest: Component, temperature: Component) -> Component:
        """Return ω = exp(−(S − min S) / λ), and zero for a cost that is not finite."""
        exponent = (lowest - cost) * (1 / temperature)
        # Smaller weights count for nothing, and their squares would be slow, denormal numbers.
        counts = (exponent > -40) & (cost > -math.inf)
        return np.where(counts, np.exp(np.where(counts, exponent, 0)), 0)

    def under_feedback(
        self, mean: Vector, covariance: Matrix, control: Vector
    ) -> tuple[Vector, Matrix]:
        """Return the next belief, if replanning shrinks any deviation by `pole` in each step.

        The mean moves by f(x̄, u, E[w]), and Σ becomes pole²·Σ + G·Cov[w]·Gᵀ, with G = ∂f/∂w.
        Only the lower triangle is read, and returned as rows that end at the diagonal.
        """
        assert self.pole is not None
        problem = self.problem
        bias, noise = problem.noise.moments(mean) if problem.noise else ([], [])

        def move(w: Vector) -> Vector:  # on copies, since it may be called more than once
            return problem.dynamics([1 * x for x in mean], [1 * u for u in control], w)

        moved, gradients = zip(*linearise(move, bias), strict=True)
        effects = [[gradient.get(k, 0) for k in range(len(bias))] for gradient in gradients]
        scaled = [[dot(effect, column) for column in noise] for effect in effects]
        return moved, [
            [self.pole**2 * covariance[i][j] + dot(scaled[i], effects[j]) for j in range(i + 1)]
            for i in range(len(mean))
        ]

    def undisturbed(self, state: Vector, control: Vector) -> Vector:
        """Return f(x, u, 0)."""
        return self.problem.dynamics(state, control, [0] * self.problem.noise_size)


def _spread(gradient: dict[int, Any], covariance: Matrix) -> Component:
    """Return √(ηᵀΣη)."""
    pairs = [(i, j) for i in gradient for j in gradient if j <= i]
    factors = [gradient[i] * gradient[j] * (1 if i == j else 2) for i, j in pairs]
    return np.sqrt(np.maximum(dot(factors, [covariance[i][j] for i, j in pairs]), 0))
