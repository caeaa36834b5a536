"""The process noise that goes with a vehicle: "physical" and "fitted"."""

import math
from typing import Any

from racing_env.support import checks
from racing_env.vehicle.parameters import Vehicle, load_vehicle
from racing_env.vehicle.state import State

NAMES = ("physical", "fitted")
#: The preset whose noise was measured on a real car.
MEASURED = "autorally-dirt"
MAX_MULTIPLE = 100


def parse_noise(text: str) -> tuple[str, float]:
    """Return the name and the multiple in text such as "physical", "fitted*2" or "0.5*physical"."""
    name, times, multiple = (part.strip() for part in text.partition("*"))
    if multiple in NAMES:
        name, multiple = multiple, name
    try:
        checks.one_of("process_noise", name, NAMES)
        factor = float(multiple) if times else 1.0
    except ValueError:
        raise ValueError(
            'process_noise must be a number, a NoiseModel, "physical" or "fitted", or a multiple '
            f'such as "physical*2", got {text!r}'
        ) from None
    return name, checks.non_negative("the multiple in process_noise", factor, MAX_MULTIPLE)


def check_noise_setting(name: str, value: Any) -> float | str:
    """Return a process noise that is given as a multiple of the paper's, or by name."""
    if isinstance(value, str):
        parse_noise(value)
        return value
    return checks.non_negative(name, value)


def named_std(text: str, car: Vehicle) -> list[float]:
    """Return the standard deviations, for a step of 0.05 s, that `text` names for `car`."""
    name, factor = parse_noise(text)
    return [
        factor * x for x in (car.process_noise().std if name == "fitted" else physical_std(car))
    ]


def physical_std(car: Vehicle) -> State:
    """Return noise on velocities and heading alone: the car's own, or else the real car's, scaled.

    The ground disturbs each tyre by a share of its load, so accelerations are the same at any
    size. Each disturbance lasts while the car covers about its own wheelbase, and the change of
    velocity over a step grows with the root of that time. docs/model.md gives the reasoning.
    """
    if car.process_std is not None:
        return State(*car.process_std)._replace(e_y=0.0, s=0.0)
    real = load_vehicle(MEASURED)
    std, size = physical_std(real), car.wheelbase / real.wheelbase
    # Smaller cars race at speeds that go with the root of their size, and larger ones with their
    # size, so the time shrinks for the first and stays for the second.
    velocity = math.sqrt(min(math.sqrt(size), 1))
    return std._replace(
        v_x=std.v_x * velocity,
        v_y=std.v_y * velocity,
        yaw_rate=std.yaw_rate * velocity / size,
        omega_front=std.omega_front * velocity * real.front_wheel_radius / car.front_wheel_radius,
        omega_rear=std.omega_rear * velocity * real.rear_wheel_radius / car.rear_wheel_radius,
        # A change of heading turns the velocity too, which takes more force the faster the car.
        e_psi=std.e_psi * velocity / max(size, 1),
    )
