"""What every sampling controller does: read its system, take settings, and plan."""

import copy
import functools
import threading
from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, fields
from types import MappingProxyType
from typing import Any, ClassVar, Self

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
import numpy as np

from agents import keywords
from agents.observations import as_beliefs, episode_starts
from agents.planning import precision
from agents.planning.devices import create_planner
from agents.planning.model import Model
from agents.planning.plan import Plan
from agents.planning.samplers import Gaussian
from agents.planning.settings import Sampling
from agents.planning.task import MAX_HORIZON, MAX_ITERATIONS, Parts, Task
from agents.problem import Problem
from agents.racing import RacingCost, RacingTerms
from agents.racing.model import CarModel
from agents.scenario import observation_size, scenario_of
from agents.tracing.model import ProblemModel
from racing_env import checks
from racing_env.track import load_track
from racing_env.vehicle import load_vehicle

#: These decide the shape of the compiled step, or where it runs.
_FIXED = ("num_samples", "horizon", "action_delay", "device", "compiled", "terms", "seed")
#: With a step shorter than the paper's, a plan that covers less than this is warned of, s.
SHORTEST_PREVIEW, USUAL_STEP = 0.5, 0.05
#: A user's problem is checked for lost precision at the first step, and after every so many.
CHECK_INTERVAL = 256


