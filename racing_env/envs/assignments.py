"""Which track and vehicle each car of an env has now, and will have after its next reset."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from racing_env.race.noise_check import noise_warning, unused_noise_warning
from racing_env.race.packing import count_pairs
from racing_env.race.scenario import Scenario, delay_of, grip_of
from racing_env.support import checks
from racing_env.track import Track, load_track
from racing_env.traffic.simulation import check_traffic
from racing_env.vehicle import Vehicle, load_vehicle

_LOADERS: dict[str, Callable[[Any], Any]] = {"track": load_track, "vehicle": load_vehicle}
#: The settings that may change at a reset, and differ between the cars of a vector env.
CHANGEABLE = tuple(_LOADERS)


@dataclass(eq=False)
class LiveScenarios:
    """An env's scenarios, updated in place. An agent keeps this, and not the env, to follow it.

    Attributes:
        scenarios: each car's present one.
        changes: how often they have been replaced.
    """

    scenarios: tuple[Scenario, ...]
    changes: int = 0


class Assignment(NamedTuple):
    """A car's scenario, and its track and vehicle as the user named them."""

    scenario: Scenario
    given: Mapping[str, Any]


class Assignments:
    """Each car's `Assignment`. A change is checked by `propose`, and waits for `start`.

    With `lists`, a track or a vehicle may be a list with one for each car. `seats` is how many
    cars the user drives within each race.
    """

    def __init__(
        self, settings: Mapping[str, Any], num_cars: int, lists: bool, seats: int = 1
    ) -> None:
        self._num_cars, self._lists, self._seats = num_cars, lists, seats
        self._settings = settings
        self._waiting: dict[int, Assignment] = {}
        self._warned: set[str] = set()
        columns = {n: self._for_each_car(n, settings[n]) for n in CHANGEABLE if n in settings}
        given = {name: column[0] for name, column in columns.items()}
        first = Scenario.from_settings(**{**settings, **given})
        self._present = [
            Assignment(first, dict.fromkeys(CHANGEABLE, "autorally") | given)
        ] * num_cars
        self.live = LiveScenarios((first,) * num_cars)
        self._check(first)
        if any(is_list(settings[name]) for name in columns):
            for name, column in columns.items():
                if None in column:
                    raise ValueError(f"{name} must name one for each car, got {settings[name]!r}")
            loaded = {(name, _key(value)): getattr(first, name) for name, value in given.items()}
            self.accept(self.propose(columns, range(num_cars), loaded))
            self.start(range(num_cars))

    def upcoming(self, car: int) -> Assignment:
        """Return what a car has after its next reset."""
        return self._waiting.get(car, self._present[car])

    def propose(
        self,
        changes: Mapping[str, Any],
        cars: Iterable[int],
        loaded: dict[tuple[str, object], Track | Vehicle] | None = None,
    ) -> dict[int, Assignment]:
        """Return the assignments that `changes` would give `cars`, where None keeps what a car has.

        Nothing changes here, so a refusal leaves the env as it was.
        """
        columns = {n: self._for_each_car(n, x) for n, x in changes.items() if x is not None}
        loaded = {} if loaded is None else loaded
        # Cars that are alike share a scenario.
        made: dict[tuple[int, ...], Assignment] = {}
        assignments = {}
        for car in cars if columns else ():
            given = {name: column[car] for name, column in columns.items()}
            given = {name: value for name, value in given.items() if value is not None}
            old = self.upcoming(car)
            parts = {name: getattr(old.scenario, name) for name in CHANGEABLE}
            for name, value in given.items():
                if (name, _key(value)) not in loaded:
                    loaded[name, _key(value)] = _LOADERS[name](value)
                parts[name] = loaded[name, _key(value)]
            if (key := tuple(map(id, parts.values()))) not in made:
                made[key] = Assignment(old.scenario.changed(**parts), {**old.given, **given})
                self._check(made[key].scenario)
            assignments[car] = made[key]
        return assignments

    def accept(self, assignments: Mapping[int, Assignment]) -> None:
        """Keep what `propose` returned for each car's next reset."""
        self._waiting |= assignments

    def start(self, cars: Iterable[int]) -> dict[int, Scenario]:
        """Let `cars` take what waits for them. Return the scenarios that are new, by car."""
        due = {car: self._waiting[car] for car in cars if car in self._waiting}
        if not due:
            return {}
        old = self.live.scenarios
        new = {car: x.scenario for car, x in due.items() if x.scenario is not old[car]}
        self._present = [due.get(car, assignment) for car, assignment in enumerate(self._present)]
        if new:
            self.live.scenarios = tuple(assignment.scenario for assignment in self._present)
            self.live.changes += 1
        self._waiting = {car: x for car, x in self._waiting.items() if car not in due}
        return new

    def keywords(self) -> dict[str, Any]:
        """Return the `track` and the `vehicle` with which to build the present races again."""
        columns = {
            name: [assignment.given[name] for assignment in self._present] for name in CHANGEABLE
        }
        return {
            name: column[0] if len(set(map(_key, column))) == 1 else column
            for name, column in columns.items()
        }

    def _for_each_car(self, name: str, value: Any) -> Sequence[Any]:
        if not (self._lists and is_list(value)):
            return [value] * self._num_cars
        if len(value) != self._num_cars:
            raise ValueError(
                f"{name} must be one for all cars, or a list of {self._num_cars}; got {len(value)}"
            )
        return list(value)

    def _check(self, scenario: Scenario) -> None:
        self._check_vehicle(scenario)
        count_pairs(scenario)
        if scenario.has_traffic:
            check_traffic(scenario, self._seats)
        if scenario.track.name not in self._warned and (warning := noise_warning(scenario)):
            checks.warn(warning)
            self._warned.add(scenario.track.name)

    def _check_vehicle(self, scenario: Scenario) -> None:
        """Refuse, or warn of, a vehicle whose delay, grip or noise this env would ignore."""
        car, given = scenario.vehicle, self._settings.get
        if given("action_delay") is None and delay_of(car, scenario.dt) != scenario.action_delay:
            raise ValueError(
                f"vehicle {car.name!r} has a delay of {car.delay:g} s, but this env keeps the "
                f"action_delay={scenario.action_delay} of its first vehicle. Make a new env, or "
                "give one action_delay for all vehicles"
            )
        if isinstance(given("grip"), str) and grip_of(car, given("grip")) != scenario.grip:
            raise ValueError(
                f"vehicle {car.name!r} has the grip_range {car.grip_range}, but this env keeps the "
                f"grip {scenario.grip} of its first vehicle. Make a new env, or give one range for "
                "all vehicles"
            )
        warning = unused_noise_warning(car, given("process_noise", 1))
        if warning and warning not in self._warned:
            checks.warn(warning)
            self._warned.add(warning)


def is_list(value: object) -> bool:
    """Tell whether a track or a vehicle is given for each car."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _key(value: object) -> object:
    """Return what is equal for settings that need to be loaded only once."""
    return value if isinstance(value, str | os.PathLike) else id(value)
