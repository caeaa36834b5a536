"""Finds the race behind whatever wraps it."""

from typing import Any

import gymnasium as gym

from racing_env.race.scenario import Scenario
from racing_env.support import checks

_ALTERING = (
    *(gym.ObservationWrapper, gym.ActionWrapper),
    *(gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper),
)
#: These leave the belief and the action as they are, and these others of SB3's do not.
_HARMLESS = ("ClipAction", "DtypeObservation", "FlattenObservation", "TimeAwareObservation")
_ALTERING_NAMES = ("VecNormalize", "VecFrameStack", "FrameStackObservation")


def scenarios_of(env: Any) -> tuple[Scenario, ...]:
    """Return each car's present scenario in a `RaceTrack-v0`: bare, wrapped or any vector env."""
    for holder in (env, getattr(env, "unwrapped", env)):
        if isinstance(several := getattr(holder, "scenarios", None), tuple):
            return several
        found = holder if isinstance(holder, Scenario) else getattr(holder, "scenario", None)
        if isinstance(found, Scenario):
            return (found,)
        if hasattr(holder, "get_attr"):
            return tuple(holder.get_attr("scenario"))
    raise TypeError(f"env must be a RaceTrack-v0 or an agents.Problem, got {env!r}")


def scenario_of(env: Any) -> Scenario:
    """Return the scenario that all cars of `env` share."""
    first, *others = scenarios_of(env)
    if any(other is not first and outline(other) != outline(first) for other in others):
        raise ValueError("this takes one track and car, but those of these envs differ")
    return first


def observation_size(env: Any) -> int | None:
    """Return the length of the observation, after a warning if a wrapper changes its meaning."""
    space = getattr(env, "single_observation_space", getattr(env, "observation_space", None))
    layer = env
    while layer is not None:
        name = type(layer).__name__
        alters = (isinstance(layer, _ALTERING) and name not in _HARMLESS) or name in _ALTERING_NAMES
        if alters and (name != "VecNormalize" or layer.norm_obs):
            checks.warn(
                f"the env is wrapped in {name}, but this agent needs the env's own observations "
                "and gives the env's own actions. Unless the wrapper keeps their units, drive the "
                "env without it."
            )
            return None
        inside = vars(layer) if hasattr(layer, "__dict__") else {}
        layer = inside.get("env") or inside.get("venv") or next(iter(inside.get("envs", ())), None)
    return space.shape[-1] if space is not None and space.shape else None


def outline(scenario: Scenario) -> tuple[Any, ...]:
    """Return what tells two scenarios apart, even after they have come from other processes."""
    track, road = scenario.track, scenario.road
    tables = road.x, road.y, road.heading, road.width_left, road.width_right
    shape = (hash(table.values[::16].tobytes()) for table in tables)
    return track.name, track.length, *shape, scenario.vehicle, scenario.dt
