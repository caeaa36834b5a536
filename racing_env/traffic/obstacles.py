"""Where the obstacles stand, and where a driver gets past each."""

import functools
import math
from typing import NamedTuple

import numpy as np

from racing_env.compiler.ir.functions import wrap_signed
from racing_env.race.driver_tables import (
    CELLS,
    cell_middles,
    clearance,
    deceleration,
    nearby,
    turning_radius,
)
from racing_env.race.scenario import Scenario
from racing_env.race.simulation import START_SPEED
from racing_env.race.traffic_settings import Obstacle
from racing_env.track import Track
from racing_env.traffic.bodies import extents
from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import FRAME_FLOOR

#: The least and the greatest size of a placed obstacle, in the car's lengths and widths.
LENGTHS, WIDTHS = (0.5, 1.0), (0.5, 2.0)
#: Beside it is a gap of at least this many car widths, and at least this share of the track.
GAP_WIDTHS, GAP_SHARE = 2.5, 0.4
#: The car gets from one gap to the next by two arcs of this many times its turning radius.
SWERVE = 4
#: A corner may take this share of the curvature that the car can steer, which leaves enough.
MAX_BEND = 0.7
#: Where a gap allows it, a driver keeps this many clearances from both its edges.
PASSING_ROOM = 1.5
NUM_DRAWS = 5


class PlacedObstacles(NamedTuple):
    """Arrays (…, obstacles). A driver passes each with e_y from `gap_low` to `gap_high`.

    `gap_low` is the greater where there is no way through.
    """

    s: np.ndarray
    e_y: np.ndarray
    length: np.ndarray
    width: np.ndarray
    e_psi: np.ndarray
    gap_low: np.ndarray
    gap_high: np.ndarray


class _Sites(NamedTuple):
    """Where obstacles may be placed. Distances count only such track, along its shorter side."""

    left: np.ndarray  # the track's widths, at their least near each cell
    right: np.ndarray
    distance: np.ndarray  # to the start of each cell, and to the end of the last
    spacing: float  # the least from one obstacle to the next


def check_obstacles(scenario: Scenario) -> None:
    """Refuse obstacles that do not fit the track."""
    track, car = scenario.track, scenario.vehicle
    if not isinstance(scenario.obstacles, int):
        _listed(track, car, scenario.obstacles, scenario.random_start)
    elif scenario.obstacles and (room := _room(scenario)) < 0:
        most = max(scenario.obstacles + math.floor(room / _sites(track, car).spacing), 0)
        raise ValueError(
            f"obstacles={scenario.obstacles} do not fit: track {track.name!r} has room for {most} "
            f"with a way through for vehicle {car.name!r}. They need a stretch that is "
            f"{GAP_WIDTHS + WIDTHS[0]:g} car widths across, outside the tightest corners. Ask for "
            "fewer, or give a list."
        )


def place_obstacles(
    scenario: Scenario, start: np.ndarray, speed: np.ndarray, draws: np.ndarray
) -> PlacedObstacles:
    """Return the obstacles of races whose first car starts at the s `start`, at `speed`.

    `draws` are uniform, (races, obstacles, `NUM_DRAWS`).
    """
    track, car = scenario.track, scenario.vehicle
    if not scenario.obstacles:
        return PlacedObstacles(*np.zeros((len(PlacedObstacles._fields), len(draws), 0)))
    if not isinstance(scenario.obstacles, int):
        listed = _listed(track, car, scenario.obstacles, scenario.random_start)
        return PlacedObstacles(*(np.broadcast_to(x, draws.shape[:2]) for x in listed))
    sites, room = _sites(track, car), _room(scenario)
    along, long, wide, side, across = np.moveaxis(draws, -1, 0)
    borders = np.linspace(0, track.length, CELLS + 1)
    # A faster start takes what more room there is.
    extra = np.clip(_run_up(scenario, speed) - _run_up(scenario, START_SPEED), 0, room)[:, None]
    first = np.interp(start, borders, sites.distance)[:, None] + _run_up(scenario, START_SPEED)
    distance = first + extra + np.sort(along) * (room - extra)
    distance = distance + sites.spacing * np.arange(1, scenario.obstacles + 1)
    cell = np.searchsorted(sites.distance, distance % sites.distance[-1], "right") - 1
    s, left, right = borders[cell] + borders[1] / 2, sites.left[cell], sites.right[cell]

    spare = left + right - np.maximum(GAP_WIDTHS * car.width, GAP_SHARE * (left + right))
    length = car.length * (LENGTHS[0] + long * (LENGTHS[1] - LENGTHS[0]))
    narrowest, widest = WIDTHS[0] * car.width, np.minimum(WIDTHS[1] * car.width, spare)
    width = narrowest + wide * (widest - narrowest)
    from_edge = width / 2 + across * (spare - width)
    e_y = np.where(side < 0.5, left - from_edge, from_edge - right)
    half = width / 2 + _bulge(track, s, e_y, length)
    is_left = left - e_y > e_y + right
    edges = np.where(is_left, e_y + half, -right), np.where(is_left, left, e_y - half)
    return PlacedObstacles(s, e_y, length, width, np.zeros_like(s), *_passage(track, car, *edges))


