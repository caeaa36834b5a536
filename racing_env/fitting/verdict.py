"""Whether logs can be fitted, whether a fit has failed, and what its user should know."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from racing_env.fitting import grip
from racing_env.fitting.channels import COMMANDS
from racing_env.fitting.commands import common_units
from racing_env.fitting.log import Log
from racing_env.fitting.rollout import TICKS
from racing_env.fitting.windows import AHEAD, HORIZON, LEFT, STEPS, STRIDE, V_X, YAW_RATE, Windows
from racing_env.vehicle import Vehicle, dynamics
from racing_env.vehicle.noise import REFERENCE_STEP

#: Fewer windows leave too much open.
LEAST_WINDOWS = 20
#: A fit has failed if, after 1 s, its position is off by this share of the distance driven...
MOST_POSITION_ERROR = 0.15
#: ...or if it leaves this share of the yaw rate's spread, or of the changes of speed, unexplained.
MOST_UNEXPLAINED = 0.7
#: A speed that is right to this share has not failed, however little it changes.
_GOOD_SPEED = 0.03
#: Few cars steer this far, in rad. A fit finds 1 where the logged steering is an angle.
_SUSPECT_LOCK = 0.8


def check_windows(windows: Windows, name: str) -> None:
    """Refuse logs that no vehicle could explain."""
    if len(windows) < LEAST_WINDOWS:
        raise ValueError(
            f"{name}: a fit needs at least {HORIZON + LEAST_WINDOWS * STRIDE:g} s of driving, "
            "and a minute is better"
        )
    steering = windows.commands[-STEPS * TICKS :, 0].mean(axis=0)
    turning = np.mean(windows.states[1:, YAW_RATE] / windows.states[1:, V_X], axis=0)
    covariance = np.cov(steering, turning)
    if covariance[0, 1] < -0.3 * math.sqrt(covariance[0, 0] * covariance[1, 1]) - 1e-9:
        raise ValueError(
            f"{name}: the car turns against its steering. Left must be positive for both steering "
            'and yaw_rate; change the sign of one, with columns such as "steering=-steering"'
        )


def find_failure(car: Vehicle, windows: Windows) -> str | None:
    """Return why `car` is no model of what the windows show, if it is none."""
    try:
        dynamics.count_substeps(car, REFERENCE_STEP, dynamics.SIMULATION_SUBSTEP)
    except ValueError:
        return "the tyres came out too stiff to simulate. Check the geometry and the units"
    miss = (windows.predict(car) - windows.states)[-1]
    speed, yaw_rate = windows.states[:, [V_X, YAW_RATE]].swapaxes(0, 1)
    error, spread = _typical(miss[YAW_RATE]), float(np.std(yaw_rate[-1]))
    if not error <= MOST_UNEXPLAINED * spread:
        return (
            f"after 1 s the yaw rate is off by {error:.2g} rad/s, and in the log it varies by "
            f"{spread:.2g}. Check that the car turns both ways, the steering's column and unit, "
            "the delay, and the axle distances"
        )
    error, change = _typical(miss[V_X]), _typical(speed[-1] - speed[0])
    if not error <= max(MOST_UNEXPLAINED * change, _GOOD_SPEED * _typical(speed[0])):
        return (
            f"after 1 s the speed is off by {error:.2g} m/s, and in the log it changes by "
            f"{change:.2g}. Check the columns and units of the throttle and the brake"
        )
    error, distance = _typical(np.hypot(miss[LEFT], miss[AHEAD])), HORIZON * _typical(speed[0])
    if not error <= MOST_POSITION_ERROR * distance:
        return (
            f"after 1 s the position is off by {error:.2g} m, of {distance:.2g} m driven. Check "
            "the geometry, the units and the delay"
        )
    return None


def doubts_on_logs(car: Vehicle, logs: Sequence[Log]) -> Iterator[str]:
    """Yield the signs that a column does not hold what it was taken for."""
    if "steering" not in common_units(logs):
        if car.steering_lock > _SUSPECT_LOCK:
            yield (
                f"the steering lock came out at {car.steering_lock:.2f} rad, so the steering may "
                'be in radians. If it is, name the column "steering [rad]"'
            )
    elif car.steering_scale:
        yield (
            f"the wheels turn by {car.steering_lock / car.steering_scale:.3g} times the logged "
            f"angle. Unless that is the steering's gearing, check its unit and that the wheelbase "
            f"is {car.wheelbase:.3g} m"
        )
    if not any(data["vy"].any() for log in logs for data in log.stretches):
        yield (
            "vy is zero throughout, so the tyres' slip is estimated and their figures are "
            "less certain. Log the pose from a localiser, and leave vy out"
        )


def notes(car: Vehicle, logs: Sequence[Log], windows: Windows) -> Iterator[str]:
    """Yield what the vehicle's grips and actions stand for."""
    if car.grip_range:
        yield (
            f"The car reached {grip.peak(windows):.2f} g, and did not show the limit of its grip. "
            f"The vehicle has the cautious grips that this proves, and a grip_range of "
            f"{car.grip_range[0]:g} to {car.grip_range[1]:g} times those. A log with harder "
            "cornering and braking will raise them."
        )
    units = common_units(logs)
    scales = car.steering_scale or car.steering_lock, car.throttle_scale, car.brake_scale
    actions = "A steering of 1", "A throttle of 1", "A throttle of −1"
    for key, scale, action in zip(COMMANDS, scales, actions, strict=True):
        if key in units and scale:
            yield f"{action} stands for a logged {key} of {scale:g} ({units[key]})."


def _typical(values: np.ndarray) -> float:
    """Return the root mean square without the worst 2%, as no model predicts a spin."""
    return math.sqrt(np.sort(values**2)[: math.ceil(0.98 * len(values))].mean())
