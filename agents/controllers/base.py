"""The settings that all sampling controllers have, and how they become a task for the planner."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from agents.base.planning_agent import PlanningAgent
from agents.config import keywords, updating
from agents.config.groups import Sampling
from agents.config.updating import FIXED, Row
from agents.following.envs import observation_size
from agents.following.watch import ControllerWatch
from agents.planning.correction import Corrected
from agents.planning.model import Model
from agents.planning.samplers import Gaussian
from agents.planning.task import MAX_HORIZON, MAX_ITERATIONS, Parts, Task
from agents.problem import Problem
from agents.problem.model import ProblemModel
from agents.racing import RacingCost, RacingTerms
from agents.racing.model import CarModel
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.track import load_track
from racing_env.vehicle import load_vehicle

#: With a step shorter than the paper's, a plan that covers less than this is warned of, s.
SHORTEST_PREVIEW, USUAL_STEP = 0.5, 0.05
BOUNDS = ("control_low", "control_high")


@dataclass(eq=False, repr=False)
class Controller(PlanningAgent):
    """Samples M control sequences of K steps, rolls them out, and makes a plan from their costs.

    A controller is a subclass, and a dataclass, whose fields are its settings and whose `parts`
    says how each of those things is done.

    Args:
        env: a `RaceTrack-v0`, or any `Problem`. The agent follows the env's track and vehicle
            when they change, for each car of a vector env. It reads the noise statistics only now.
        num_samples: M, the control sequences in each iteration; by default the class's own.
        horizon: K, the steps of each. For the race car, "auto" suits it to the car and the track.
        seed: fixes every draw, on any device and any number of threads.
        device: "cpu", "cuda", or "auto" for a working GPU if a step has enough work to repay it.
            The attribute then says where the agent plans.
        compiled: False selects the array back end, which is slower and runs any model.
        sampling: how controls are drawn and weighed.
        cost: the race car's cost; by default the class's `default_cost`.
        vehicle: the car to plan with, if not the env's.
        action_delay: the actuation delay to allow for, in steps, if not the env's.
        iterations: how many times a step samples and improves its plan.
        annealing: the factor on the sampling noise from one iteration to the next.
        terms: your own costs and constraints for the race car.
        control_low, control_high: the bounds of the controls, if not the problem's own.
    """

    env: InitVar[Any]
    _: KW_ONLY
    num_samples: int | None = None
    horizon: Any = 20
    seed: int | None = None
    device: str = "auto"
    compiled: bool = True
    sampling: Sampling = Sampling()
    cost: RacingCost | None = None
    vehicle: Any = None
    action_delay: int | None = None
    iterations: int = 1
    annealing: float = 1.0
    terms: RacingTerms | None = None
    control_low: Sequence[float] | None = None
    control_high: Sequence[float] | None = None

    default_num_samples: ClassVar[int] = 1_000
    #: What `cost=None` stands for.
    default_cost: ClassVar[RacingCost] = RacingCost()
    _shared_by_copies = ("_rows", "track", "terms")

    def parts(self, model: Model) -> Parts:
        """Return the parts for the present settings. The default draws as `sampling` says."""
        sampling = self.sampling
        kind = partial(Corrected, gain=sampling.correction) if sampling.correction else Gaussian
        sampler = kind(
            std=sampling.noise_std, covariance=sampling.covariance, correlation=sampling.correlation
        )
        return Parts(sampler=sampler)

    def idle_settings(self, model: Model) -> dict[str, str]:
        """Return the names of the settings that have no effect at present, each with the reason."""
        has_traffic = isinstance(model, CarModel) and model.has_traffic
        idle = keywords.idle_in(self.cost, has_traffic) if self.cost else {}
        if has_traffic and not getattr(self.parts(model).safety, "back_offs", ()):
            idle["cost.traffic_back_off"] = "this controller has no back-off"
        if self.iterations == 1:
            idle["annealing"] = "there is only one iteration"
        if self.horizon == 1 and not self.action_delay:
            idle["sampling.correlation"] = "the horizon is one step"
        return idle

    def __post_init__(self, env: Any) -> None:
        self._race = None if isinstance(env, Problem) else ControllerWatch(env)
        by_row = self._race.differences(self.vehicle, self.action_delay) if self._race else {}
        model = self._read_race(env, self._race.first) if self._race else self._read_problem(env)
        task, settings = self._make_task(model), self._keywords()
        # A parameter may be called like a bound, which was no setting in 0.2.0, and then hides it.
        if clash := next(iter(model.parameters.keys() & settings.keys() - set(BOUNDS)), None):
            raise ValueError(f"{clash} names both a parameter and a setting; rename the parameter")
        self._warn_of_idle(model, settings)
        self._rows = [Row({k: v for k, v in settings.items() if k not in FIXED}, task)]
        self._start(task, self.seed, self.device, self.compiled)
        if by_row:
            self.update(**by_row)

    @property
    def settings(self) -> Mapping[str, Any]:
        """Every setting by the name that `update` takes; for a batch, those of its first row."""
        return MappingProxyType(keywords.flattened(self._keywords()))

    def update(self, /, **changes: Any) -> None:
        """Change parameters and settings between steps. It keeps the plan, and compiles nothing.

        A name is one of the problem's `parameters`, a setting as `make_agent` takes it (such as
        "risk", "cost.target_speed" or "vehicle.mass"), or "track". A value with one more axis in
        front gives each row of a batch its own. If anything is refused, nothing changes.
        """
        with self._lock:
            self._follow_env()  # first, so that these changes outrank the env's earlier ones
            model = self.task.model
            parameters = {
                name: model.rows_of(name, changes.pop(name))
                for name in list(changes)
                if name in model.parameters
            }
            if not (changes := self._changeable(changes)):
                return self._planner.change([], parameters)
            rows = updating.changed_rows(self._rows, changes, type(self), self._rebuilt)
            self._planner.change([row.task for row in rows], parameters)
            vars(self).update(rows[0].settings, _rows=rows)

    def warm_up(self, observation: Any, *updates: Mapping[str, Any]) -> None:
        """Do ahead whatever is slow the first time, so that no control cycle has to wait for it.

        A copy plans for `observation`, has its plan's paths read, and takes each of `updates` in
        turn, as keywords of `update`. This agent's plan and settings stay as they are.
        """
        twin = copy.deepcopy(self)
        twin._planner.replay = self._planner.replay
        twin.predict(observation)
        _ = twin.plan and twin.plan.paths
        for changes in updates:
            twin.update(**changes)

    def __setattr__(self, name: str, value: Any) -> None:
        """Once the agent is built, assigning to a setting is a call of `update`."""
        if "_planner" in vars(self) and not name.startswith("_"):
            if name in self._keywords():
                return self.update(**{name: value})
            if type(self).__module__.startswith("agents."):  # A subclass may keep what it likes.
                known = [*self.task.model.parameters, *self.settings]
                if not hasattr(self, name) or name in [*known, *self.__dataclass_fields__]:
                    updating.check_label(name, value, known, Controller)
        super().__setattr__(name, value)

    def _read_problem(self, problem: Problem) -> Model:
        if any(x is not None for x in (self.cost, self.vehicle, self.terms)):
            raise ValueError("cost, vehicle and terms are for the race car; a Problem has its own")
        model = ProblemModel(problem, warn=False)
        self._fill_in(model, delay=0)
        return model

    def _read_race(self, env: Any, scenario: Scenario) -> Model:
        self._observation_size, self.track = observation_size(env), scenario.track
        self.cost = self.default_cost if self.cost is None else self.cost
        self.vehicle = scenario.vehicle if self.vehicle is None else self.vehicle
        if self.terms is not None:
            checks.instance("terms", self.terms, RacingTerms)
        model = CarModel(scenario, *self._car_settings()[:2], self.terms)
        self._fill_in(model, scenario.action_delay)
        _warn_of_short_preview(self.horizon, scenario.dt)
        return model

    def _fill_in(self, model: Model, delay: int) -> None:
        """Replace the sizes that were left open by numbers."""
        is_auto = isinstance(self.horizon, str) and self.horizon == "auto"
        horizon = model.suitable_horizon() if is_auto else self.horizon
        self.horizon = checks.integer("horizon", horizon, high=MAX_HORIZON)
        given = delay if self.action_delay is None else self.action_delay
        self.action_delay = checks.integer("action_delay", given, 0, 100)
        if self.num_samples is None:
            self.num_samples = self.default_num_samples

    def _follow_env(self) -> None:
        if self._race and (changes := self._race.changes([row.settings for row in self._rows])):
            self.update(**changes)

    def _car_settings(self) -> tuple[RacingCost, Any, Any]:
        vars(self).update(vehicle=load_vehicle(self.vehicle), track=load_track(self.track))
        return checks.instance("cost", self.cost, RacingCost), self.vehicle, self.track

    def _keywords(self) -> dict[str, Any]:
        kind: Any = type(self)
        own, names = vars(self), keywords.declared(kind)
        if "track" in own:
            return {name: own[name] for name in (*names, "track")}
        return {name: own[name] for name in names if name not in ("cost", "vehicle", "terms")}

    def _make_task(self, model: Model, parts: Parts | None = None) -> Task:
        assert self.num_samples is not None
        assert self.action_delay is not None
        sampling = checks.instance("sampling", self.sampling, Sampling)
        checks.fields(self, checks.numbers, *(x for x in BOUNDS if vars(self)[x] is not None))
        return Task(
            model,
            parts or self.parts(model),
            self.num_samples,
            self.horizon,
            self.action_delay,
            checks.integer("iterations", self.iterations, high=MAX_ITERATIONS),
            checks.positive("annealing", self.annealing, high=1),
            sampling.smoothness,
            sampling.saturate,
            self.control_low,
            self.control_high,
        )

    def _changeable(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Refuse unknown names and new values of fixed settings, and return the other changes."""
        for name, value in changes.items():
            if name in FIXED:
                if not np.array_equal(value, vars(self)[name]):
                    raise updating.refusal([name])
            elif name.partition(".")[0] not in self._rows[0].settings or name.startswith("track."):
                known = [*self.task.model.parameters, *self.settings]
                checks.one_of("parameter or setting", name, known)
        return {name: value for name, value in changes.items() if name not in FIXED}

    def _rebuilt(self, row: Row, changes: dict[str, Any]) -> Row:
        """Return `row` with these keywords, which are tried on a stand-in for the agent."""
        trial = object.__new__(type(self))
        own = vars(trial)
        own.update(vars(self), **row.settings | changes)
        del own["_planner"]
        model, parts = row.task.model, row.task.parts
        if of_model := changes.keys() & {"cost", "vehicle", "track"}:
            assert isinstance(model, CarModel)
            model = model.changed(*trial._car_settings())
        task = trial._make_task(model, parts if len(of_model) == len(changes) else None)
        trial._warn_of_idle(model, changes, row.settings)
        return Row({name: own[name] for name in row.settings}, task)

    def _warn_of_idle(self, model: Model, given: Collection[str], *earlier: Any) -> None:
        """Warn of `given` settings that have no effect, unless they are as before or by default."""
        kind: Any = type(self)
        for name, reason in self.idle_settings(model).items():
            if name.partition(".")[0] in given:
                value = keywords.value_of(name, vars(self))
                usual = [keywords.defaults(kind), *earlier]
                if not any(np.array_equal(value, keywords.value_of(name, x)) for x in usual):
                    checks.warn(f"{name} has no effect, as {reason}")


def _warn_of_short_preview(horizon: int, dt: float) -> None:
    if dt < USUAL_STEP and horizon * dt < SHORTEST_PREVIEW:
        checks.warn(
            f"a horizon of {horizon} steps of {dt} s looks only {horizon * dt:.2g} s ahead, too "
            f"little to see a corner coming; give horizon={min(round(1 / dt), MAX_HORIZON)}"
        )
