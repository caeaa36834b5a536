"""Where the cars of a race start."""

import numpy as np
from numpy.typing import ArrayLike

from racing_env.compiler.ir.functions import wrap_signed
from racing_env.race.driver_tables import CELLS, lane_speed, tables_of, turning_radius
from racing_env.race.scenario import Scenario
from racing_env.race.simulation import START_SPEED
from racing_env.traffic.bodies import extents
from racing_env.traffic.driver import LANE_SLOPE, place_across
from racing_env.traffic.obstacles import SWERVE, PlacedObstacles
from racing_env.vehicle.state import State

#: In car lengths: the least distance between two starts, and that between those of the seats.
LEAST_SPACING, SEAT_SPACING = 2, 3
#: The opponents are spread over this share of the lap, if that leaves them room.
SPREAD = 0.2
#: The seed moves an opponent's start by up to this share of the spacing, and picks its line.
JITTER, MAX_LINE = 0.2, 0.6


def start_distances(scenario: Scenario, seats: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each seat and opponent starts ahead of the first, and how far that may vary.

    A seat is a car that the env's user drives.
    """
    lap, length, name = scenario.track.length, scenario.vehicle.length, scenario.track.name
    least, grid = LEAST_SPACING * length, [SEAT_SPACING * length * seat for seat in range(seats)]
    if seats > 1 and grid[-1] + least > lap:
        raise ValueError(f"track {name!r} is too short for {seats} cars to start on")
    taken = list(grid)

    def is_free(starts: ArrayLike, room: float) -> np.ndarray:
        return np.abs(wrap_signed(np.subtract.outer(starts, taken), lap)).min(axis=-1) >= room

    for number, opponent in enumerate(scenario.opponents):
        if opponent.start is None:
            continue
        if abs(opponent.start) >= lap:
            raise ValueError(f"opponents[{number}] starts beyond the {lap:.1f} m of track {name!r}")
        if not is_free(opponent.start, least):
            raise ValueError(
                f"opponents[{number}] starts within {LEAST_SPACING} car lengths ({least:g} m) of "
                "another car"
            )
        taken.append(opponent.start)

    spacing = max(SPREAD * lap / (len(scenario.opponents) + 1), 2 * least)
    candidates = np.arange(grid[-1] + spacing, lap, spacing)
    free = candidates[is_free(candidates, least + JITTER * spacing)].tolist()
    wanted = [opponent.start for opponent in scenario.opponents]
    if len(free) < wanted.count(None):
        raise ValueError(
            f"{wanted.count(None)} opponents do not fit: track {name!r} has room for {len(free)} "
            "to start"
        )
    starts = [free.pop(0) if start is None else start for start in wanted]
    jitter = [JITTER * spacing * (start is None) for start in wanted]
    return np.array(grid + starts), np.array([0] * seats + jitter)


def rolling_starts(
    scenario: Scenario,
    s: np.ndarray,
    line: np.ndarray,
    pace: np.ndarray,
    obstacles: PlacedObstacles,
) -> np.ndarray:
    """Return the states (races, cars, 8) of cars on their `line`, no faster than their `pace`."""
    car, lap = scenario.vehicle, scenario.track.length
    tables, cell = tables_of(scenario.track, car), (s % lap / lap * CELLS).astype(int)
    cell %= CELLS
    e_y = place_across(tables.low[cell], tables.high[cell], line) + tables.swing[cell]
    s, e_y = clear_of(obstacles, scenario, s, e_y)
    speed = np.minimum(np.broadcast_to(pace, s.shape) * tables.middle_speed[cell], START_SPEED)
    if scenario.obstacles:  # The usual start is too fast for a very small car to swerve.
        speed = np.minimum(speed, lane_speed(car, SWERVE * turning_radius(car), 1))
    wheels = speed / car.front_wheel_radius, speed / car.rear_wheel_radius
    zero = np.zeros_like(s)
    return np.stack(State(speed, zero, zero, *wheels, zero, e_y, s % lap), axis=-1)


def clear_of(
    obstacles: PlacedObstacles, scenario: Scenario, s: np.ndarray, e_y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move starts (races, cars) into the gap at an obstacle that is near, or past one with none."""
    if not obstacles.s.size:
        return s, e_y
    car, lap = scenario.vehicle, scenario.track.length
    at = PlacedObstacles(*(values[:, np.newaxis] for values in obstacles))
    reach = extents(at.length, at.width, at.e_psi)[0] + car.length
    ahead = wrap_signed(at.s - s[..., np.newaxis], lap)
    is_walled = (at.gap_low > at.gap_high) & (ahead > -reach) & (ahead < reach + car.length)
    s = s + np.where(is_walled, ahead + reach, 0).max(axis=-1)

    ahead = wrap_signed(at.s - s[..., np.newaxis], lap)
    inside = np.clip(e_y[..., np.newaxis], at.gap_low, at.gap_high)
    run = np.abs(inside - e_y[..., np.newaxis]) / LANE_SLOPE + 2 * car.length
    is_near = (at.gap_low <= at.gap_high) & (ahead > -reach) & (ahead < reach + run)
    nearest = np.where(is_near, np.abs(ahead), np.inf).argmin(axis=-1, keepdims=True)
    return s, np.where(is_near.any(axis=-1), np.take_along_axis(inside, nearest, -1)[..., 0], e_y)
