"""The steps of a fit: from a starting vehicle and logs to a vehicle that predicts them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from racing_env.fitting import grip, verdict
from racing_env.fitting.channels import WHEELS
from racing_env.fitting.commands import common_units
from racing_env.fitting.disturbance import estimate_process_std
from racing_env.fitting.log import Log
from racing_env.fitting.objective import Objective
from racing_env.fitting.space import MOST_DELAY, OPTIONAL, REACH, SPREADS, Space
from racing_env.fitting.start import Start, starting_vehicle
from racing_env.fitting.windows import STEPS, check_logs, cut_windows, with_delay
from racing_env.support import checks
from racing_env.vehicle import Vehicle
from racing_env.vehicle.noise import REFERENCE_STEP

#: A fall of the cost by this much is two standard deviations for one figure.
SIGNIFICANT = 2.0
#: A logged angle is the wheels' own unless they turn more or less by over this share.
ANGLE_TOLERANCE = 0.1
#: An axle gets up to this share of the drive only if the cost without it is this many times higher.
SMALL_SHARE, SHARE_EVIDENCE = 0.3, 1.1


@dataclass(frozen=True)
class Fit:
    """What `fit_vehicle` found."""

    vehicle: Vehicle  # with its delay, the range of its grip, and the process noise that remains
    delay: float  # from a command to its effect, s
    fitted: tuple[str, ...]  # the figures that were free
    uncertain: tuple[str, ...]  # those of them that the logs say little about
    at_limit: tuple[str, ...]  # those that went as far as they may
    start: Vehicle | None = None  # with what was guessed from its size and the logs
    failure: str | None = None  # why the vehicle should not be used, if it should not
    notes: tuple[str, ...] = ()  # what else to know before driving, in sentences


def fit_vehicle(
    logs: Sequence[Log],
    start: Start = "autorally",
    *,
    keep: Collection[str] = (),
    delay: float | None = 0.0,
) -> Fit:
    """Fit tyres, steering, drive and inertias to `logs`, and estimate the process noise.

    `start` is a preset, a file, a `Vehicle`, or a dict with a file's keys. It needs no more than
    `mass`, `front_distance` and `rear_distance`. Mass and geometry stay as they are there, and so
    do the figures named in `keep`. Commands act `delay` seconds after they were logged: `None`
    finds that too, and 0 leaves the start's. A fit that fails warns, and says why in `failure`.
    """
    logs, keep = check_logs(logs), set(keep)
    start = with_delay(starting_vehicle(start, logs, keep), delay or 0)
    if not keep.issuperset(grip.GRIPS):
        start = replace(start, grip_range=None)
    windows, name = cut_windows(logs, start), ", ".join(log.name for log in logs)
    verdict.check_windows(windows, name)
    objective, logged = Objective(windows), windows
    keys = SPREADS.keys() - keep - _unseen(logs) | ({"delay"} if delay is None else set())
    space = whole = Space.around(start, windows, keys)

    car = _first_fit(objective, space)
    # Without a measured v_y, each fit gives a better estimate of it for the next.
    for _ in range(2 if windows.unmeasured.any() else 0):
        objective = Objective(windows.with_slip_of(car))
        objective.weigh(car)
        car = objective.solve(space, car)
    if "steering" in common_units(logs) and not start.steering_scale and "steering_lock" in keys:
        space, car = _settle_angle(objective, space, car)
    if delay is None:
        space, car = _settle_delay(objective, space, car)
        logged = cut_windows(logs, replace(start, delay=car.delay))
        objective = Objective(logged.with_slip_of(car))
        objective.weigh(car)
    doubts = objective.doubts(space, car)
    space, car = _drop_needless(objective, space, car)
    space, car = _settle_drive(objective, space, car)
    notes = [] if delay is None else _delay_hint(objective, space, car)
    at_limit = space.at_limit(car)
    uncertain = {key for key, doubt in doubts.items() if doubt > 0.5}
    unlimited = replace(car, steering_rate=math.inf)
    if objective.cost(unlimited) < objective.cost(car) + SIGNIFICANT / 4:
        uncertain.add("steering_rate")
    car, unproven = _settle_grip(objective, space, car)

    fitted = tuple(key for key in whole.keys if key != "delay")
    car = space.rounded(car)
    noise = tuple(_round(std, 2) for std in estimate_process_std(car, logged.thinned()))
    car = replace(car, process_std=noise)
    windows = windows.with_slip_of(car)
    failure = verdict.find_failure(car, windows)
    for doubt in verdict.doubts_on_logs(car, logs) if failure is None else ():
        checks.warn(f"{name}: {doubt}")
    if failure:
        checks.warn(f"the fit to {name} failed: {failure}")
    notes += verdict.notes(car, logs, windows)
    uncertain |= set(unproven)
    return Fit(
        car,
        car.delay,
        fitted,
        tuple(key for key in fitted if key in uncertain),
        tuple(key for key in at_limit if key not in unproven),
        start,
        failure,
        tuple(notes),
    )


def _unseen(logs: Sequence[Log]) -> set[str]:
    """Return the figures that the logs' channels cannot show."""
    if not any(log.has_wheels for log in logs):
        return {key for key in SPREADS if "wheel" in key}
    in_metres = any(key in log.units for log in logs for key in WHEELS)
    return {key for key in SPREADS if "radius" in key and in_metres}


