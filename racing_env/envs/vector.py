"""RaceTrack-v0 for many cars at once, behind `gymnasium.make_vec`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from racing_env.envs.assignments import CHANGEABLE
from racing_env.envs.base import BaseEnv, spaces
from racing_env.envs.spec import SpecAttribute
from racing_env.race.referee import Tally
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.track import Track
from racing_env.vehicle import Vehicle
from racing_env.vehicle.state import ACTION_SIZE

Info = dict[str, Any]


class RaceTrackVectorEnv(BaseEnv, VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """`num_envs` cars that never meet, each in an episode of its own, with any traffic its own.

    It returns what `SyncVectorEnv` returns for as many `RaceTrackEnv`s, infos included: after
    `reset(seed=s)`, car i is the single env with seed s + i.

    ## Arguments
    Those of `RaceTrackEnv`, though it does not render, and:
    - `track` and `vehicle` may be lists, with one for each car.
    - `autoreset_mode="NextStep"`: or `"SameStep"` or `"Disabled"`, or an `AutoresetMode`.
    - `max_episode_steps=None`: a time limit on top of the env's own.

    ## Reset options
    - `state`: the true state (8,) from which the cars start.
    - `track`, `vehicle`: for the cars that are reset, from now on. In a list with one for each
      car, None keeps what the car has. Assigning either attribute does the same at each car's
      next reset, automatic ones included.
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
        self._open_races(settings, self.num_envs, lists=True)
        self._max_steps = np.array([scenario.max_steps for scenario in self.scenarios])
        if max_episode_steps is not None and max_episode_steps > self._max_steps.max():
            warnings.warn(
                f"max_episode_steps={max_episode_steps} has no effect: the env's own time limit "
                f"is {self._max_steps.max()} steps. For longer episodes, raise laps.",
                stacklevel=2,
            )
        self.single_observation_space, self.single_action_space = spaces(self.scenario.layout)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._step_limit = max_episode_steps or np.inf
        self._generators: dict[int, np.random.Generator] = {}
        self._ended = np.zeros(self.num_envs, bool)

    @property
    def track(self) -> tuple[Track, ...]:
        """Each car's track, or the one that has been assigned for its next reset."""
        return tuple(self._assignments.upcoming(car).scenario.track for car in range(self.num_envs))

    @track.setter
    def track(self, value: object) -> None:
        self._assign("track", value)

    @property
    def vehicle(self) -> tuple[Vehicle, ...]:
        """Each car's vehicle, or the one that has been assigned for its next reset."""
        return tuple(
            self._assignments.upcoming(car).scenario.vehicle for car in range(self.num_envs)
        )

    @vehicle.setter
    def vehicle(self, value: object) -> None:
        self._assign("vehicle", value)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute for each car, as `SyncVectorEnv` does."""
        if name in ("scenario", *CHANGEABLE):
            return self.scenarios if name == "scenario" else getattr(self, name)
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Assign "track" or "vehicle", as `SyncVectorEnv` does: one for all cars, or a list."""
        setattr(self, checks.one_of("attribute that can change", name, CHANGEABLE), values)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        chosen, seeds = self._chosen((options or {}).get("reset_mask")), self._seeds(seed)
        cars = np.flatnonzero(chosen).tolist()
        state, proposed = self._read_options(options, cars, others=["reset_mask"])
        if self._np_random is not None and self._np_random is not self._noise_source:
            self._take_generator()
        super().reset(seed=seeds[0])
        self._assignments.accept(proposed)
        for car in cars:
            if seeds[car] is not None or car not in self._generators:
                self._generators[car] = np.random.default_rng(seeds[car])
        self._restart(chosen, state)
        self._ended = self._ended & ~chosen
        self._started, self._noise_source = True, self.np_random
        return self._observe(), self._info(chosen)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        self._prepare_step()
        self._simulation.step(checks.array("actions", actions, (self.num_envs, ACTION_SIZE)))
        if self.autoreset_mode is AutoresetMode.NEXT_STEP and self._ended.any():
            self._read_wrappers({})
            self._restart(self._ended)
        tally = self._tally()
        terminated = (tally.crashed > 0) | (tally.finished > 0)
        truncated = ~terminated & (tally.steps >= self._max_steps)
        truncated |= tally.steps >= self._step_limit
        self._ended = terminated | truncated
        final: Info = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            final = self._final(self._ended)
            self._read_wrappers({})
            self._restart(self._ended)
        # The tally that was read above still holds, unless cars have been reset since.
        info = self._info(np.ones(self.num_envs, bool), None if final else tally) | final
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

    def _chosen(self, reset_mask: ArrayLike | None) -> np.ndarray:
        if reset_mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(reset_mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise ValueError(
                f"reset_mask must be {self.num_envs} booleans, not all false, got {reset_mask!r}"
            )
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("reset every car before resetting some by reset_mask")
        return mask

    def _restart(self, chosen: np.ndarray, state: np.ndarray | None = None) -> None:
        cars = np.flatnonzero(chosen)
        numbers = cars.tolist()
        self._start_races(numbers)
        self._simulation.reset(cars, [self._generators[car] for car in numbers], state)

    def _take_generator(self) -> None:
        seeds = self.np_random.integers(2**63, size=self.num_envs).tolist()
        self._generators = dict(enumerate(map(np.random.default_rng, seeds)))
        super()._take_generator()

    def _follow(self, new: Mapping[int, Scenario]) -> None:
        self._max_steps[list(new)] = [scenario.max_steps for scenario in new.values()]

    def _observe(self) -> np.ndarray:
        return self._simulation.read("belief", np.float32)

    def _tally(self) -> Tally[np.ndarray]:
        return Tally(*self._simulation.read("tally").T.copy())

    def _info(self, chosen: np.ndarray, tally: Tally[np.ndarray] | None = None) -> Info:
        """Return the chosen cars' info in Gymnasium's form, each key with its mask."""
        tally = tally or self._tally()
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
        if self.scenario.grip:
            info["grip"] = self._simulation.read("grip")[:, 0]
        if self.scenario.has_traffic:
            info["contact"] = self._simulation.read("contact", bool)[:, 0]
            info["cost"] = np.maximum(tally.in_margin, info["contact"])
            info["overtakes"] = self._simulation.read("overtakes", int)[:, 0]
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
