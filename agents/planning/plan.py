"""A planning step, opened up for inspection."""

import numpy as np

from agents.planning.replay import Replay, Snapshot
from racing_env.support.concurrency import cached_property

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

    def __init__(self, snapshot: Snapshot, replay: Replay | None = None) -> None:
        self._replay = replay or Replay(compiled=False)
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

    @cached_property
    def _shown(self) -> np.ndarray:
        costs, half = self.costs, min(NUM_PATHS // 2, len(self.costs))
        # Sorting all the samples would take longer than a step.
        cheap = np.flatnonzero(~(costs > np.partition(costs, half - 1)[half - 1]))
        best = set(cheap[np.argsort(costs[cheap], kind="stable")[:half]].tolist())
        others = [i for i in range(min(len(costs), NUM_PATHS)) if i not in best]
        shown = np.sort([*best, *others[: NUM_PATHS - half]])
        return shown[np.argsort(costs[shown], kind="stable")]

    @cached_property
    def _beliefs(self) -> tuple[np.ndarray, np.ndarray]:
        return self._replay.beliefs(self._snapshot, self._shown)
