"""A planning step, opened up for inspection."""

import functools

import numpy as np

from agents.backends.array import memory_of
from agents.planning.planner import Snapshot
from agents.planning.step import Step
from racing_env.codegen.functions import Vector
from racing_env.codegen.linalg import lower_pairs
from racing_env.codegen.loops import running_on

NUM_PATHS = 48


class Plan:
    """What an agent planned in one step. Paths are rolled out again on first use.

    With K controls, paths have K + 1 states, from the observed one on. An actuation delay adds
    the actions that were already sent at the front. For the car, `s` runs on past the start line.

    Attributes:
        controls: the chosen sequence, (K, n_u).
        costs: each sample's cost S, (M,).
        weights: each sample's share of the update, (M,).
        back_offs: ν for each constraint; empty unless the agent plans with a belief.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, buffers = snapshot, snapshot.buffers
        self.controls, self.costs = buffers["controls"], buffers["costs"]
        self.weights = buffers["weights"] / (buffers["weights"].sum() or 1)
        self.back_offs = tuple(getattr(snapshot.task.parts.safety, "back_offs", ()))

    @property
    def effective_samples(self) -> float:
        """(Σω)² / Σω²: from 1, if one sample decides, to M."""
        return float(1 / np.square(self.weights).sum()) if self.weights.any() else 0.0

    @property
    def means(self) -> np.ndarray:
        """The states under the chosen controls, (K + 1, n_x)."""
        return self._beliefs[0][0]

    @property
    def covariances(self) -> np.ndarray:
        """Their covariances, (K + 1, n_x, n_x); zero unless the agent plans with a belief."""
        return self._beliefs[1]

    @property
    def spreads(self) -> np.ndarray:
        """Their standard deviations, (K + 1, n_x)."""
        return np.sqrt(np.abs(np.diagonal(self.covariances, axis1=1, axis2=2)))

    @property
    def paths(self) -> np.ndarray:
        """The mean states of up to 48 samples, (P, K + 1, n_x): the best, and others at random."""
        return self._beliefs[0][1:]

    @property
    def path_weights(self) -> np.ndarray:
        """The weights of `paths`, heaviest first, (P,)."""
        return self.weights[self._shown]

    @functools.cached_property
    def _shown(self) -> np.ndarray:
        ranking = np.argsort(self.costs, kind="stable")
        best = ranking[: NUM_PATHS // 2]
        others = np.setdiff1d(np.arange(min(len(ranking), NUM_PATHS)), best)
        return ranking[np.isin(ranking, [*best, *others[: NUM_PATHS - len(best)]])]

    @functools.cached_property
    def _beliefs(self) -> tuple[np.ndarray, np.ndarray]:
        """Roll out the chosen controls, and behind them the samples that are shown."""
        task, groups, buffers, inputs = self._snapshot
        memory = memory_of(buffers, inputs, inputs)._replace(iteration=task.iterations - 1)
        step, size = Step(task, groups, memory), task.model.state_size
        samples = np.array([0, *self._shown], np.float32)
        means = np.empty((len(samples), task.length + 1, size), np.float32)
        covariances = np.zeros((task.length + 1, size, size), np.float32)
        noise: Vector = [0] * task.model.control_size
        with running_on(np, level=1), np.errstate(all="ignore"):
            belief = step.parts.propagation.start(step)
            for k in range(task.length + 1):
                for i, mean in enumerate(belief.mean):
                    means[:, k, i] = mean
                for i, j in lower_pairs(size) if belief.covariance else ():
                    assert belief.covariance
                    covariances[k, i, j] = covariances[k, j, i] = np.ravel(belief.covariance[i][j])[
                        0
                    ]
                if k < task.length:
                    sampled, noise = step.sampled_control(samples, k, noise)
                    control = np.array([np.broadcast_to(u, samples.shape) for u in sampled], "f4")
                    control[:, 0] = self.controls[k]
                    belief = step.parts.propagation.follow(step, belief, list(control), k)
        return means, covariances
