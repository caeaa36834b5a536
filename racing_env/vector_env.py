"""RaceTrack-v0 for many cars at once, behind `gymnasium.make_vec`."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from racing_env import checks
from racing_env.env import spaces
from racing_env.referee import Tally
from racing_env.scenario import Scenario
from racing_env.simulation import Simulation, start_state
from racing_env.spec import SpecAttribute, restore
from racing_env.state import ACTION_SIZE

Info = dict[str, Any]


class RaceTrackVectorEnv(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` cars that never meet, each in an episode of its own.

    It returns what `SyncVectorEnv` returns for as many `RaceTrackEnv`s, infos included: after
    `reset(seed=s)`, car i is the single env with seed s + i.

    ## Arguments
    Those of `RaceTrackEnv`, though it does not render, and:
    - `autoreset_mode="NextStep"`: or `"SameStep"` or `"Disabled"`, or an `AutoresetMode`.
    - `max_episode_steps=None`: a time limit on top of the env's own.

    ## Reset options
    - `state`: the true state (8,) from which the cars start.
    - `reset_mask`: booleans (num_envs,) that choose the cars to reset.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    spec: Any = SpecAttribute()

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError(
                f"render_mode must be None in the native vector env, got {render_mode!r}. "
                'To render, pass vectorization_mode="sync" to make_vec.'
            )
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        if max_episode_steps is not None:
            checks.integer("max_episode_steps", max_episode_steps)
        self.num_envs = checks.integer("num_envs", num_envs)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.scenario = Scenario.from_settings(**restore(settings))
        if max_episode_steps is not None and max_episode_steps > self.scenario.max_steps:
            warnings.warn(
                f"max_episode_steps={max_episode_steps} has no effect: the env's own time limit "
                f"is {self.scenario.max_steps} steps. For longer episodes, raise laps.",
                stacklevel=2,
            )
        self.single_observation_space, self.single_action_space = spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._step_limit = max_episode_steps or np.inf
        self._simulation = Simulation(self.scenario, self.num_envs)
        self._generators: dict[int, np.random.Generator] = {}
        self._ended = np.zeros(self.num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        options = dict(options or {})
        chosen = self._chosen(options.pop("reset_mask", None))
        state, seeds = start_state(options), self._seeds(seed)
        super().reset(seed=seeds[0])
        for car in np.flatnonzero(chosen).tolist():
            if seeds[car] is not None or car not in self._generators:
                self._generators[car] = np.random.default_rng(seeds[car])
        self._restart(chosen, state)
        self._ended = self._ended & ~chosen
        return self._observe(), self._info(chosen)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        if not self._generators:
            raise gym.error.ResetNeeded("call reset() before step()")
        self._simulation.step(checks.array("actions", actions, (self.num_envs, ACTION_SIZE)))
        if self.autoreset_mode is AutoresetMode.NEXT_STEP and self._ended.any():
            self._restart(self._ended)
        tally = self._tally()
        terminated = (tally.crashed > 0) | (tally.finished > 0)
        truncated = ~terminated & (tally.steps >= self.scenario.max_steps)
        truncated |= tally.steps >= self._step_limit
        self._ended = terminated | truncated
        final: Info = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            final = self._final(self._ended)
            self._restart(self._ended)
        info = self._info(np.ones(self.num_envs, bool)) | final
        return self._observe(), tally.reward, terminated, truncated, info

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.integer("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must have {self.num_envs} entries, one a car, got {len(seed)}")
        return [None if entry is None else checks.integer("seed", entry, 0) for entry in seed]

    def _chosen(self, reset_mask: Any) -> np.ndarray:
        if reset_mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(reset_mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise ValueError(
                f"reset_mask must be {self.num_envs} booleans, not all false, got {reset_mask!r}"
            )
        if not self._generators and not mask.all():
            raise gym.error.ResetNeeded("reset every car before resetting some by reset_mask")
        return mask

    def _restart(self, chosen: np.ndarray, state: np.ndarray | None = None) -> None:
        cars = np.flatnonzero(chosen)
        self._simulation.reset(cars, [self._generators[car] for car in cars.tolist()], state)

    def _observe(self) -> np.ndarray:
        return self._simulation.read("belief", np.float32)

    def _tally(self) -> Tally:
        return Tally(*self._simulation.read("tally").T.copy())

    def _info(self, chosen: np.ndarray) -> Info:
        """Return the chosen cars' info in Gymnasium's form, each key with its mask."""
        tally = self._tally()
        info = {
            "state": self._simulation.read("state"),
            "pose": self._simulation.read("pose"),
            "time": tally.steps * self.scenario.dt,
            "progress": tally.progress,
            "collisions": tally.collisions.astype(int),
            "crashed": tally.crashed > 0,
            "is_success": tally.finished > 0,
            "cost": tally.in_margin,
        }
        if not chosen.all():
            for values in info.values():
                values[~chosen] = 0
        return info | {f"_{key}": chosen.copy() for key in info}

    def _final(self, ended: np.ndarray) -> Info:
        """Return the last observation and info of the cars that are about to be reset."""
        observations = np.full(self.num_envs, None)
        for car in np.flatnonzero(ended).tolist():
            observations[car] = self._simulation.read_car("belief", car, np.float32)
        final = {"final_obs": observations, "final_info": self._info(ended)}
        return final | {f"_{key}": ended.copy() for key in final}
