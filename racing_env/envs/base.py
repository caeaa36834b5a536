"""What the envs share: a race that is read, assigned and changed at a reset."""

import os
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from racing_env.envs.assignments import CHANGEABLE, Assignment, Assignments, LiveScenarios
from racing_env.envs.calling_wrappers import calling_wrappers
from racing_env.envs.opponent_env import OpponentEnv
from racing_env.envs.spec import restore
from racing_env.race.observation import Layout
from racing_env.race.scenario import Scenario
from racing_env.race.simulation import STATE_LIMIT, Simulation, start_state
from racing_env.support import checks
from racing_env.traffic import Rectangles
from racing_env.traffic.agent_drivers import AgentDrivers
from racing_env.traffic.simulation import TrafficSimulation
from racing_env.vehicle.state import ACTION_SIZE

#: The settings that are compiled into an env, or shape its memory.
_CAR = ("process_noise", "sensor_noise", "laps", "dt", "action_delay", "random_start", "grip")
_TRAFFIC = ("obstacles", "opponents", "nearest", "sensor_range")
FIXED = (*_CAR, *_TRAFFIC)
#: The first release lacked these, so a user's subclass may keep its own things under their names.
_LATER = ("grip", *_TRAFFIC)
#: No wrapper from these packages has an attribute of its own with the name of a setting.
_KNOWN_WRAPPERS = ("gymnasium", "stable_baselines3", "agents", "racing_env")


def spaces(layout: Layout | None = None) -> tuple[Box, Box]:
    """Return one car's observation and action space. They are the same on every track."""
    return (
        Box(-STATE_LIMIT, STATE_LIMIT, ((layout or Layout()).size,), np.float32),
        Box(-1, 1, (ACTION_SIZE,), np.float32),
    )


