"""A Gymnasium vector env in the form that stable-baselines3 takes."""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from agents.following.envs import scenarios_of
from racing_env.envs.assignments import CHANGEABLE, is_list
from racing_env.envs.base import FIXED
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.scenario import Scenario
from racing_env.support import checks


class SB3VecEnv(VecEnv):
    """Adapt `gym.make_vec("RaceTrack-v0", n, autoreset_mode="SameStep")`, wrapped or not.

    It returns what SB3's `DummyVecEnv` returns for as many single envs. Each car has its own
    "track", "vehicle" and "scenario", and one that is set takes effect at the car's next reset.
    For all else the cars share one object, which `get_attr`, `set_attr` and `env_method` reach
    whatever the indices.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self.env = checks.instance("env", env, VectorEnv)
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError(
                'stable-baselines3 resets in the same step: pass autoreset_mode="SameStep" to '
                "make_vec"
            )
        scenarios_of(env)  # which refuses any other env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The race of each car's present episode."""
        return scenarios_of(self.env)

    @property
    def scenario(self) -> Scenario:
        """The race of the first car's present episode."""
        return self.scenarios[0]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in (*CHANGEABLE, *FIXED):
            return self.set_attr(name, value)
        super().__setattr__(name, value)

    def reset(self) -> np.ndarray:
        rest = [dict(options or {}) for options in self._options]
        races = {}
        if self._is_native:
            # All at once, so that one which is refused changes none.
            names = [name for name in CHANGEABLE if any(name in options for options in rest)]
            races = {name: [options.pop(name, None) for options in rest] for name in names}
        observations, info = self.env.reset(seed=self._seeds, options=races or None)
        self.reset_infos = _by_car(info, range(self.num_envs))
        for car, options in enumerate(rest):
            if options:  # Gymnasium gives all cars the same options, so each is reset alone.
                alone = {**options, "reset_mask": np.arange(self.num_envs) == car}
                observations, info = self.env.reset(seed=self._seeds, options=alone)
                self.reset_infos[car] = _by_car(info, [car])[0]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        done, cut_short = terminated | truncated, truncated & ~terminated
        final_observations, final_info = info.pop("final_obs", []), info.pop("final_info", {})
        infos = _by_car(info, range(self.num_envs))
        ended = np.flatnonzero(done).tolist()
        for car, last in zip(ended, _by_car(final_info, ended), strict=True):
            # What Gymnasium's wrappers add to a finished episode, such as "episode", is kept.
            last = infos[car] | last | {"terminal_observation": final_observations[car]}
            self.reset_infos[car], infos[car] = infos[car], last
        for entry, flag in zip(infos, cut_short.tolist(), strict=True):
            entry["TimeLimit.truncated"] = flag
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("scenario", *CHANGEABLE):
            values = self._cars.get_attr(attr_name)
            return [values[car] for car in self._get_indices(indices)]
        value = getattr(self._owner(attr_name), attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in CHANGEABLE:
            if value is None or is_list(value):
                raise TypeError(
                    f"set_attr takes one {attr_name} for all its indices, got {value!r}"
                )
            # Another kind of vector env takes a value for every car.
            values = [None] * self.num_envs if self._is_native else self.get_attr(attr_name)
            for car in self._get_indices(indices):
                values[car] = value
            self._cars.set_attr(attr_name, values)
        elif attr_name in ("scenario", *FIXED) and not self._is_native:
            self._cars.set_attr(attr_name, value)
        else:
            setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "set_wrapper_attr":  # how SB3's users reach an env behind wrappers
            self.set_attr(args[0], args[1], indices)
            return [True for _ in self._get_indices(indices)]
        result = getattr(self._owner(method_name), method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    @property
    def _cars(self) -> Any:
        return self.env.unwrapped

    @property
    def _is_native(self) -> bool:
        return isinstance(self._cars, RaceTrackVectorEnv)

    def _owner(self, name: str) -> Any:
        """Return the outermost wrapper that has the attribute, or else the env itself."""
        env = self.env
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return env


def _by_car(info: dict[str, Any], cars: Sequence[int]) -> list[dict[str, Any]]:
    """Turn Gymnasium's dictionary of arrays and masks into a dictionary for each of `cars`."""
    entries: list[dict[str, Any]] = [{} for _ in cars]
    index = np.asarray(cars, int)
    for key, values in info.items():
        if key.startswith("_"):
            continue
        if isinstance(values, dict):
            column = _by_car(values, cars)
        else:
            column = values[index].tolist() if values.ndim == 1 else list(values[index])
        present = info[f"_{key}"][index].tolist() if f"_{key}" in info else repeat(True)
        for entry, value in compress(zip(entries, column, strict=True), present):
            entry[key] = value
    return entries