@dataclass(eq=False, repr=False)
class Controller:
    """Samples M control sequences of K steps, rolls them out, and makes a plan from their costs.

    A controller is a subclass, and a dataclass, whose fields are its settings and whose `parts`
    says how each of those things is done.

    Args:
        env: a `RaceTrack-v0`, whose car, track and noise statistics are read now and never
            again, or any `Problem`.
        num_samples: M.
        horizon: K, in steps.
        seed: fixes every draw, on any device and any number of threads.
        device: "cpu", "cuda", or "auto" for a working GPU if there is one. The attribute then
            says where the agent plans.
        compiled: False selects the array back end, which is slower and runs any model.
        sampling: how controls are drawn and weighed.
        cost: the race car's cost.
        vehicle: the car to plan with, if not the env's.
        action_delay: the actuation delay to allow for, in steps, if not the env's.
        iterations: how many times a step samples and improves its plan.
        annealing: the factor on the sampling noise from one iteration to the next.
        terms: your own costs and constraints for the race car.
    """

    env: InitVar[Any]
    _: KW_ONLY
    num_samples: int | None = None
    horizon: int = 20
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

    default_num_samples: ClassVar[int] = 1_000

    def parts(self, model: Model) -> Parts:
        """Return the parts for the present settings. The default draws as `sampling` says."""
        sampling = self.sampling
        sampler = Gaussian(
            std=sampling.noise_std, covariance=sampling.covariance, correlation=sampling.correlation
        )
        return Parts(sampler=sampler)

    def idle_settings(self, model: Model) -> dict[str, str]:
        """Return the names of the settings that have no effect at present, each with the reason."""
        return {"annealing": "there is only one iteration"} if self.iterations == 1 else {}

    def __post_init__(self, env: Any) -> None:
        model, self._observation_size = self._read(env)
        if self.num_samples is None:
            self.num_samples = self.default_num_samples
        task = self._make_task(model)
        self._warn_of_idle(model, self._keywords())
        self._key, self._rows, self._steps = _key(self.seed), dict[str, Any](), 0
        self._lock = threading.RLock()
        planner = create_planner(task, self.device, self.compiled)
        planner.reset(self._key)
        self.device = planner.backend.device
        self._planner = planner

    @property
    def settings(self) -> Mapping[str, Any]:
        """Every setting by the name that `update` takes; for a batch, those of its first row."""
        return MappingProxyType(keywords.flattened(self._keywords()))

    @property
    def task(self) -> Task:
        """The model, the parts and the sizes, as the engine has them."""
        return self._planner.task

    @property
    def plan(self) -> Plan | None:
        """The last step's plan, of a batch's first observation; None before the first step."""
        with self._lock:
            return Plan(self._planner.snapshot(0)) if self._planner.has_planned else None

    def reset(self, *, seed: int | None = None, controls: Any = None) -> None:
        """Forget the plan, and perhaps take another seed or a first plan (K, n_u).

        Whatever `update` has changed stays as it is.
        """
        model = self._planner.task.model
        if controls is not None:
            controls = checks.array("controls", controls, (self.horizon, model.control_size))
            controls = np.clip(controls, model.control_low, model.control_high)
        with self._lock:
            if seed is not None:
                vars(self).update(_key=_key(seed), seed=seed)
            self._planner.reset(self._key, controls)
            vars(self)["_steps"] = 0

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Plan one step, and return `(action, state)` as stable-baselines3 does.

        `observation` is a belief (a `Belief`, or the mean and then the covariance row by row), a
        bare state, or a batch of either. Each row of a batch has its own warm start, which
        `episode_start` clears, as does a change of the batch's size. `state` is passed through and
        `deterministic` has no effect: the seed alone decides the draws. Threads take turns.
        """
        planner = self._planner
        model = planner.task.model
        beliefs = as_beliefs(observation, model.state_size, self._observation_size)
        rows = beliefs if beliefs.ndim == 2 else beliefs[np.newaxis]
        starts = None if episode_start is None else episode_starts(episode_start, len(rows))
        with self._lock:
            results = planner.step(rows, starts)
            if type(model) is ProblemModel:
                self._watch_precision()
        if not (results[0, -1] if len(rows) == 1 else results[:, -1].all()):
            checks.warn(
                "no rollout has a finite cost, so the agent takes the fallback action "
                f"{model.fallback}; check the model and the costs at this state",
                RuntimeWarning,
            )
        return (results[:, :-1].copy() if beliefs.ndim == 2 else results[0, :-1]), state

    def update(self, /, **changes: Any) -> None:
        """Change parameters and settings between steps. It keeps the plan, and compiles nothing.

        A name is one of the problem's `parameters`, a setting as `make_agent` takes it (such as
        "risk", "cost.target_speed" or "vehicle.mass"), or "track". A value with one more axis in
        front gives each row of a batch its own. If anything is refused, nothing changes.
        """
        with self._lock:
            planner = self._planner
            model = planner.task.model
            parameters = {
                name: model.rows_of(name, changes.pop(name))
                for name in list(changes)
                if name in model.parameters
            }
            if not changes:
                planner.change([], parameters)
                return
            rows, variants = self._variants(changes)
            planner.change([task for _, task in variants], parameters)
            vars(self).update(vars(variants[0][0]), _rows=rows)
            self._warn_of_idle(model, changes)

    def __setattr__(self, name: str, value: Any) -> None:
        """Once the agent is built, assigning to a setting is a call of `update`."""
        if "_planner" in vars(self) and not name.startswith("_"):
            if name in self._keywords():
                return self.update(**{name: value})
            # A subclass may well keep attributes of its own.
            if type(self).__module__.startswith("agents.") and not hasattr(type(self), name):
                known = [*self.settings, *self._planner.task.model.parameters]
                if meant := [x for x in known if x.rpartition(".")[2] == name]:
                    raise AttributeError(
                        f"assigning {name} would change nothing; call "
                        f"agent.update(**{{{meant[0]!r}: ...}})"
                    )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        points = self._planner.task.num_points
        particles = f", num_particles={points}" if points > 1 else ""
        return (
            f"{type(self).__name__}(num_samples={self.num_samples}{particles}, "
            f"horizon={self.horizon}, device={self.device!r})"
        )

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self._saved())  # which takes a user's lambdas too

    def __setstate__(self, state: bytes) -> None:
        self._restore(*cloudpickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        own, *planning = self._saved()
        twin._restore(copy.deepcopy(own, memo), *planning)
        return twin

    def _saved(self) -> tuple[Any, ...]:
        with self._lock:
            own = {k: v for k, v in vars(self).items() if k not in ("_lock", "_planner")}
            planner = self._planner
            return own, planner.task, planner.backend.inputs, planner.saved()

    def _restore(self, own: dict[str, Any], task: Task, inputs: Any, saved: dict[str, Any]) -> None:
        planner = create_planner(task, own["device"], own["compiled"], inputs)
        planner.restore(saved)
        vars(self).update(own, _lock=threading.RLock(), _planner=planner)

    def _read(self, env: Any) -> tuple[Model, int | None]:
        """Return the model that `env` poses and the length of its observation; fill in defaults."""
        if isinstance(env, Problem):
            if any(x is not None for x in (self.cost, self.vehicle, self.terms)):
                raise ValueError(
                    "cost, vehicle and terms are for the race car; a Problem has its own"
                )
            delay, model, size = 0, ProblemModel(env, warn=False), None
        else:
            scenario, size = scenario_of(env), observation_size(env)
            self.track, delay = scenario.track, scenario.action_delay
            self.cost = RacingCost() if self.cost is None else self.cost
            self.vehicle = scenario.vehicle if self.vehicle is None else self.vehicle
            if self.terms is not None:
                checks.instance("terms", self.terms, RacingTerms)
            model = CarModel(scenario, *self._car_settings()[:2], self.terms)  # type: ignore[assignment]
            _warn_of_short_preview(
                checks.integer("horizon", self.horizon, high=MAX_HORIZON), scenario.dt
            )
        given = delay if self.action_delay is None else self.action_delay
        self.action_delay = checks.integer("action_delay", given, 0, 100)
        return model, size

    def _car_settings(self) -> tuple[RacingCost, Any, Any]:
        vars(self).update(vehicle=load_vehicle(self.vehicle), track=load_track(self.track))
        return checks.instance("cost", self.cost, RacingCost), self.vehicle, self.track

    def _keywords(self) -> dict[str, Any]:
        kind: Any = type(self)
        own, names = vars(self), _field_names(kind)
        if "track" in own:
            return {name: own[name] for name in (*names, "track")}
        return {name: own[name] for name in names if name not in ("cost", "vehicle", "terms")}

    def _make_task(self, model: Model, parts: Parts | None = None) -> Task:
        assert self.num_samples is not None
        assert self.action_delay is not None
        smoothness = checks.instance("sampling", self.sampling, Sampling).smoothness
        return Task(
            model,
            parts or self.parts(model),
            self.num_samples,
            self.horizon,
            self.action_delay,
            checks.integer("iterations", self.iterations, high=MAX_ITERATIONS),
            checks.positive("annealing", self.annealing, high=1),
            smoothness,
        )

    def _variants(self, changes: dict[str, Any]) -> tuple[dict[str, Any], list[tuple[Self, Task]]]:
        """Return the settings that differ by row, and a changed copy with its task for each row."""
        current = self._keywords()
        for name in changes:
            if name.partition(".")[0] not in current:
                known = [*self._planner.task.model.parameters, *self.settings]
                checks.one_of("parameter or setting", name, known)
        earlier = {
            f"{g}.{k}": v
            for g in ("cost", "sampling")
            if current.get(g)
            for k, v in vars(current[g]).items()
        }
        changes = keywords.superseded(current | earlier, changes)
        rows = {
            name: values
            for name, values in self._rows.items()
            if name not in changes and name.partition(".")[0] not in changes
        }
        for name, value in changes.items():
            if keywords.is_for_each_row(name, value, current.get(name)):
                rows[name] = list(value)
            elif (group := name.partition(".")[0]) in rows and group != name:
                rows[name] = [value] * len(rows[group])  # It holds for each of that group's values.
        if len(counts := {len(values) for values in rows.values()} or {1}) > 1:
            raise ValueError(f"{', '.join(rows)} are given for different numbers of rows")
        by_row = (
            changes | {n: values[row] for n, values in rows.items()} for row in range(*counts)
        )
        return rows, [self._changed(keywords.grouped(current, each)) for each in by_row]

    def _changed(self, changes: dict[str, Any]) -> tuple[Self, Task]:
        """Return a copy of the settings with these changes, and the task that it stands for."""
        old = self._planner.task
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **changes)
        del vars(twin)["_planner"]
        model, of_model = old.model, changes.keys() & {"cost", "vehicle", "track"}
        if of_model:
            assert isinstance(model, CarModel)
            model = model.changed(*twin._car_settings())
        task = twin._make_task(model, old.parts if len(of_model) == len(changes) else None)
        moved = [name for name in changes if name in _FIXED and changes[name] != vars(self)[name]]
        if moved or not task.parts.fits(old.parts):
            remedy = "reset(seed=...)" if moved == ["seed"] else "a new agent"
            raise ValueError(
                f"update cannot change {', '.join(moved or changes)} like this, as that shapes the "
                f"compiled step; it takes {remedy}"
            )
        return twin, task

    def _warn_of_idle(self, model: Model, given: Mapping[str, Any]) -> None:
        for name, reason in self.idle_settings(model).items():
            group, _, field = name.partition(".")
            if name in given or group in given:
                value, default = getattr(self, group), getattr(type(self), group)
                if field:
                    value, default = getattr(value, field), getattr(default, field)
                if not np.array_equal(value, default):
                    checks.warn(f"{name} has no effect, as {reason}")

    def _watch_precision(self) -> None:
        steps = self._steps
        vars(self)["_steps"] = steps + 1
        if steps % CHECK_INTERVAL == 0 and (trouble := precision.find_trouble(self._planner)):
            checks.warn(trouble, RuntimeWarning)


@functools.cache
def _field_names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


def _key(seed: int | None) -> tuple[int, int]:
    entropy = None if seed is None else checks.integer("seed", seed, 0)
    # The spawn key parts these draws from those of an env with the same seed.
    first, second = np.random.SeedSequence(entropy, spawn_key=[1]).generate_state(2) >> 8
    return int(first), int(second)


def _warn_of_short_preview(horizon: int, dt: float) -> None:
    if dt < USUAL_STEP and horizon * dt < SHORTEST_PREVIEW:
        checks.warn(
            f"a horizon of {horizon} steps of {dt} s looks only {horizon * dt:.2g} s ahead, too "
            f"little to see a corner coming; give horizon={min(round(1 / dt), MAX_HORIZON)}"
        )
