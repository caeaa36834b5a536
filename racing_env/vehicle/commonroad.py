"""From CommonRoad's single-track model, which f1tenth_gym uses too, to a `Vehicle`'s fields.

That model's tyres give a force of mu · C_S · load · slip, and its input is an acceleration. Its
figures have f1tenth_gym's names here, and CommonRoad's where only that has them.
"""

import math
from collections.abc import Mapping
from typing import Any

from racing_env.support import checks

#: What f1tenth_gym takes for a figure that it is not given.
DEFAULTS = {"m": 3.74, "I": 0.04712, "lf": 0.15875, "lr": 0.17145, "h": 0.074}
DEFAULTS |= {"length": 0.58, "width": 0.31, "mu": 1.0489, "C_Sf": 4.718, "C_Sr": 5.4562}
DEFAULTS |= {"s_max": 0.4189, "sv_max": 3.2, "a_max": 9.51, "v_max": 20.0}
#: The tyre of all CommonRoad's cars: Pacejka's D along and across, C, and the slope for each load.
TYRE = {"p_dx1": 1.1739, "p_dy1": 1.0489, "p_cy1": 1.3507, "p_ky1": 21.92}
#: A car is of another size than f1tenth_gym's if its mass or its wheelbase differs by this factor.
_OTHER_SIZE = 2
#: From this wheelbase, in m, a car is taken as built for the road.
_FULL_SIZE = 1.0
#: A steering angle beyond this, in rad, was meant in degrees.
_RIGHT_ANGLE = 1.571
_NEGATIVE = ("s_min", "sv_min", "a_min", "p_ky1")
_MAY_BE_ZERO = ("h", "T_se", "T_sb")


def convert(
    figures: Mapping[str, float], given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Return a vehicle file's entries, and a phrase for each assumption. `given` entries stay."""
    car = {key: abs(x) if key in _NEGATIVE else x for key, x in figures.items()}
    for key, value in car.items():
        check = checks.non_negative if key in _MAY_BE_ZERO else checks.positive
        check(key, value, _RIGHT_ANGLE if key in ("s_min", "s_max") else 1e6)
    entries, notes = dict(given), _complete(car)

    def assume(key: str, published: float | None, guess: float) -> float:
        if key not in entries:
            entries[key] = float(f"{guess:.5g}") if published is None else published
            if published is None:
                notes.append(f"{key} = {entries[key]:.3g}")
        return checks.number(key, entries[key])

    wheelbase = car["lf"] + car["lr"]
    is_large = wheelbase >= _FULL_SIZE
    assume("length", car.get("length"), 1.75 * wheelbase)
    assume("width", car.get("width"), 0.75 * wheelbase)
    for axle, share in (("front", 0.03), ("rear", 0.06)):
        radius = assume(f"{axle}_wheel_radius", car.get("R_w"), float(f"{0.15 * wheelbase:.2g}"))
        # CommonRoad's single-track model gives each axle the inertia of one wheel.
        assume(f"{axle}_wheel_inertia", car.get("I_y_w"), share * car["m"] * radius**2)
    shape = checks.positive("tyre_shape", assume("tyre_shape", car.get("p_cy1"), 1))
    assume("longitudinal_grip", car.get("p_dx1"), car["mu"])
    assume("slip_speed_floor", None, 5 if is_large else 1)
    assume("front_drive_share", car.get("T_se"), 0)
    assume("front_brake_share", car.get("T_sb"), 0.7 if is_large else 0)

    # The motor's force falls linearly to v_max, so its power peaks at half that speed.
    thrust = min(car["a_max"], 4 * car["a_max"] * car.get("v_switch", math.inf) / car["v_max"])
    if given.keys().isdisjoint({"drive_torque", "drive_damping"}):
        notes.append(f"a drive that falls from {thrust:.3g} m/s² at rest to none at v_max")
    lock = min(car["s_max"], car.get("s_min", math.inf), 1)
    if "steering_lock" not in given and lock < max(car["s_max"], car.get("s_min", 0)):
        notes.append(f"steering_lock = {lock:g}")
    return {
        "mass": car["m"],
        "yaw_inertia": car["I"],
        "front_distance": car["lf"],
        "rear_distance": car["lr"],
        "height": car["h"],
        "lateral_grip": car["mu"],
        # Our tyre's slope at zero slip is grip × stiffness × shape.
        "front_tyre_stiffness": car["C_Sf"] / shape,
        "rear_tyre_stiffness": car["C_Sr"] / shape,
        "steering_lock": lock,
        "steering_offset": 0.0,
        "steering_rate": min(car["sv_max"], car.get("sv_min", math.inf)),
        "drive_torque": car["m"] * thrust * radius,
        "drive_damping": car["m"] * thrust * radius**2 / car["v_max"],
        "brake_torque": car["m"] * car.get("a_min", car["a_max"]) * radius,
        "drag": 0.0,
    } | entries, notes


def _complete(car: dict[str, float]) -> list[str]:
    """Fill in the figures that have a default for a car of this size, and say which."""
    notes = []
    size = DEFAULTS | car
    ratios = (
        size["m"] / DEFAULTS["m"],
        (size["lf"] + size["lr"]) / (DEFAULTS["lf"] + DEFAULTS["lr"]),
    )
    is_tenth = all(1 / _OTHER_SIZE < ratio < _OTHER_SIZE for ratio in ratios)
    if car.keys() <= TYRE.keys():
        raise ValueError(
            "this is a tyre alone; give the vehicle's file, such as parameters_vehicle2.yaml"
        )
    if not is_tenth and car.keys().isdisjoint({"mu", "C_Sf", "C_Sr", *TYRE}):
        car |= TYRE
        notes.append("CommonRoad's usual tyre, as no parameters_tire.yaml lies beside the file")
    if "p_dy1" in car:
        car.setdefault("mu", car["p_dy1"])
        for key in ("C_Sf", "C_Sr") if "p_ky1" in car else ():
            car.setdefault(key, car["p_ky1"] / car["p_dy1"])
    missing = [key for key in DEFAULTS if key not in car]
    if is_tenth and missing:
        car |= {key: DEFAULTS[key] for key in missing}
        notes.append("f1tenth_gym's " + ", ".join(f"{key} = {car[key]:g}" for key in missing))
    elif missing := [key for key in missing if key not in ("length", "width")]:
        raise ValueError(
            f"the file lacks {', '.join(missing)}, and f1tenth_gym's defaults suit only a 1:10 car"
        )
    return notes
