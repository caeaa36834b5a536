"""Keeps agents and wrappers up with an env whose tracks and vehicles change."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from gymnasium.vector import VectorEnv

from agents.following.envs import outline, scenarios_of
from racing_env.envs.assignments import RaceMarker, is_list
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.track import load_track
from racing_env.uncertainty.noise import NoiseModel
from racing_env.vehicle import load_vehicle
from racing_env.vehicle.state import STATE_SIZE

T = TypeVar("T")


def _track_and_vehicle(scenario: Scenario) -> Hashable:
    return scenario.track, scenario.vehicle


class RaceWatch:
    """Sees an env's races change, without keeping the env alive or copying it.

    An env in another process cannot be watched. It warns of a change itself, unless the watch is
    a wrapper's (`wrapped`), which keeps the env and asks it.

    Attributes:
        scenarios: each car's, as `changed` last saw them.
    """

    def __init__(self, env: Any, wrapped: bool = False) -> None:
        found = _call(env, "race_marker", None if wrapped else os.getpid())
        self._markers = [marker for marker, _ in found] or [RaceMarker(scenarios_of(env))]
        is_remote = any(process != os.getpid() for _, process in found)
        self._remote = env if wrapped and is_remote else None
        self._look()

    def changed(self, after_reset: bool = False) -> bool:
        """Tell whether any car's race has changed since the last call."""
        if self._remote is not None and after_reset:
            counts = self._remote.unwrapped.get_attr("race_changes")
            if list(counts) != self._seen:
                found = _call(self._remote, "race_marker", None)
                pairs = zip(self._markers, found, strict=True)
                self._markers = [a if a.changes == b.changes else b for a, (b, _) in pairs]
        if [marker.changes for marker in self._markers] == self._seen:
            return False
        self._look()
        return True

    def as_given(self) -> tuple[Scenario, ...]:
        """Return each car's scenario, without taking those of equal outline for one."""
        return tuple(x for marker in self._markers for x in marker.scenarios)

    def _look(self) -> None:
        self._seen = [marker.changes for marker in self._markers]
        self.scenarios = self.as_given()
        if len(self._markers) > 1:
            # Separate envs load a file each, and other processes send copies. Equal ones are one.
            first: dict[Hashable, Scenario] = {}
            self.scenarios = tuple(first.setdefault(outline(x), x) for x in self.scenarios)


