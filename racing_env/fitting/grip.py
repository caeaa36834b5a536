"""How much of a fitted grip the logs have shown."""

import math

import numpy as np

from racing_env.fitting.windows import V_X, V_Y, YAW_RATE, Windows
from racing_env.vehicle import Vehicle
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.noise import REFERENCE_STEP

GRIPS = ("longitudinal_grip", "lateral_grip")
#: A car that used this share of its fitted grip has been at the limit. Any other gets lower grips.
SHOWN_SHARE = 0.85
#: A rear axle at this slip angle, in rad, is sliding.
SLIDING = 0.3
#: The most that the shape of such tyres may be. They keep 81% of their grip in a slide.
CAUTIOUS_SHAPE = 1.4
#: Grip that was shown in a corner proves this multiple of it along the road, at most.
MOST_ANISOTROPY = 1.2
_NEGLIGIBLE = 0.02
#: Accelerations are means over this many steps, and count if this many windows reach them.
_STEPS, _WINDOWS = 6, 5


def peak(windows: Windows, longitudinal: float = 1, lateral: float = 1) -> float:
    """Return the largest share of a friction ellipse that the car used; by default, in g."""
    ahead, left = _accelerations(windows)
    return max(_sustained(np.hypot(ahead / longitudinal, left / lateral)), 0.01)


def proven_grips(car: Vehicle, windows: Windows) -> dict[str, float]:
    """Return those of the car's grips that go beyond what the logs prove, lowered to that."""
    used = peak(windows, car.longitudinal_grip, car.lateral_grip)
    share = SHOWN_SHARE * _rise(car, windows)
    factor, most = 1.0, peak(windows) / share
    if used < share:
        factor, most = used / SHOWN_SHARE, peak(windows) / SHOWN_SHARE
    lateral = min(car.lateral_grip * factor, most)
    longitudinal = min(car.longitudinal_grip * factor, MOST_ANISOTROPY * most)
    longitudinal = max(longitudinal, _needed_by_axles(car, windows, lateral))
    proven = zip(GRIPS, (longitudinal, lateral), strict=True)
    return {key: grip for key, grip in proven if grip < (1 - _NEGLIGIBLE) * getattr(car, key)}


def _rise(car: Vehicle, windows: Windows) -> float:
    """Return the share of its grip that the car can use: all, unless it slides before that.

    On loose ground, a tyre's force still rises at slip angles that nobody would drive at.
    """
    v_x, v_y, yaw_rate = windows.states[0, [V_X, V_Y, YAW_RATE]]
    slip = _sustained(np.abs(v_y - yaw_rate * car.rear_distance) / v_x)
    bend = math.atan(car.rear_tyre_stiffness * slip if slip > math.tan(SLIDING) else math.inf)
    return math.sin(min(car.tyre_shape * bend, math.pi / 2))


def _needed_by_axles(car: Vehicle, windows: Windows, lateral_grip: float) -> float:
    """Return the longitudinal grip with which each axle can drive and brake as in the logs."""
    ahead, left = _accelerations(windows)
    share = np.where(ahead > 0, car.front_drive_share, car.front_brake_share)
    load = np.clip((car.rear_distance - ahead * car.height) / car.wheelbase, 0.1, 0.9)
    force = np.abs(ahead) * np.maximum(share / load, (1 - share) / (1 - load))
    spare = np.sqrt(1 - np.minimum(np.abs(left) / lateral_grip, SHOWN_SHARE) ** 2)
    return _sustained(force / spare) / SHOWN_SHARE


def _accelerations(windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    """Return the acceleration ahead and to the left early in each window, in g."""
    v_x, v_y, yaw_rate = windows.states[: _STEPS + 1, [V_X, V_Y, YAW_RATE]].swapaxes(0, 1)
    span = _STEPS * REFERENCE_STEP
    # The turning of the frame is averaged as the changes of velocity are.
    ahead = (v_x[-1] - v_x[0]) / span - np.trapezoid(yaw_rate * v_y, axis=0) / _STEPS
    left = (v_y[-1] - v_y[0]) / span + np.trapezoid(yaw_rate * v_x, axis=0) / _STEPS
    return ahead / GRAVITY, left / GRAVITY


def _sustained(values: np.ndarray) -> float:
    return float(np.sort(values)[-_WINDOWS:][0])
