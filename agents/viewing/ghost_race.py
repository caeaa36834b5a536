"""Agents that drive side by side on one seed, each in an env of its own."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any, Self

from agents.base.episode import drive, outcome
from agents.base.protocol import Agent
from agents.registry import make_agent, share_settings
from agents.shielding import Shielded
from agents.viewing.lineup import liveries
from agents.viewing.plans import show_plan
from racing_env.envs.single import RaceTrackEnv
from racing_env.support import checks
from racing_env.track import load_track

LINGER = 1.5  # s for which the camera stays on a car whose race is over


class Entrant:
    """An agent, its env, and how their episode is going."""

    def __init__(self, name: str, env: RaceTrackEnv, agent: Agent) -> None:
        self.name, self.env, self.agent = name, env, agent
        show_plan(env, agent)

    def start(self, seed: int) -> None:
        observation, self.info = self.env.reset(seed=seed)
        self._steps = drive(self.env, self.agent, observation)
        self._seed, self._return, self.over = seed, 0.0, False
        self._planning_times: list[float] = []
        self._interventions = 0

    def step(self) -> None:
        step = next(self._steps)
        self.info, self.over = step.info, step.terminated or step.truncated
        self._return += step.reward
        self._planning_times.append(step.planning_time)
        self._interventions += isinstance(self.agent, Shielded) and bool(self.agent.interventions)

    def summary(self) -> dict[str, Any]:
        info = self.info
        shield = {"interventions": self._interventions, "steps": len(self._planning_times)}
        return {
            "agent": self.name,
            "track": self.env.track.name,
            "seed": self._seed,
            "device": str(getattr(self.agent, "device", "cpu")),
            "outcome": outcome(info) if self.over else "stopped",
            "time": round(info["time"], 6),
            "progress": info["progress"],
            "mean_speed": info["progress"] / (info["time"] or 1),
            "collisions": info["collisions"],
            "return": self._return,
            "median_planning_ms": 1e3 * statistics.median(self._planning_times or [0]),
            **(shield if isinstance(self.agent, Shielded) else {}),
        } | {name: info[name] for name in ("contact", "overtakes", "grip") if name in info}


class GhostRace:
    """Cars that never meet, drawn in one picture. All have the same start and disturbances.

    Attributes:
        view: shows the first car, with the others as ghosts.
        time: seconds since the start.
    """

    def __init__(self, entrants: Sequence[Entrant], seed: int) -> None:
        self.entrants, self._seed = entrants, seed
        self.view = entrants[0].env.view
        self.view.ghosts = [entrant.env.view.car for entrant in entrants[1:]]
        names = [entrant.name for entrant in entrants]
        for car, livery in zip(self.view.cars, liveries(names), strict=True):
            car.label, car.colour = livery
        self.start()

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        seed: int,
        agent_settings: Mapping[str, Any],
        *,
        first: tuple[str, Agent] | None = None,
        shield: Mapping[str, Any] | None = None,
        **env_settings: Any,
    ) -> Self:
        """Build the agents that `names` stand for, behind a `first` that is already built.

        With settings for a `shield`, that guards `first` if there is one, and otherwise each agent.
        """
        checks.integer("seed", seed, 0)
        # A file is read, and its warnings are given, only once.
        env_settings["track"] = load_track(env_settings.get("track", "autorally"))

        def guarded(agent: Agent, env: RaceTrackEnv) -> Agent:
            return agent if shield is None else Shielded(agent, env, seed=seed, **shield)

        entrants = []
        if first:
            env = RaceTrackEnv("rgb_array", **env_settings)
            entrants.append(Entrant(first[0], env, guarded(first[1], env)))
        for name, settings in zip(names, share_settings(names, agent_settings), strict=True):
            env = RaceTrackEnv("rgb_array", **env_settings)
            agent = make_agent(name, env, seed=seed, **settings)
            entrants.append(Entrant(name, env, agent if first else guarded(agent, env)))
        return cls(entrants, seed)

    @property
    def over(self) -> bool:
        return all(entrant.over for entrant in self.entrants)

    @property
    def time(self) -> float:
        return max(entrant.info["time"] for entrant in self.entrants)

    def start(self) -> None:
        """Put every car on the start line."""
        for entrant in self.entrants:
            entrant.start(self._seed)
        self.view.focus = self.view.car

    def step(self) -> None:
        """Move each car that is still racing, and turn the camera from one that has stopped."""
        for entrant in self.entrants:
            if not entrant.over:
                entrant.step()
        racing = [entrant.env.view.car for entrant in self.entrants if not entrant.over]
        if racing and self.time - self.view.focus.info["time"] > LINGER:
            self.view.focus = racing[0]