class ControllerWatch:
    """Turns the changes of an env's races into the keywords of a controller's `update`."""

    def __init__(self, env: Any) -> None:
        self._watch = RaceWatch(env)
        self._warned: set[str] = set()

    @property
    def first(self) -> Scenario:
        """The first car's present scenario."""
        return self._watch.scenarios[0]

    def differences(self, own_vehicle: Any, own_delay: int | None) -> dict[str, list[Any]]:
        """Return each car's track and vehicle, where they differ. Warn of what rows must share."""
        first, scenarios = self.first, self._watch.scenarios
        for other in {id(x): x for x in self._watch.as_given() if x is not first}.values():
            if other.dt != first.dt:
                raise ValueError("one agent plans with one dt, but those of these envs differ")
            if own_delay is None and other.action_delay != first.action_delay:
                self._warn("the cars differ in action_delay, but this agent takes the first's")
            if _probe(other.process_noise) != _probe(first.process_noise):
                self._warn("the cars differ in process noise, but this agent takes the first's")
        columns: dict[str, list[Any]] = {"track": [x.track for x in scenarios]}
        if own_vehicle is None:
            columns["vehicle"] = [x.vehicle for x in scenarios]
        return {name: column for name, column in columns.items() if len(set(column)) > 1}

    def changes(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """Return what a controller must change, given the settings for each of its `rows`."""
        before = self._watch.scenarios
        if not self._watch.changed():
            return {}
        tracks, vehicles = [], []
        for i in range(max(len(rows), len(before))):
            old, new = before[i % len(before)], self._watch.scenarios[i % len(before)]
            own = rows[i % len(rows)]
            tracks.append(own["track"] if new.track is old.track else new.track)
            # A vehicle other than the env's was given on purpose, as a wrong model.
            vehicles.append(new.vehicle if own["vehicle"] == old.vehicle else own["vehicle"])
            if new.vehicle not in (old.vehicle, vehicles[-1]):
                self._warn(
                    "the env's vehicle has changed, but this agent keeps the one that it was "
                    "given; call agent.update(vehicle=...) to plan with another"
                )
            if new.named_noise and new.process_noise != old.process_noise:
                self._warn(
                    f"the {new.named_noise!r} process noise has changed with the env's vehicle, "
                    "but this agent keeps the noise that it was built with; build a new agent"
                )
        columns = {"track": tracks, "vehicle": vehicles}
        return {name: x[0] if len(set(x)) == 1 else x for name, x in columns.items()}

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            checks.warn(message)


class ByRace(Generic[T]):
    """Holds `build(scenario)` for each car's present race, and applies it to that car's rows.

    Cars whose scenarios have the same `key` share what is built, and are served in one call.
    """

    def __init__(
        self,
        env: Any,
        build: Callable[[Scenario], T],
        key: Callable[[Scenario], Hashable] = _track_and_vehicle,
        wrapped: bool = False,
    ) -> None:
        self._watch, self._build = RaceWatch(env, wrapped), build
        self._key = key
        self._built: dict[Hashable, T] = {}
        self._take(self._watch.scenarios)

    def follow(self, after_reset: bool = False) -> None:
        """Take up the env's present races."""
        if self._watch.changed(after_reset):
            self._take(self._watch.scenarios)

    def update(self, track: Any = None, vehicle: Any = None) -> None:
        """Take a track or a vehicle, or a list with one for each row, until the env's changes."""
        self.follow()
        columns: list[list[Any]] = [list(self._scenarios)]
        for value, load in ((track, load_track), (vehicle, load_vehicle)):
            values = value if is_list(value) else [value]
            columns.append([None if entry is None else load(entry) for entry in values])
        if len({_track_and_vehicle(x) for x in self._scenarios}) == 1:
            del columns[0][1:]
        counts = {len(column) for column in columns} - {1}
        if len(counts) > 1 or 0 in counts:
            raise ValueError(f"tracks and vehicles are given for {sorted(counts)} rows")
        size = max(counts, default=1)
        rows = zip(*(column * (size // len(column)) for column in columns), strict=True)
        self._take([x.changed(track or x.track, car or x.vehicle) for x, track, car in rows])

    def apply(
        self, function: Callable[[T, np.ndarray], np.ndarray], rows: np.ndarray
    ) -> np.ndarray:
        """Return `function(built, rows)`, each row with what was built for its car."""
        if len(self._groups) == 1:
            return function(self._groups[0][0], rows)
        self._check_rows(rows)
        results = np.concatenate([function(built, rows[cars]) for built, cars in self._groups])
        return results[self._order]

    def of_car(self, car: int) -> T:
        """Return what was built for one car."""
        return self._by_car[car]

    def of_rows(self, rows: np.ndarray) -> list[T]:
        """Return what was built for the car of each row."""
        if len(self._groups) == 1:
            return [self._groups[0][0]] * len(rows)
        self._check_rows(rows)
        return self._by_car

    @property
    def scenarios(self) -> Sequence[Scenario]:
        """Each car's race. A change replaces the sequence."""
        return self._scenarios

    def _check_rows(self, rows: np.ndarray) -> None:
        if rows.ndim < 2 or len(rows) != len(self._scenarios):
            raise ValueError(
                f"the {len(self._scenarios)} cars differ in track or vehicle, so each needs its "
                f"row of the observation; got the shape {rows.shape}"
            )

    def _take(self, scenarios: Sequence[Scenario]) -> None:
        keys, cars = [self._key(scenario) for scenario in scenarios], defaultdict(list)
        for car, key in enumerate(keys):
            cars[key].append(car)
        self._built = {
            key: self._built[key] if key in self._built else self._build(scenarios[group[0]])
            for key, group in cars.items()
        }
        self._scenarios, self._by_car = scenarios, [self._built[key] for key in keys]
        self._groups = [(self._built[key], np.array(group)) for key, group in cars.items()]
        self._order = np.argsort(np.concatenate([group for _, group in self._groups]))


def _probe(noise: NoiseModel) -> list[float]:
    """Return one disturbance, which tells noise models apart even if they have no equality."""
    ones = [np.ones(1)] * max(STATE_SIZE, noise.num_draws)
    sample = noise.sample(ones[:STATE_SIZE], ones[: noise.num_draws])
    return [float(np.sum(component)) for component in sample]


def _call(env: Any, method: str, *arguments: Any) -> list[Any]:
    """Return the results of a method of each env behind `env`; none if they lack it."""
    inner = getattr(env, "unwrapped", env)
    if isinstance(getattr(inner, "env", None), VectorEnv):  # our adapter for SB3
        inner = inner.env.unwrapped
    if hasattr(inner, method):
        return [getattr(inner, method)(*arguments)]
    scenarios_of(env)  # which refuses what is no race
    for name in ("call", "env_method"):  # of Gymnasium's vector envs, and of SB3's
        if hasattr(inner, name):
            return list(getattr(inner, name)(method, *arguments))
    return []
