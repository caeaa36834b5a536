"""Keeps agents and wrappers up with an env whose tracks and vehicles change."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import cycle, islice
from typing import Any, Generic, TypeVar

import numpy as np
from gymnasium.vector import VectorEnv

from agents.following.envs import outline, scenarios_of
from racing_env.envs.assignments import LiveScenarios, is_list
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
    """Knows the race of each row of a batch, without keeping the env alive or copying it.

    An env in another process cannot be watched. It warns of a change itself, unless the watch is
    a wrapper's (`wrapped`), which keeps the env and asks it.

    Attributes:
        scenarios: each row's race. A change replaces the sequence.
    """

    scenarios: Sequence[Scenario]

    def __init__(self, env: Any, wrapped: bool = False) -> None:
        found = _call(env, "race_marker", None if wrapped else os.getpid())
        self._envs = [live for live, _ in found] or [LiveScenarios(scenarios_of(env))]
        is_remote = any(process != os.getpid() for _, process in found)
        self._remote = env if wrapped and is_remote else None
        self._seen: list[int] = []
        self._warned: set[str] = set()
        self.follow()

    def follow(self, after_reset: bool = False) -> bool:
        """Take up the env's races if any has changed, and tell whether one has."""
        remote = self._remote if after_reset else None
        if remote is not None and list(remote.unwrapped.get_attr("race_changes")) != self._seen:
            pairs = zip(self._envs, _call(remote, "race_marker", None), strict=True)
            self._envs = [old if old.changes == new.changes else new for old, (new, _) in pairs]
        if (counts := [env.changes for env in self._envs]) == self._seen:
            return False
        self._seen, scenarios = counts, self._of_env()
        if len(self._envs) > 1:
            # Separate envs load a file each, and other processes send copies. Equal ones are one.
            first: dict[Hashable, Scenario] = {}
            scenarios = [first.setdefault(outline(x), x) for x in scenarios]
        self._take(scenarios)
        return True

    def update(self, track: Any = None, vehicle: Any = None) -> None:
        """Take a track or a vehicle, or a list with one for each row, until the env's changes."""
        self.follow()
        are_alike = len(set(map(_track_and_vehicle, self.scenarios))) == 1
        columns: list[Sequence[Any]] = [self.scenarios[:1] if are_alike else self.scenarios]
        for value, load in ((track, load_track), (vehicle, load_vehicle)):
            values = value if is_list(value) else [value]
            columns.append([None if entry is None else load(entry) for entry in values])
        counts = set(map(len, columns)) - {1}
        if len(counts) > 1 or 0 in counts:
            raise ValueError(f"tracks and vehicles are given for {sorted(counts)} rows")
        rows = _rows(*columns)
        self._take([x.changed(track or x.track, car or x.vehicle) for x, track, car in rows])

    def changes(self, settings: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
        """Follow the env for an agent that has its own "track" and "vehicle" in each row.

        Return the keywords for that agent's `update`, which are none unless the env has changed.
        """
        before = self.scenarios
        if not self.follow():
            return {}
        tracks, vehicles = [], []
        for old, new, own in _rows(before, self.scenarios, list(settings)):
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

    def differences(self, own_vehicle: Any, own_delay: int | None) -> dict[str, list[Any]]:
        """Return the keywords for `update` of an agent that was built for the first car's race.

        Warn where the cars differ in what the rows of such an agent share.
        """
        first = self.scenarios[0]
        for other in {id(x): x for x in self._of_env() if x is not first}.values():
            if other.dt != first.dt:
                raise ValueError("one agent plans with one dt, but those of these envs differ")
            if own_delay is None and other.action_delay != first.action_delay:
                self._warn("the cars differ in action_delay, but this agent takes the first's")
            if _probe(other.process_noise) != _probe(first.process_noise):
                self._warn("the cars differ in process noise, but this agent takes the first's")
        names = ("track", "vehicle") if own_vehicle is None else ("track",)
        columns = {name: [getattr(x, name) for x in self.scenarios] for name in names}
        return {name: column for name, column in columns.items() if len(set(column)) > 1}

    def _of_env(self) -> list[Scenario]:
        return [scenario for env in self._envs for scenario in env.scenarios]

    def _take(self, scenarios: Sequence[Scenario]) -> None:
        self.scenarios = scenarios

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            checks.warn(message)


class ByRace(RaceWatch, Generic[T]):
    """A watch that holds `build(scenario)` for each row, and applies it to that row.

    Rows whose scenarios have the same `key` share what is built, and are served in one call.

    Attributes:
        built: what was built for each row.
    """

    def __init__(
        self,
        env: Any,
        build: Callable[[Scenario], T],
        key: Callable[[Scenario], Hashable] = _track_and_vehicle,
        wrapped: bool = False,
    ) -> None:
        self._build, self._key = build, key
        self._by_key: dict[Hashable, T] = {}
        super().__init__(env, wrapped)

    def apply(
        self, function: Callable[[T, np.ndarray], np.ndarray], rows: np.ndarray
    ) -> np.ndarray:
        """Return `function(built, rows)`, each row with what was built for it."""
        if len(self._groups) == 1:
            return function(self.built[0], rows)
        self._check_rows(rows)
        results = [function(self.built[group[0]], rows[group]) for group in self._groups]
        return np.concatenate(results)[self._order]

    def of_rows(self, rows: np.ndarray) -> list[T]:
        """Return what was built for each of `rows`, of which there may be any number if alike."""
        if len(self._groups) == 1:
            return self.built[:1] * len(rows)
        self._check_rows(rows)
        return self.built

    def _check_rows(self, rows: np.ndarray) -> None:
        if rows.ndim < 2 or len(rows) != len(self.scenarios):
            raise ValueError(
                f"the {len(self.scenarios)} cars differ in track or vehicle, so each needs its "
                f"row of the observation; got the shape {rows.shape}"
            )

    def _take(self, scenarios: Sequence[Scenario]) -> None:
        keys, groups = list(map(self._key, scenarios)), defaultdict(list)
        for row, key in enumerate(keys):
            groups[key].append(row)
        self._by_key = {
            key: self._by_key[key] if key in self._by_key else self._build(scenarios[group[0]])
            for key, group in groups.items()
        }
        self.scenarios, self.built = scenarios, [self._by_key[key] for key in keys]
        self._groups = list(map(np.array, groups.values()))
        self._order = np.argsort(np.concatenate(self._groups))


def _rows(*columns: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """Zip columns to the length of the longest, repeating the shorter ones."""
    return islice(zip(*map(cycle, columns), strict=False), max(map(len, columns)))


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
