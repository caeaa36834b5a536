"""Opponents that agents drive."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.vehicle.state import ACTION_SIZE


class AgentDrivers:
    """Asks each agent for the actions of its cars in all races, in one call.

    Cars that were given the same object are rows of one batch, so that it can tell them apart.
    An agent that was given as a function is built on `env`.
    """

    def __init__(self, scenarios: Sequence[Scenario], env: object, batched: bool) -> None:
        given = [x.agent for x in scenarios[0].opponents if x.agent is not None]
        agents = [x if _is_agent(x) else x(env) for x in given]
        for agent in agents:
            if not _is_agent(agent):
                raise ValueError(f"an opponent's function must return an agent, got {agent!r}")
        self._agents = list({id(agent): agent for agent in agents}.values())
        self._cars = [[i for i, x in enumerate(agents) if x is agent] for agent in self._agents]
        self._states: list[Any] = [None] * len(self._agents)
        self._starts, self._batched = np.ones(len(scenarios), bool), batched

    def reset(self, races: Sequence[int] | np.ndarray, generator: np.random.Generator) -> None:
        """Begin an episode in these races. If that is all, agents that take a seed get one."""
        self._starts[races] = True
        for number, agent in enumerate(self._agents if len(races) == len(self._starts) else ()):
            self._states[number] = None
            if hasattr(agent, "reset") and "seed" in inspect.signature(agent.reset).parameters:
                agent.reset(seed=int(generator.integers(2**31)))

    def act(self, observations: np.ndarray, is_out: np.ndarray) -> np.ndarray:
        """Return the actions (races, cars, 2) for the observations (races, cars, size).

        An agent is not asked once `is_out` (races, cars) holds for all its cars.
        """
        actions = np.zeros((*observations.shape[:2], ACTION_SIZE))
        for number, (agent, cars) in enumerate(zip(self._agents, self._cars, strict=True)):
            if is_out[:, cars].all():
                continue
            rows = np.concatenate([observations[:, car] for car in cars])
            rows = rows if self._batched or len(cars) > 1 else rows[0]
            action, self._states[number] = agent.predict(
                rows, self._states[number], np.tile(self._starts, len(cars)), deterministic=True
            )
            action = checks.array("an opponent's action", action, (*rows.shape[:-1], ACTION_SIZE))
            actions[:, cars] = action.reshape(len(cars), -1, ACTION_SIZE).swapaxes(0, 1)
        self._starts[:] = False
        return actions


def _is_agent(thing: object) -> bool:
    return hasattr(thing, "predict") and not isinstance(thing, type)
