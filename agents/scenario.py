"""Finds the race behind whatever wraps it."""

from typing import Any

from racing_env.scenario import Scenario


def scenario_of(env: Any) -> Scenario:
    """Return the scenario of a `RaceTrack-v0`: bare, wrapped, or in any kind of vector env."""
    for holder in (env, getattr(env, "unwrapped", env)):
        found = holder if isinstance(holder, Scenario) else getattr(holder, "scenario", None)
        if isinstance(found, Scenario):
            return found
        if hasattr(holder, "get_attr"):
            first, *others = holder.get_attr("scenario")
            if any(_outline(other) != _outline(first) for other in others):
                raise ValueError("one agent knows one track and car, but these envs differ")
            return first
    raise TypeError(f"env must be a RaceTrack-v0 or an agents.Problem, got {env!r}")


def _outline(scenario: Scenario) -> tuple[Any, ...]:
    """What tells two scenarios apart, even after they have come from other processes."""
    return scenario.track.name, scenario.track.length, scenario.vehicle, scenario.dt
