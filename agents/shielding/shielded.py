"""An agent behind a shield."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.base.protocol import Agent
from agents.controllers.base import Controller
from agents.planning.plan import Plan
from agents.shielding.filter import Intervention, SafetyFilter


class Shielded:
    """Passes an agent's action on while it has a safe continuation, and otherwise corrects it.

    A continuation is safe if its belief keeps ν standard deviations from every constraint over the
    horizon, as under BSS-MPPI. The search for one is by sampling, so this is no guarantee.

    Args:
        agent: anything with `predict`. It gets each observation as it is.
        env: a `RaceTrack-v0`, single or vector, or a `Problem` with constraints.
        risk: the chance of breaking a constraint at one step of a continuation; 0.0005 by default.
        settings: for the search, as `make_agent` takes them for "bss-mppi", such as `horizon`.

    Attributes:
        interventions: those of the last `predict`; empty if every action passed.
        num_interventions, num_actions: the totals, since it was built or `reset`.
    """

    interventions: list[Intervention]

    def __init__(
        self, agent: Agent, env: Any, risk: float | Sequence[float] | None = None, **settings: Any
    ) -> None:
        if not callable(getattr(agent, "predict", None)):
            raise TypeError(f"agent must have a predict method, got {agent!r}")
        self.agent, self._filter = agent, SafetyFilter.of(env, risk, settings)
        self._forget()

    @property
    def plan(self) -> Plan | None:
        """The last action, followed by the backup plan."""
        return self._filter.plan

    @property
    def device(self) -> str:
        """Where the shield plans."""
        return self._filter.device

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the agent's action and state, with the action changed where it is unsafe."""
        proposed, state = self.agent.predict(observation, state, episode_start, deterministic)
        action, self.interventions = self._filter.correct(observation, proposed, episode_start)
        self.num_actions += len(np.atleast_2d(action))
        self.num_interventions += len(self.interventions)
        return action, state

    def update(self, /, **changes: Any) -> None:
        """Change the shield's settings, or the problem's parameters.

        If the agent is a controller, it is given those of the parameters that it has too.
        """
        self._filter.update(**changes)
        if isinstance(self.agent, Controller):
            known = self.agent.task.model.parameters
            self.agent.update(**{name: x for name, x in changes.items() if name in known})

    def warm_up(self, observation: Any, *updates: Mapping[str, Any]) -> None:
        """Do as `Controller.warm_up` does: for the shield with `updates`, and for the agent."""
        self._filter.warm_up(observation, *updates)
        if isinstance(self.agent, Controller):
            self.agent.warm_up(observation)

    def reset(self, *, seed: int | None = None) -> None:
        """Forget the backup plan and the totals, and reset the agent. Both take any `seed`."""
        self._filter.reset(seed=seed)
        self._forget()
        if callable(reset := getattr(self.agent, "reset", None)):
            reset(**{"seed": seed} if "seed" in inspect.signature(reset).parameters else {})

    def __setattr__(self, name: str, value: Any) -> None:
        if "_filter" in vars(self) and name not in vars(self) and name in self._filter.settings:
            raise AttributeError(f"assigning {name} would change nothing; call update({name}=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Shielded({self.agent!r}, risk={self._filter.risk})"

    def _forget(self) -> None:
        self.interventions = []
        self.num_interventions = self.num_actions = 0
