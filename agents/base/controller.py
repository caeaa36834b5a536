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
from agents.config.declaration import Settings, check_settings, declarations, declared, setting
from agents.config.groups import Sampling, group
from agents.config.updating import Row
from agents.planning import Corrected, Gaussian, Model, Parts
from agents.planning.task import MAX_HORIZON, MAX_ITERATIONS, MAX_SAMPLES, Task
from agents.problem import Problem
from agents.problem.model import ProblemModel
from racing_env.support import checks

#: These were no settings in 0.2.0, so a problem's parameter may have the name, and then hides them.
_MAY_BE_HIDDEN = {"control_low", "control_high"}


def _check_horizon(name: str, value: Any) -> Any:
    is_auto = isinstance(value, str) and value == "auto"
    return value if is_auto else checks.integer(name, value, high=MAX_HORIZON)


@dataclass(eq=False, repr=False)
class ProblemController(PlanningAgent, Settings):
    """A controller of any `Problem`. `agents.Controller` extends it to the race car's env."""

    env: InitVar[Any]
    _: KW_ONLY
    num_samples: int | None = setting(
        None,
        "M, the control sequences in each iteration; by default the controller's own.",
        checks.integer,
        high=MAX_SAMPLES,
        fixed=True,
        flags=("--samples", "-M"),
    )
    horizon: Any = setting(
        20,
        'K, the steps that are planned. For the race car, "auto" suits it to the car and track.',
        _check_horizon,
        fixed=True,
        flags=("--horizon", "-K"),
    )
    seed: int | None = setting(
        None, "fixes every draw, on any device and number of threads.", fixed=True, recorded=False
    )
    device: str = setting(
        "auto",
        '"cpu", "cuda", or "auto" for a working GPU if a step has enough work to repay it. The '
        "agent's attribute then says where it plans.",
        fixed=True,
        recorded=False,
        flags=("--device",),
    )
    compiled: bool = setting(
        True,
        "False selects the array back end, which is slower and runs any model.",
        fixed=True,
        recorded=False,
    )
    sampling: Sampling = group(Sampling, "how controls are drawn and weighed.")
    action_delay: int | None = setting(
        None,
        "the actuation delay to allow for, in steps, if not the env's.",
        checks.integer,
        low=0,
        high=100,
        fixed=True,
    )
    iterations: int = setting(
        1,
        "how many times a step samples and improves its plan.",
        checks.integer,
        high=MAX_ITERATIONS,
    )
    annealing: float = setting(
        1.0,
        "the factor on the sampling noise from one iteration to the next.",
        checks.positive,
        high=1,
    )
    control_low: Sequence[float] | None = setting(
        None, "the lowest value of each control, if not the problem's own.", checks.numbers
    )
    control_high: Sequence[float] | None = setting(None, "the highest, likewise.", checks.numbers)

    default_num_samples: ClassVar[int] = 1_000
    _shared_by_copies: ClassVar[tuple[str, ...]] = ("_rows",)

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
        idle = {
            name: f"the {other} is {vars(self)[other]!r}"
            for name, (other, needed) in keywords.conditions(self._kind).items()
            if vars(self)[other] != needed
        }
        if self.iterations == 1:
            idle["annealing"] = "there is only one iteration"
        if self.horizon == 1 and not self.action_delay:
            idle["sampling.correlation"] = "the horizon is one step"
        return idle

    def __post_init__(self, env: Any) -> None:
        check_settings(self)
        model = self._read(env)
        if self.horizon == "auto":
            self.horizon = model.suitable_horizon()
        self.action_delay = self.action_delay or 0
        self.num_samples = self.num_samples or self.default_num_samples
        task, settings = self._make_task(model), self._keywords()
        for name in model.parameters.keys() & settings.keys() - _MAY_BE_HIDDEN:
            raise ValueError(f"{name} names both a parameter and a setting; rename the parameter")
        self._warn_of_idle(model, settings)
        self._rows = [Row({k: v for k, v in settings.items() if not self._is_fixed(k)}, task)]
        self._start(task, self.seed, self.device, self.compiled)

    @property
    def settings(self) -> Mapping[str, Any]:
        """Every setting by the name that `update` takes; for a batch, those of its first row."""
        return MappingProxyType(keywords.flattened(self._kind, self._keywords()))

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
            rows = updating.changed_rows(self._rows, changes, self._kind, self._rebuilt)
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
            is_new = not hasattr(self, name) or name in declared(self._kind)
            if is_new and type(self).__module__.startswith("agents."):  # A subclass may keep any.
                updating.check_label(name, value, self._kind, self._names(), ProblemController)
        super().__setattr__(name, value)

    @property
    def _kind(self) -> Any:
        return type(self)

    def _read(self, env: Any) -> Model:
        """Return the model of what the agent is to drive."""
        return ProblemModel(checks.instance("env", env, Problem), warn=False)

    def _keywords(self) -> dict[str, Any]:
        """Return the settings that apply to this agent's system, with their groups whole."""
        return {name: vars(self)[name] for name in declared(self._kind)}

    def _names(self) -> list[str]:
        return [*self.task.model.parameters, *self.settings]

    def _is_fixed(self, name: str) -> bool:
        return getattr(declarations(self._kind).get(name), "fixed", False)

    def _make_task(self, model: Model, parts: Parts | None = None) -> Task:
        assert self.num_samples is not None
        assert self.action_delay is not None
        return Task(
            model,
            parts or self.parts(model),
            self.num_samples,
            self.horizon,
            self.action_delay,
            self.iterations,
            self.annealing,
            self.sampling.smoothness,
            self.sampling.saturate,
            self.control_low,
            self.control_high,
        )

    def _changeable(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Refuse unknown names and new values of fixed settings, and return the other changes."""
        own = self._rows[0].settings.keys()
        for name, value in changes.items():
            if self._is_fixed(name):
                if not np.array_equal(value, vars(self)[name]):
                    raise updating.refusal([name])
            elif (
                name not in own and name.partition(".")[0] not in own & declared(self._kind).keys()
            ):
                checks.one_of("parameter or setting", name, self._names())
        return {name: value for name, value in changes.items() if not self._is_fixed(name)}

    def _rebuilt(self, row: Row, changes: dict[str, Any]) -> Row:
        """Return `row` with these keywords, which are tried on a copy without a planner."""
        trial = object.__new__(type(self))
        own = vars(trial)
        own.update(vars(self), **row.settings | changes)
        del own["_planner"]
        check_settings(trial, changes)
        task = trial._changed_task(row.task, changes)
        trial._warn_of_idle(task.model, changes, row.settings)
        return Row({name: own[name] for name in row.settings}, task)

    def _changed_task(self, task: Task, names: Collection[str]) -> Task:
        """Return the task for the present settings, given that from before `names` changed."""
        return self._make_task(task.model)

    def _warn_of_idle(self, model: Model, given: Collection[str], *earlier: Any) -> None:
        """Warn of `given` settings that have no effect, unless they are as before or by default."""
        for name, reason in self.idle_settings(model).items():
            if name.partition(".")[0] in given:
                value = keywords.value_of(name, vars(self))
                usual = [keywords.defaults(self._kind), *earlier]
                if not any(np.array_equal(value, keywords.value_of(name, x)) for x in usual):
                    checks.warn(f"{name} has no effect, as {reason}")
