"""Draws a new race for each car and episode."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.learned.scope import Scope
from agents.learned.settings import TrainingSettings
from racing_env.envs.assignments import Assignment
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.scenario import Scenario, noise_of
from racing_env.race.traffic_settings import STYLES, Opponent
from racing_env.track import Track
from racing_env.traffic.simulation import check_traffic
from racing_env.uncertainty.noise import GaussianNoise
from racing_env.vehicle import Vehicle, load_vehicle
from racing_env.vehicle.disturbance import physical_std

#: Random tracks have these multiples of the given track's length and width, and so many corners.
LENGTHS, WIDTHS, CORNERS = (0.7, 1.4), (0.8, 1.2), (5, 10)
#: A run has so many tracks. The given one comes up among them, for the corners that only it has.
NUM_TRACKS, GIVEN_EVERY = 128, 8
ATTEMPTS = 10
#: Traffic caches its tables for 64 pairs of a track and a vehicle, so its races use no more.
NUM_TRAFFIC_PAIRS = 56
#: Factors on the vehicle's grip.
GRIPS = (0.45, 1.05)
#: Of the races in which the grip is known, this share has just the vehicle's own.
OWN_GRIP = 0.3
#: The greatest multiples of the given process noise and of the physical one.
GIVEN_NOISE, PHYSICAL_NOISE = 1.5, 2.2
#: The share of those multiples that a race with traffic has.
NOISE_IN_TRAFFIC = 0.7
#: Slow opponents teach the policy to pass, which it never tries among fast ones alone.
PACES = (0.3, 0.95)
SCOPE_SAMPLE = 200

_UNKNOWN, _CHANGING = "{}..{}".format(*GRIPS), "0.7..1.05,fade=0.3,patches=3"


class Group(NamedTuple):
    """Cars that share what an env compiles or allocates. All else is drawn for each episode."""

    share: float
    grip: str | None  # None if the car is told its grip
    sensor_noise: float  # a multiple of the given one
    obstacles: int
    opponents: int


#: The last one has some of everything, and so scores the checkpoints.
GROUPS = (
    Group(0.25, None, 1, 0, 0),
    Group(0.17, _UNKNOWN, 1, 0, 0),
    Group(0.07, _CHANGING, 1.5, 0, 0),
    Group(0.23, None, 1, 5, 0),
    Group(0.17, None, 1, 0, 2),
    Group(0.11, _UNKNOWN, 1, 3, 1),
)


class Variety:
    """The races that `settings` allow. `seed` draws any tracks, a `share` of `NUM_TRACKS`."""

    def __init__(self, settings: TrainingSettings, seed: Sequence[int], share: float = 1) -> None:
        self._settings, self._aspects = settings, settings.aspects
        base = Scenario.from_settings(**settings.env_settings)
        self.vehicles = [base.vehicle, *map(load_vehicle, settings.other_vehicle_names)]
        self._tracks = [base.track]
        if "tracks" in self._aspects:
            generator = np.random.default_rng(seed)
            count = math.ceil(share * NUM_TRACKS)
            self._tracks = [
                _random_track(base, generator) if (number + 1) % GIVEN_EVERY else base.track
                for number in range(count)
            ]

    def envs(self, num_cars: int, autoreset_mode: str) -> list["RandomisedCars"]:
        """Return `num_cars` cars, in one env for each kind of race."""
        shares: dict[tuple[Any, ...], float] = {}
        for group in GROUPS:
            keywords = tuple(self._keywords(group).items())
            shares[keywords] = shares.pop(keywords, 0) + group.share
        ends = np.rint(np.cumsum([0, *shares.values()]) * num_cars).astype(int)
        return [
            RandomisedCars(self, count, autoreset_mode, **dict(keywords))
            for keywords, count in zip(shares, np.diff(ends).tolist(), strict=True)
        ]

    def hardest(self, num_cars: int) -> "RandomisedCars":
        """Return cars in races that have all that is randomised, from the start line."""
        keywords = self._keywords(GROUPS[-1]) | {"random_start": False}
        return RandomisedCars(self, num_cars, "NextStep", **keywords)

    def pairings(self, like: Scenario) -> list[Scenario]:
        """Return `like` with each track and vehicle that its cars can be given."""
        # Traffic costs the most to simulate, so other vehicles keep out of it if they can.
        alone = like.has_traffic and "traffic" in self._aspects
        vehicles = self.vehicles[:1] if alone else self.vehicles
        races = [like.changed(track, car) for track in self._tracks for car in vehicles]
        if not like.has_traffic:
            return races
        return list(filter(_has_room, races[:NUM_TRAFFIC_PAIRS])) or [like]

    def vary(self, race: Scenario, generator: np.random.Generator) -> Scenario:
        """Return `race` with a known grip, a noise and opponents of its own."""
        car = race.vehicle
        changes: dict[str, Any] = {}
        if "grip" in self._aspects and race.grip is None and not race.has_traffic:
            factor = 1 if generator.random() < OWN_GRIP else generator.uniform(GRIPS[0], 1)
            changes["vehicle"] = _with_grip(car, factor)
        if "noise" in self._aspects:
            share = generator.random() * (NOISE_IN_TRAFFIC if race.has_traffic else 1)
            if generator.random() < 0.5:
                std = np.array(noise_of(race)) * (share * GIVEN_NOISE)
            else:
                std = np.array(physical_std(car)) * (share * PHYSICAL_NOISE)
            changes |= {"process_noise": GaussianNoise(std.tolist()), "named_noise": None}
        if "traffic" in self._aspects:
            changes["opponents"] = tuple(
                Opponent(generator.uniform(*PACES), STYLES[generator.integers(len(STYLES))])
                for _ in race.opponents
            )
        return replace(race, **changes)

    def _keywords(self, group: Group) -> dict[str, Any]:
        keywords = self._settings.env_settings | {"random_start": self._settings.random_start}
        if "grip" in self._aspects:
            keywords["grip"] = group.grip
        if "noise" in self._aspects:
            keywords["sensor_noise"] *= group.sensor_noise
        if "traffic" in self._aspects:
            keywords |= {"obstacles": group.obstacles, "opponents": group.opponents}
        return keywords


class RandomisedCars(RaceTrackVectorEnv):
    """A vector env in which each episode has a race of its own, drawn from the car's seed."""

    def __init__(self, variety: Variety, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        for car in variety.vehicles:  # The env refuses one that it could not hold.
            self._assignments.propose({"vehicle": car}, [0])
        self._variety, self._pairings = variety, variety.pairings(self.scenario)

    def draw(self, generator: np.random.Generator) -> Scenario:
        """Return the race for an episode."""
        race = self._pairings[generator.integers(len(self._pairings))]
        return self._variety.vary(race, generator)

    def _start_races(self, cars: Iterable[int]) -> None:
        entries = {car: Assignment(self.draw(self._generators[car]), {}) for car in cars}
        self._assignments.accept(entries)
        super()._start_races(entries)


def scope_of(envs: Sequence[RandomisedCars]) -> Scope:
    """Return the scope of the races that the envs draw, judged by a sample."""
    generator = np.random.default_rng(0)
    return Scope.of(env.draw(generator) for env in envs for _ in range(SCOPE_SAMPLE))


def _random_track(like: Scenario, generator: np.random.Generator) -> Track:
    """Return a circuit of about the size of a scenario's. Its seed is too large to be a test's."""
    length, width = like.track.length, like.road.narrow_width / 2
    for _ in range(ATTEMPTS):
        with suppress(ValueError):
            return Track.random(
                int(generator.integers(2**32, 2**62)),
                length=length * generator.uniform(*LENGTHS),
                width=width * generator.uniform(*WIDTHS),
                corners=int(generator.integers(*CORNERS, endpoint=True)),
            )
    raise ValueError(
        f"found no random circuits like track {like.track.name!r}, which is {length:.0f} m long "
        f"and {2 * width:.2g} m wide; give a longer or narrower one, or do not randomise tracks"
    )


def _has_room(race: Scenario) -> bool:
    """Tell whether a race's traffic fits its track, which on a short random one it may not."""
    try:
        check_traffic(race, seats=1)
    except ValueError:
        return False
    return True


def _with_grip(car: Vehicle, factor: float) -> Vehicle:
    return replace(
        car,
        longitudinal_grip=factor * car.longitudinal_grip,
        lateral_grip=factor * car.lateral_grip,
    )