def _first_fit(objective: Objective, space: Space) -> Vehicle:
    """Return the best vehicle in `space`, with `objective` weighed by its errors."""
    # A wrong car may spin within a second, which hides the way to a better one. And a limit on
    # the steering's rate has no slope until it binds, so values of it are tried.
    car, objective.steps = space.start, STEPS // 3
    for tolerance in (3e-2, 1e-2, 3e-3):
        objective.weigh(car)
        if "steering_rate" in space.keys:
            inverses = space.spreads["steering_rate"] * np.geomspace(0.1, REACH, 10)
            car = objective.best(car, "steering_rate", [car.steering_rate, *1 / inverses])
        car = objective.solve(space, car, tolerance)
        objective.steps = STEPS
    objective.weigh(car)
    return objective.solve(space, car)


def _settle_angle(objective: Objective, space: Space, car: Vehicle) -> tuple[Space, Vehicle]:
    """Make the wheels stand at the logged angle, unless the logs show that they do not."""
    lock = space.start.steering_lock
    exact = space.fixing(steering_lock=lock)
    other = objective.solve(exact, car)
    is_off = abs(car.steering_lock / lock - 1) > ANGLE_TOLERANCE
    if is_off and objective.cost(other) > 1.05 * objective.cost(car) + SIGNIFICANT:
        return space.fixing(steering_scale=lock), replace(car, steering_scale=lock)
    return exact, other


def _settle_delay(objective: Objective, space: Space, car: Vehicle) -> tuple[Space, Vehicle]:
    """Make the delay a whole number of steps, as the env's is. The lag takes up the rest."""
    steps = car.delay / REFERENCE_STEP
    nearest = sorted({math.floor(steps + 0.1), math.ceil(steps - 0.1)})
    spaces = [space.fixing(delay=round(count * REFERENCE_STEP, 6)) for count in nearest]
    fits = [(fixed, objective.solve(fixed, car)) for fixed in spaces]
    return min(fits, key=lambda fit: objective.cost(fit[1]))


def _drop_needless(objective: Objective, space: Space, car: Vehicle) -> tuple[Space, Vehicle]:
    """Return to the start's value each optional figure that the logs do not call for."""
    for key in (key for key in OPTIONAL if key in space.keys):
        without = space.fixing(**{key: getattr(space.start, key)})
        simpler = objective.solve(without, car, 1e-2)
        if objective.cost(simpler) < objective.cost(car) + SIGNIFICANT:
            space, car = without, simpler
    return space, objective.solve(space, car)


def _settle_drive(objective: Objective, space: Space, car: Vehicle) -> tuple[Space, Vehicle]:
    """Give all the drive to the axle that has most of it, unless that predicts clearly worse.

    A small share can stand in for effects that the model lacks, with a heavy wheel to take it up.
    It would promise traction that the car does not have.
    """
    nearest = float(round(car.front_drive_share))
    if "front_drive_share" not in space.keys or abs(car.front_drive_share - nearest) > SMALL_SHARE:
        return space, car
    one_axle = space.fixing(front_drive_share=nearest)
    # The heavy wheel is a minimum of its own, so the search starts again without it.
    wheels = {key: getattr(space.start, key) for key in space.keys if "wheel_inertia" in key}
    other = objective.solve(one_axle, replace(car, **wheels))
    is_worse = objective.cost(other) > SHARE_EVIDENCE * objective.cost(car) + SIGNIFICANT
    return (space, car) if is_worse else (one_axle, other)


def _delay_hint(objective: Objective, space: Space, car: Vehicle) -> list[str]:
    """Say so if a longer delay than the given one would fit clearly better."""
    if not space.keys or car.delay >= MOST_DELAY:
        return []
    timing = {
        "delay",
        *space.spreads.keys() & {"steering_lag", "yaw_inertia", "front_tyre_stiffness"},
    }
    later = objective.solve(Space.around(car, objective.windows, timing), car, 1e-2)
    is_better = objective.cost(later) < 0.97 * objective.cost(car) - SIGNIFICANT
    if later.delay < car.delay + REFERENCE_STEP / 2 or not is_better:
        return []
    return [
        f"The car seems to answer its commands about {later.delay:.2f} s late. Fit again with "
        "--delay auto, or delay=None in Python."
    ]


def _settle_grip(objective: Objective, space: Space, car: Vehicle) -> tuple[Vehicle, list[str]]:
    """Lower the grips to what the logs prove, and return those that the logs leave open."""
    shown = grip.proven_grips(car, objective.windows)
    proven = {key: _round(x, 3) for key, x in shown.items() if key in space.keys}
    if not proven:
        return car, []
    most = max(max(getattr(x, key) for x in (car, space.start)) / proven[key] for key in proven)
    # Only the tyres' curve makes up for the lower grip, so the other figures keep their meaning.
    # A higher shape keeps it straight for longer.
    stiffnesses = [key for key in space.keys if key.endswith("tyre_stiffness")]
    shapes = [car.tyre_shape]
    if "tyre_shape" in space.keys and car.tyre_shape < grip.CAUTIOUS_SHAPE:
        shapes = np.linspace(car.tyre_shape, grip.CAUTIOUS_SHAPE, 3).tolist()
    options = []
    for shape in shapes:
        lower = replace(car, tyre_shape=shape, **proven)
        slope = car.tyre_shape * car.lateral_grip / (shape * lower.lateral_grip)
        lower = replace(lower, **{key: slope * getattr(car, key) for key in stiffnesses})
        options.append(objective.solve(Space.around(lower, objective.windows, stiffnesses), lower))
    car = min(options, key=objective.cost)
    most = min(most, 0.99 * car.tipping_grip / max(car.longitudinal_grip, car.lateral_grip))
    return replace(car, grip_range=(grip.SHOWN_SHARE, max(_round(most, 3), 1))), list(proven)


def _round(value: float, digits: int) -> Any:
    return float(f"{value:.{digits}g}")