class _FixedSetting:
    """One of the scenario's settings, as an attribute of the env that refuses another value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: "BaseEnv | None", owner: type | None = None) -> Any:
        if env is None:
            return self
        return (
            vars(env)[self._name] if self._name in vars(env) else getattr(env.scenario, self._name)
        )

    def __set__(self, env: "BaseEnv", value: object) -> None:
        # A subclass may note a keyword under its name, before or after it builds the env.
        if self._name in _LATER and type(env).__module__.partition(".")[0] != "racing_env":
            vars(env)[self._name] = value
        elif "_assignments" in vars(env) and not env._has(self._name, value):
            raise AttributeError(_refusal(self._name))


class BaseEnv:
    """The base of the envs. An assigned `track` or `vehicle` takes effect at the next reset."""

    process_noise, sensor_noise, laps, dt, action_delay, random_start, grip = (
        _FixedSetting() for _ in _CAR
    )
    obstacles, opponents, nearest, sensor_range = (_FixedSetting() for _ in _TRAFFIC)
    spec: Any
    np_random: np.random.Generator

    def _open_races(
        self, settings: Mapping[str, Any], num_cars: int, lists: bool, seats: int = 1
    ) -> None:
        self._settings = restore(settings)
        self._assignments = Assignments(self._settings, num_cars, lists, seats)
        scenario, agents = self.scenario, None
        if any(opponent.agent is not None for opponent in scenario.opponents):
            env = OpponentEnv(self._assignments.live, *spaces(scenario.layout))
            agents = AgentDrivers(self.scenarios, env, lists)
        self._simulation: Simulation | TrafficSimulation = (
            TrafficSimulation(scenario, num_cars, seats, agents)
            if scenario.has_traffic
            else Simulation(scenario, num_cars)
        )
        if others := {car: x for car, x in enumerate(self.scenarios) if x is not self.scenario}:
            self._simulation.assign(others)
        self._started = self._has_remote_agent = self._has_changed = self._is_changing = False
        self._noise_source: np.random.Generator | None = None  # `np_random` at the last reset

    @property
    def scenario(self) -> Scenario:
        """The race of the present episode; in a vector env, that of the first car."""
        return self._assignments.live.scenarios[0]

    @scenario.setter
    def scenario(self, value: Scenario) -> None:
        raise AttributeError(_refusal("scenario"))

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The race of each car's present episode."""
        return self._assignments.live.scenarios

    @property
    def race_changes(self) -> int:
        """How often `scenarios` has changed."""
        return self._assignments.live.changes

    def true_grip(self, s: ArrayLike, car: int = 0) -> np.ndarray:
        """Return the true factor on a car's grip at the distances `s` along the track, as of now.

        It is for pictures and for judging an agent, which is not meant to know it.
        """
        if not self._started:
            raise ResetNeeded("call reset() before true_grip()")
        checks.integer("car", car, 0, len(self.scenarios) - 1)
        return self._simulation.true_grip(checks.array("s", s), car)

    def rectangles(self) -> Rectangles:
        """Return where everything truly is: your car, then the opponents, then the obstacles.

        It is for pictures and for judging an agent, which is not meant to know it.
        """
        if not self._started:
            raise ResetNeeded("call reset() before rectangles()")
        if isinstance(self._simulation, TrafficSimulation):
            found = self._simulation.rectangles()
        else:
            sizes = np.array([[x.vehicle.length, x.vehicle.width] for x in self.scenarios])
            pose, state = (self._simulation.read(name) for name in ("pose", "state"))
            alone = pose, *sizes.T, *np.ones((2, len(pose)), bool), state
            found = Rectangles(*(values[:, np.newaxis] for values in alone))
        return found if isinstance(self, VectorEnv) else Rectangles(*(x[0] for x in found))

    def race_marker(self, process: int | None = None) -> tuple[LiveScenarios, int]:
        """Return what shows each change of race, and the id of this process.

        An agent gives the id of its `process`. In another one it gets a mere copy, so the env
        will warn when the race changes.
        """
        self._has_remote_agent |= process not in (None, os.getpid())
        return self._assignments.live, os.getpid()

    def _assign(self, name: str, value: object) -> None:
        if value is None:
            raise TypeError(f"{name} must be a name, a path or a {name.title()}, got None")
        cars = range(len(self.scenarios))
        self._assignments.accept(self._assignments.propose({name: value}, cars))
        if not self._started:
            self._start_races(cars)

    def _read_options(
        self, options: Mapping[str, Any] | None, cars: Iterable[int], others: Iterable[str] = ()
    ) -> tuple[np.ndarray | None, dict[int, Assignment]]:
        """Check the options of `reset`. Return the start state, and what to `accept`."""
        options = options or {}
        for name in options:
            if name in FIXED:
                raise ValueError(f"{name} is no reset option: {_refusal(name)}")
            checks.one_of("reset option", name, ["state", *CHANGEABLE, *others])
        state = start_state(options.get("state"))
        changes = {name: options[name] for name in CHANGEABLE if name in options}
        self._read_wrappers(changes)
        return state, self._assignments.propose(changes, cars)

    def _prepare_step(self) -> None:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if self._is_changing:
            self._start_races(())
        if self.np_random is not self._noise_source:
            self._simulation.redraw_noise(self.np_random)
            self._take_generator()

    def _take_generator(self) -> None:
        """Draw the coming episodes from a new `np_random`."""
        self._noise_source = self.np_random

    def _read_wrappers(self, changes: Mapping[str, Any]) -> None:
        for wrapper in calling_wrappers(self):
            self._take_from(wrapper, changes)

    def _take_from(self, wrapper: object, changes: Mapping[str, Any]) -> None:
        """Take over what was assigned on a wrapper, where Gymnasium would leave it unread.

        That is where `env.track = …` lands after `gym.make`, as does SB3's own `set_attr`.
        """
        own = vars(wrapper)
        if (self._has_changed or changes or own.keys() & CHANGEABLE) and "_cached_spec" in own:
            own["_cached_spec"] = None  # A wrapper keeps a copy, which would name the old race.
        if type(wrapper).__module__.partition(".")[0] not in _KNOWN_WRAPPERS:
            return
        assigned = {}
        for name in own.keys() & {*CHANGEABLE, *FIXED}:
            if name in FIXED and not self._has(name, own[name]):
                del own[name]
                checks.warn(
                    f"assigning {name} on {type(wrapper).__name__} did nothing: {_refusal(name)}"
                )
            elif name in CHANGEABLE and (
                own[name] is not getattr(self.scenario, name) or name in changes
            ):
                assigned[name] = own.pop(name)
        if assigned:
            self._assignments.accept(
                self._assignments.propose(assigned, range(len(self.scenarios)))
            )

    def _start_races(self, cars: Iterable[int]) -> None:
        """Give `cars` the tracks and vehicles that wait for them."""
        was_interrupted, self._is_changing = self._is_changing, True
        new = self._assignments.start(cars)
        if was_interrupted:
            new = dict(enumerate(self.scenarios))
        if new:
            self._simulation.assign(new)
            self._has_changed = True
            if self.spec is not None:
                spec = copy(self.spec)
                spec.kwargs = spec.kwargs | self._assignments.keywords()
                self.spec = spec
            self._follow(new)
            if self._has_remote_agent:
                self._has_remote_agent = False
                checks.warn(
                    "the track or vehicle has changed, which an agent that was built on this env "
                    "in another process cannot see; call its update(track=..., vehicle=...)"
                )
        self._is_changing = False

    def _follow(self, new: Mapping[int, Scenario]) -> None:
        """Bring up to date what the env keeps about these cars' scenarios."""

    def _has(self, name: str, value: object) -> bool:
        """Tell whether a fixed setting has this value already."""
        known = getattr(self.scenario, name), self._settings.get(name, self)
        return any(
            value is x or (type(value) in (int, float, str, tuple) and value == x) for x in known
        )


def _refusal(name: str) -> str:
    return (
        f"{name} is fixed once the env is built, so make a new env; only track and vehicle can "
        "change"
    )
