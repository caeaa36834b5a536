"""The base of every sampling controller: one of any `Problem`, which can also drive the car."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from agents.base.controller import ProblemController
from agents.config.declaration import setting
from agents.following.envs import observation_size
from agents.following.watch import RaceWatch
from agents.planning import Model
from agents.planning.task import MAX_HORIZON, Task
from agents.problem import Problem
from agents.racing import RacingCost, RacingTerms
from agents.racing.direction import DirectionWatch
from agents.racing.model import NOT_PLANNED_WITH, CarModel
from racing_env.support import checks
from racing_env.track import load_track
from racing_env.vehicle import Vehicle, load_vehicle

#: With a step shorter than the paper's, a plan that covers less than this is warned of, s.
SHORTEST_PREVIEW, USUAL_STEP = 0.5, 0.05
#: What `update` can change of the car's model. The track is no keyword, as it comes from the env.
_OF_MODEL = {"cost", "vehicle", "track"}


@dataclass(kw_only=True, eq=False, repr=False)
class Controller(ProblemController, lists_inherited=True):
    """Samples M control sequences of K steps, rolls them out, and makes a plan from their costs.

    A controller is a subclass, and a dataclass, whose fields are its settings and whose `parts`
    says how each of those things is done.

    Args:
        env: a `RaceTrack-v0`, or any `Problem`. The agent follows the env's track and vehicle
            when they change, for each car of a vector env. It reads the noise statistics only now.
    """

    cost: RacingCost | None = setting(
        None,
        "the race car's cost; by default the class's `default_cost`.",
        checks.instance,
        kind=RacingCost,
        group=RacingCost,
    )
    vehicle: Any = setting(
        None,
        "the car to plan with, if not the env's.",
        lambda name, value: load_vehicle(value),
        group=Vehicle,
        unused=NOT_PLANNED_WITH,
    )
    terms: RacingTerms | None = setting(
        None,
        "your own costs and constraints for the race car.",
        checks.instance,
        kind=RacingTerms,
        fixed=True,
    )

    #: What `cost=None` stands for.
    default_cost: ClassVar[RacingCost] = RacingCost()
    _shared_by_copies = (*ProblemController._shared_by_copies, "track", "terms")

    def idle_settings(self, model: Model) -> dict[str, str]:
        has_traffic = isinstance(model, CarModel) and model.has_traffic
        idle = self.cost.idle_fields(has_traffic) if self.cost else {}
        if has_traffic and not getattr(self.parts(model).safety, "back_offs", ()):
            idle["traffic_back_off"] = "this controller has no back-off"
        return {f"cost.{name}": x for name, x in idle.items()} | super().idle_settings(model)

    def __post_init__(self, env: Any) -> None:
        self._race = None if isinstance(env, Problem) else RaceWatch(env)
        by_row = self._race.differences(self.vehicle, self.action_delay) if self._race else {}
        super().__post_init__(env)
        if self._race:
            _warn_of_short_preview(self.horizon, self._race.scenarios[0].dt)
        if by_row:
            self.update(**by_row)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "track" and "_planner" in vars(self) and not self._race:
            raise AttributeError("this agent has no track; agent.update takes a Problem's values")
        super().__setattr__(name, value)

    def _read(self, env: Any) -> Model:
        if not self._race:
            if any(x is not None for x in (self.cost, self.vehicle, self.terms)):
                raise ValueError(
                    "cost, vehicle and terms are for the race car; a Problem has its own"
                )
            return super()._read(env)
        scenario = self._race.scenarios[0]
        self._observation_size, self.track = observation_size(env), scenario.track
        self.cost, self.vehicle = self.cost or self.default_cost, self.vehicle or scenario.vehicle
        if self.action_delay is None:
            self.action_delay = scenario.action_delay
        return CarModel(scenario, self.cost, self.vehicle, self.terms)

    def _keywords(self) -> dict[str, Any]:
        own = super()._keywords()
        if self._race:
            return own | {"track": self.track}
        return {name: x for name, x in own.items() if name not in (*_OF_MODEL, "terms")}

    def _changed_task(self, task: Task, names: Collection[str]) -> Task:
        if not _OF_MODEL.intersection(names):
            return super()._changed_task(task, names)
        assert isinstance(task.model, CarModel)
        self.track, self.vehicle = load_track(self.track), load_vehicle(self.vehicle)
        cost = checks.instance("cost", self.cost, RacingCost)
        model = task.model.changed(cost, self.vehicle, self.track)
        return self._make_task(model, task.parts if _OF_MODEL.issuperset(names) else None)

    def _follow_env(self) -> None:
        if self._race and (changes := self._race.changes(row.settings for row in self._rows)):
            self.update(**changes)

    def _forget_episode(self) -> None:
        super()._forget_episode()
        self._direction = DirectionWatch()

    def _inspect(self, beliefs: np.ndarray, steps: int) -> None:
        if self._race:
            self._direction.look(beliefs)
        else:
            super()._inspect(beliefs, steps)


def _warn_of_short_preview(horizon: int, dt: float) -> None:
    if dt < USUAL_STEP and horizon * dt < SHORTEST_PREVIEW:
        checks.warn(
            f"a horizon of {horizon} steps of {dt} s looks only {horizon * dt:.2g} s ahead, too "
            f"little to see a corner coming; give horizon={min(round(1 / dt), MAX_HORIZON)}"
        )