def _room(scenario: Scenario) -> float:
    """Return the distance that is left when the placed obstacles stand as close as they may."""
    sites = _sites(scenario.track, scenario.vehicle)
    taken = _run_up(scenario, START_SPEED) + 2 * scenario.vehicle.length
    return float(sites.distance[-1] - taken - scenario.num_obstacles * sites.spacing)


def _run_up(scenario: Scenario, speed: float | np.ndarray) -> float | np.ndarray:
    """Return the distance in which a car that starts at `speed` can stop."""
    delay = (scenario.action_delay + 1) * scenario.dt
    return np.abs(speed) * delay + speed**2 / (2 * deceleration(scenario.vehicle))


@functools.lru_cache(maxsize=64)
def _sites(track: Track, car: Vehicle) -> _Sites:
    s, cell = cell_middles(track), track.length / CELLS
    left, right = (
        nearby(width(s), 2 * car.length / cell, np.min)
        for width in (track.width_left, track.width_right)
    )
    bend = nearby(track.curvature(s), car.length / 2 / cell, np.mean)
    inside = np.maximum(np.where(bend > 0, left, right) - GAP_WIDTHS * car.width / 2, 0)
    stretch = np.maximum(1 - np.abs(bend) * inside, FRAME_FLOOR)
    radius = turning_radius(car)
    is_gentle = nearby(np.abs(bend) / stretch, 3 * car.length / cell, np.max) * radius < MAX_BEND
    usable = is_gentle & (left + right >= (GAP_WIDTHS + WIDTHS[0]) * car.width)
    # From the middle of a gap at one edge to the middle of one at the other.
    shift = (1 - GAP_SHARE) * float((left + right)[usable].max(initial=0))
    spacing = 2 * math.sqrt(SWERVE * radius * shift) + (1 + LENGTHS[1]) * car.length
    return _Sites(left, right, np.concatenate([[0], np.cumsum(usable * stretch * cell)]), spacing)


@functools.lru_cache(maxsize=64)
def _listed(
    track: Track, car: Vehicle, obstacles: tuple[Obstacle, ...], random_start: bool
) -> PlacedObstacles:
    rows = [(x.s, x.e_y, x.length or car.length, x.width or car.width, x.e_psi) for x in obstacles]
    given, e_y, length, width, e_psi = np.array(rows).T
    s, e_psi = given % track.length, np.asarray(wrap_signed(e_psi))
    along, across = np.array(extents(length, width, e_psi))
    across = across + _bulge(track, s, e_y, 2 * along)
    left, right = track.width_left(s), track.width_right(s)
    # The car starts within the middle half of the track.
    is_on_start = np.abs(wrap_signed(s, track.length)) < along + car.length / 2
    is_on_start &= np.abs(e_y - (left - right) / 2) < across + (left + right + car.width) / 4
    faults = {
        f"lies beyond the {track.length:.1f} m of": np.abs(given) > track.length,
        "lies beside": (e_y - across > left) | (e_y + across < -right),
        "stands on the start of": is_on_start & (not random_start),
    }
    for fault, found in faults.items():
        for number in np.flatnonzero(found).tolist():
            raise ValueError(
                f"obstacles[{number}], at s={given[number]:g} and e_y={e_y[number]:g}, {fault} "
                f"track {track.name!r}"
            )

    edges = np.empty((2, len(s)))
    for number in range(len(s)):
        # The widest gap that it and those beside it leave.
        apart = np.abs(wrap_signed(s - s[number], track.length)) - along - along[number]
        beside = np.flatnonzero(apart < 2 * car.length)
        beside = beside[np.argsort((e_y - across)[beside])]
        lows = np.maximum.accumulate([-right[number], *(e_y + across)[beside]])
        highs = np.minimum([*(e_y - across)[beside], np.inf], left[number])
        widest = np.argmax(highs - lows)
        edges[:, number] = lows[widest], highs[widest]
    return PlacedObstacles(s, e_y, length, width, e_psi, *_passage(track, car, *edges))


def _bulge(track: Track, s: np.ndarray, e_y: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Return how far the ends of a straight side lie off the curve through its middle."""
    curvature = track.curvature(s)
    return np.abs(curvature) / np.maximum(1 - curvature * e_y, FRAME_FLOOR) * length**2 / 8


def _passage(
    track: Track, car: Vehicle, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the e_y between which a driver keeps the car's centre, in a gap with these edges."""
    spare = (high - low - car.width) / 2
    slack = np.maximum(spare - PASSING_ROOM * clearance(track, car), 0)
    slack = np.where(spare > car.width / 4, slack, -car.width)
    return (low + high) / 2 - slack, (low + high) / 2 + slack
