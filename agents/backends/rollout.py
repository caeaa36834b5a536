"""Rollouts on NumPy or CuPy arrays: the readable reference for the compiled back ends.

Components lie along the first axis of an array, and samples along the last.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.propagation import Propagation
from agents.task import Task
from racing_env.codegen.functions import Vector
from racing_env.codegen.linalg import cholesky

Array = Any


class ArrayRollout:
    """One step's samples and their costs, for the generator's `key` (2,)."""

    def __init__(self, task: Task, xp: Any, key: Array) -> None:
        self.task, self.xp = task, xp
        self.key = [key[:1], key[1:]]

    def sample(self, nominal: Array, samples: Array) -> Array:
        """Return the controls (length, n_u, M) of the samples with these numbers (M,)."""
        controls = []
        noise: Vector = [0] * self.task.problem.control_size
        for step, centre in enumerate(nominal):
            position = self.xp.full(1, step, np.float32)
            control, noise = self.task.perturb(self.key, samples, position, list(centre), noise)
            controls.append(self._stack(control, samples.shape))
        return self.xp.stack(controls)

    def costs(self, belief: Array, controls: Array, warm: Array) -> Array:
        """Return S for each sample (M,). `warm` is the last action and then the nominal plan."""
        task, beliefs = self.task, self.beliefs(belief, controls)
        mean, covariance = next(beliefs)
        _, barrier = task.safety(_own(mean), covariance)
        total, last = self.xp.zeros(controls.shape[-1], np.float32), warm[0]
        for control, nominal in zip(controls, warm[1:], strict=True):
            total += task.step_cost(_own(mean), _own(control), list(nominal), list(last))
            mean, covariance = next(beliefs)
            cost, barrier = task.arrive(_own(mean), covariance, barrier)
            total += cost
            last = control
        total += task.problem.terminal_cost(_own(mean))
        return total

    def violations(self, belief: Array, controls: Array) -> Array:
        """Return each control sequence's total violation of the barrier condition (M,)."""
        barriers = [self.task.safety(_own(x), None)[1] for x, _ in self.beliefs(belief, controls)]
        total = self.xp.zeros(controls.shape[-1], np.float32)
        return sum(map(self.task.violation, barriers, barriers[1:]), total)

    def beliefs(self, belief: Array, controls: Array) -> Iterator[tuple[Array, Array | None]]:
        """Go through the means (n_x, M) and covariances (n_x, n_x, M) from step 0 to the end."""
        size, count = self.task.problem.state_size, controls.shape[-1]
        mean = self.xp.broadcast_to(belief[:size, None], (size, count))
        covariance = self.xp.broadcast_to(belief[size:].reshape(size, size, 1), (size, size, count))
        if self.task.propagation:
            return self._propagate(self.task.propagation, mean, covariance, controls)
        if self.task.pole is not None:
            return self._under_feedback(mean, covariance, controls)
        return self._undisturbed(mean, controls)

    def _under_feedback(
        self, mean: Array, covariance: Array, controls: Array
    ) -> Iterator[tuple[Array, Array]]:
        yield mean, covariance
        for control in controls:
            moved, grown = self.task.under_feedback(_own(mean), covariance, _own(control))
            mean = self._stack(moved, mean.shape[1:])
            axes = range(len(mean))
            rows = ([grown[max(i, j)][min(i, j)] for j in axes] for i in axes)
            covariance = self.xp.stack([self._stack(row, mean.shape[1:]) for row in rows])
            yield mean, covariance

    def _undisturbed(self, mean: Array, controls: Array) -> Iterator[tuple[Array, None]]:
        yield mean, None
        for control in controls:
            mean = self._move(mean, control, [0] * self.task.problem.noise_size)
            yield mean, None

    def _propagate(
        self, propagation: Propagation, mean: Array, covariance: Array, controls: Array
    ) -> Iterator[tuple[Array, Array]]:
        xp, shape = self.xp, (propagation.num_points, controls.shape[-1])
        numbers = xp.arange(shape[0], dtype=np.float32)[:, None]

        def draws(position: int) -> Vector:
            return propagation.draws(self.key, numbers, xp.full(1, position, np.float32))

        def place(draws: Vector) -> Array:
            return self._stack(propagation.place(mean, cholesky(covariance), draws), shape)

        yield mean, covariance
        points = place(draws(0))  # (n_x, N, M)
        for step, control in enumerate(controls):
            z = draws(step + 1)
            if propagation.redraws:
                points = place(z)
            points = self._move(points, control, propagation.disturbance(_own(points), z))
            # Offsets from the last mean, since a float32 sum of large values loses the spread.
            offsets = points - mean[:, None]
            shift = offsets.mean(axis=1)
            offsets -= shift[:, None]
            mean = mean + shift
            covariance = xp.einsum("inm,jnm->ijm", offsets, offsets) / propagation.divisor
            yield mean, covariance

    def _move(self, state: Array, control: Array, noise: Vector) -> Array:
        """Call the dynamics on components of one axis, for which `A @ x` means what it should."""
        shape, count = state.shape[1:], state[0].size
        vectors = (self._stack(vector, shape) for vector in (state, control, noise))
        moved = self.task.problem.dynamics(*([x.ravel() for x in vector] for vector in vectors))
        return self._stack(moved, (count,)).reshape(state.shape)

    def _stack(self, components: Vector, shape: tuple[int, ...]) -> Array:
        """Return numbers and arrays as one new float32 array (len(components), *shape)."""
        result = self.xp.empty((len(components), *shape), np.float32)
        for index, component in enumerate(components):
            result[index] = component
        return result


def _own(vector: Array) -> Vector:
    """Return components that a user's function may change in place."""
    return list(vector.copy())
