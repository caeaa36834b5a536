"""What describes a car."""

import os
from dataclasses import dataclass

from racing_env import checks


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """A rear-driven single-track car, in SI units. The defaults are the AutoRally's."""

    name: str = "autorally"
    mass: float = 21.7562  # kg
    yaw_inertia: float = 1.124  # kg m²
    front_distance: float = 0.34  # from the centre of gravity to the axle, m
    rear_distance: float = 0.23
    height: float = 0.12  # of the centre of gravity, m
    length: float = 1.0  # of the body, m; only drawn
    width: float = 0.4  # of the body, m; half of it is the collision margin
    front_wheel_radius: float = 0.095  # m
    rear_wheel_radius: float = 0.090
    front_wheel_inertia: float = 0.1  # of the axle, kg m²
    rear_wheel_inertia: float = 0.0373
    front_tyre_stiffness: float = 4.0  # Pacejka's B
    rear_tyre_stiffness: float = 4.0
    tyre_shape: float = 1.0  # Pacejka's C
    longitudinal_grip: float = 1.0  # Pacejka's D: the half-axes of the friction ellipse
    lateral_grip: float = 1.0
    steering_lock: float = 0.35  # rad at full steering
    steering_offset: float = 0.0  # rad at zero steering
    drive_torque: float = 25.0  # N m at full throttle and rest
    drive_damping: float = 0.125  # N m lost for each rad/s of the rear wheel
    brake_torque: float = 12.0  # N m at full brake
    drag: float = 0.0  # deceleration for each m/s, 1/s

    def __post_init__(self) -> None:
        checks.instance("name", self.name, str)
        checks.fields(self, checks.positive, "mass", "yaw_inertia", "length", "width")
        for part in ("distance", "wheel_radius", "wheel_inertia", "tyre_stiffness"):
            checks.fields(self, checks.positive, f"front_{part}", f"rear_{part}")
        checks.fields(self, checks.positive, "longitudinal_grip", "lateral_grip", "drive_torque")
        checks.fields(self, checks.non_negative, "height", "drive_damping", "brake_torque", "drag")
        # Above 2, a sliding tyre would push the way that it slides.
        checks.fields(self, checks.positive, "tyre_shape", high=2)
        checks.fields(self, checks.positive, "steering_lock", high=1)
        checks.fields(self, checks.number, "steering_offset", low=-0.5, high=0.5)
        grip = max(self.longitudinal_grip, self.lateral_grip)
        if self.height * grip >= min(self.front_distance, self.rear_distance):
            raise ValueError(
                f"height {self.height} m is too great for a grip of {grip}: the car would lift an "
                "axle. Height × grip must stay below front_distance and rear_distance."
            )


def load_vehicle(vehicle: str | os.PathLike[str] | Vehicle) -> Vehicle:
    """Return the vehicle that a built-in name stands for; a `Vehicle` passes through."""
    if isinstance(vehicle, Vehicle):
        return vehicle
    checks.one_of("vehicle", vehicle, ["autorally"])
    return Vehicle()
