"""A planning step, opened up for inspection."""

import functools

import numpy as np

from agents.backends.base import Snapshot
from agents.backends.rollout import ArrayRollout
from agents.task import Task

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

    def __init__(self, task: Task, snapshot: Snapshot) -> None:
        self._task, self._snapshot = task, snapshot
        self.controls, self.costs = snapshot.controls, snapshot.costs
        self.weights = snapshot.weights / (snapshot.weights.sum() or 1)
        self.back_offs = task.back_offs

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
        rollout = ArrayRollout(self._task, np, self._snapshot.key)
        sampled = rollout.sample(self._snapshot.nominal, self._shown.astype(np.float32))
        controls = np.concatenate([self.controls[..., np.newaxis], sampled], axis=-1)
        size = self._task.problem.state_size
        means, covariances = [], []
        with np.errstate(all="ignore"):
            for mean, covariance in rollout.beliefs(self._snapshot.belief, controls):
                means.append(mean.T)
                covariances.append(
                    np.zeros((size, size), np.float32) if covariance is None else covariance[..., 0]
                )
        return np.stack(means, axis=1), np.stack(covariances)
