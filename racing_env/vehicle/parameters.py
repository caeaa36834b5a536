"""What describes a car."""

import functools
import math
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from racing_env.support import checks
from racing_env.uncertainty.noise import GaussianNoise
from racing_env.vehicle import storage
from racing_env.vehicle.noise import PROCESS_STD, REFERENCE_STEP
from racing_env.vehicle.state import STATE_SIZE, State

_AUTORALLY, _ = storage.read_entries(storage.PRESETS["autorally"])
#: Far beyond any car, and far short of what would overflow in single precision.
SMALLEST, LARGEST = 1e-9, 1e6
#: Above 2, a sliding tyre would push the way that it slides.
_LIMITS = {"tyre_shape": 2, "steering_lock": 1, "steering_offset": 0.5}
_SHARES = ("front_drive_share", "front_brake_share")
_MAY_BE_ZERO = {"height", "drive_damping", "brake_torque", "drag", "aerodynamic_drag"}
_MAY_BE_ZERO |= {"steering_lag", *_SHARES}
#: The keys that format version 2 added. A car that leaves them all alone is saved as version 1.
_SINCE_VERSION_2 = {"slip_speed_floor", "steering_rate", "steering_lag", "aerodynamic_drag"}
_SINCE_VERSION_2 |= {*_SHARES}
#: Keys of version 2 that are no figures of the dynamics, and are written only when they are set.
_SCALES = {
    "steering_scale": "the logged angle, in rad, for a steering of 1",
    "throttle_scale": "the logged throttle for a throttle of 1",
    "brake_scale": "the logged brake for a throttle of -1",
}
_MEASURED = {"delay": "s", "grip_range": "factors on both grips", **_SCALES}
#: The longest `delay`, s.
MAX_DELAY = 1.0


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """A single-track car, in SI units. The defaults are the AutoRally's."""

    name: str = _AUTORALLY["name"]
    mass: Annotated[float, "kg"] = _AUTORALLY["mass"]
    yaw_inertia: Annotated[float, "kg m²"] = _AUTORALLY["yaw_inertia"]
    # From the centre of gravity to each axle, and to the ground.
    front_distance: Annotated[float, "m"] = _AUTORALLY["front_distance"]
    rear_distance: Annotated[float, "m"] = _AUTORALLY["rear_distance"]
    height: Annotated[float, "m"] = _AUTORALLY["height"]
    # The body. Its length is only drawn; half its width is the collision margin.
    length: Annotated[float, "m"] = _AUTORALLY["length"]
    width: Annotated[float, "m"] = _AUTORALLY["width"]
    front_wheel_radius: Annotated[float, "m"] = _AUTORALLY["front_wheel_radius"]
    rear_wheel_radius: Annotated[float, "m"] = _AUTORALLY["rear_wheel_radius"]
    # Of all that turns with the axle.
    front_wheel_inertia: Annotated[float, "kg m²"] = _AUTORALLY["front_wheel_inertia"]
    rear_wheel_inertia: Annotated[float, "kg m²"] = _AUTORALLY["rear_wheel_inertia"]
    # Pacejka's B, C and D. The two grips are the half-axes of the friction ellipse.
    front_tyre_stiffness: Annotated[float, ""] = _AUTORALLY["front_tyre_stiffness"]
    rear_tyre_stiffness: Annotated[float, ""] = _AUTORALLY["rear_tyre_stiffness"]
    tyre_shape: Annotated[float, ""] = _AUTORALLY["tyre_shape"]
    longitudinal_grip: Annotated[float, ""] = _AUTORALLY["longitudinal_grip"]
    lateral_grip: Annotated[float, ""] = _AUTORALLY["lateral_grip"]
    # Slip is divided by the wheel's rim speed, but by no less than this.
    slip_speed_floor: Annotated[float, "m/s"] = _AUTORALLY["slip_speed_floor"]
    # The front wheels stand at lock × steering + offset.
    steering_lock: Annotated[float, "rad"] = _AUTORALLY["steering_lock"]
    steering_offset: Annotated[float, "rad"] = _AUTORALLY["steering_offset"]
    # They turn no faster than the rate, and follow the command with this time constant.
    steering_rate: Annotated[float, "rad/s"] = _AUTORALLY["steering_rate"]
    steering_lag: Annotated[float, "s"] = _AUTORALLY["steering_lag"]
    # Each axle gets its share of torque × throttle − damping × its angular speed.
    drive_torque: Annotated[float, "N m"] = _AUTORALLY["drive_torque"]
    drive_damping: Annotated[float, "N m s/rad"] = _AUTORALLY["drive_damping"]
    brake_torque: Annotated[float, "N m"] = _AUTORALLY["brake_torque"]
    # The front axle's shares, from 0 to 1. The rear axle gets the rest.
    front_drive_share: Annotated[float, ""] = _AUTORALLY["front_drive_share"]
    front_brake_share: Annotated[float, ""] = _AUTORALLY["front_brake_share"]
    # Deceleration for each m/s.
    drag: Annotated[float, "1/s"] = _AUTORALLY["drag"]
    # Force for each (m/s)²: half the air's density × the drag coefficient × the frontal area.
    aerodynamic_drag: Annotated[float, "kg/m"] = _AUTORALLY["aerodynamic_drag"]
    #: The disturbance measured on this car, if any was; see `process_noise`.
    process_std: tuple[float, ...] | None = None
    #: The seconds from a command to its effect. The equations of motion do not read it.
    delay: float = 0.0
    #: The least and the greatest factor on both grips that the real car may have, if known.
    grip_range: tuple[float, float] | None = None
    #: What an action of 1 stands for on the real car, if its logs have commands in their own units.
    #: Without a `steering_scale`, a steering of 1 is an angle of `steering_lock`.
    steering_scale: float | None = None
    throttle_scale: float | None = None
    brake_scale: float | None = None

    def __post_init__(self) -> None:
        checks.instance("name", self.name, str)
        for key in UNITS:
            value, (low, high) = getattr(self, key), limits(key)
            if type(value) is float and low <= value <= high:
                continue  # A controller's `update` builds a car, and must be quick.
            if key == "steering_rate" and _is_unlimited(self.steering_rate):
                object.__setattr__(self, key, math.inf)
                continue
            if low > 0:
                checks.positive(key, getattr(self, key))
            checks.fields(self, checks.number, key, low=low, high=high)
        if max(self.longitudinal_grip, self.lateral_grip) >= self.tipping_grip:
            raise ValueError(
                f"height {self.height} m is too great for a grip of "
                f"{max(self.longitudinal_grip, self.lateral_grip)}: the car would lift an axle. "
                "Height × grip must stay below front_distance and rear_distance."
            )
        if self.process_std is not None:
            checks.array("process_std", self.process_std, (STATE_SIZE,))
            checks.fields(self, checks.numbers, "process_std", low=0)
        if type(self.delay) is not float or self.delay:
            checks.fields(self, checks.non_negative, "delay", high=MAX_DELAY)
        if self.grip_range is not None:
            checks.fields(self, _check_range, "grip_range")
        for key in _SCALES:
            if getattr(self, key) is not None:
                checks.fields(self, checks.positive, key)

    @property
    def wheelbase(self) -> float:
        """The distance between the axles, m."""
        return self.front_distance + self.rear_distance

    @property
    def steering_time(self) -> float:
        """The seconds from straight ahead to full lock at `steering_rate`; 0 if it is unlimited."""
        return self.steering_lock / self.steering_rate

    @property
    def tipping_grip(self) -> float:
        """The grip at which full acceleration or braking would lift an axle."""
        return min(self.front_distance, self.rear_distance) / max(self.height, SMALLEST)

    def process_noise(self) -> GaussianNoise:
        """Return the disturbance measured on this car, to pass as the env's `process_noise`."""
        if self.process_std is None:
            raise ValueError(
                f"vehicle {self.name!r} has no [process_noise] table; `racing fit` estimates one"
            )
        return GaussianNoise(self.process_std)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Vehicle":
        """Read a TOML or YAML file. Keys that it omits come from its `base`, or the AutoRally.

        A file of f1tenth_gym or CommonRoad is converted, and a warning lists what was assumed.
        """
        base, given = read_given(path)
        with naming(path):
            return replace(base, **given)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file, from which `from_file` returns an equal vehicle."""
        measured = {key: unit for key, unit in _MEASURED.items() if getattr(self, key)}
        is_basic = not measured and all(getattr(self, k) == _AUTORALLY[k] for k in _SINCE_VERSION_2)
        lines = [f"name = {storage.quote(self.name)}", ""]
        for key, unit in (UNITS | measured).items():
            if is_basic and key in _SINCE_VERSION_2:
                continue
            value = getattr(self, key)
            entry = f"{key} = {list(value) if isinstance(value, tuple) else value!r}"
            lines.append(f"{entry:32}  # {unit}" if unit else entry)
        if self.process_std is not None:
            lines += ["", f"[process_noise]  # standard deviations for a {REFERENCE_STEP} s step"]
            pairs = zip(State._fields, self.process_std, strict=True)
            lines += [f"{key} = {std!r}" for key, std in pairs]
        storage.write_lines(path, lines, 1 if is_basic else 2)


#: The unit of each of a vehicle's figures.
UNITS: dict[str, str] = {
    field.name: get_args(field.type)[1]
    for field in fields(Vehicle)
    if get_origin(field.type) is Annotated
}


@functools.cache
def limits(key: str) -> tuple[float, float]:
    """Return the least and the greatest value that one of a vehicle's figures may take."""
    high = 1 if key in _SHARES else _LIMITS.get(key, LARGEST)
    return -high if key == "steering_offset" else 0 if key in _MAY_BE_ZERO else SMALLEST, high


def load_vehicle(vehicle: str | os.PathLike[str] | Vehicle) -> Vehicle:
    """Return the vehicle for a preset's name, a file's path or a `Vehicle`."""
    if isinstance(vehicle, Vehicle):
        return vehicle
    if not isinstance(vehicle, str | os.PathLike):
        raise TypeError(f"vehicle must be a preset's name, a path or a Vehicle, got {vehicle!r}")
    if is_preset(vehicle):
        return _preset(checks.one_of("vehicle", vehicle, storage.PRESETS))
    return Vehicle.from_file(Path(vehicle).expanduser())


def is_preset(vehicle: str | os.PathLike[str]) -> bool:
    """Tell whether `vehicle` is meant as a preset's name, and not as a path."""
    path = Path(vehicle).expanduser()
    # A bare word that names no file is more likely a misspelt preset than a missing file.
    is_word = isinstance(vehicle, str) and vehicle == path.stem
    return (is_word and not (path.is_file() or path.is_fifo())) or vehicle in storage.PRESETS


def read_given(path: str | os.PathLike[str]) -> tuple[Vehicle, dict[str, Any]]:
    """Return a vehicle file's base, and the fields that the file itself sets."""
    path = Path(path)
    entries, assumed = storage.read_entries(path, [*UNITS, *_MEASURED])
    with naming(path):
        base, given = split_base({"name": "car" if path.is_fifo() else path.stem} | entries)
        if assumed:  # A converted car is complete, and rests on no preset.
            base, given = replace(base, **given), {}
    if assumed:
        checks.warn(f"{path}: {assumed}")
    return base, given


def split_base(entries: Mapping[str, Any]) -> tuple[Vehicle, dict[str, Any]]:
    """Return the base that a vehicle file's entries name, and the fields that they set."""
    _check_keys("key", entries, ["name", "base", *UNITS, *_MEASURED, "process_noise"])
    base, given = Vehicle(), dict(entries)
    if "base" in given:
        base = _preset(checks.one_of("base", given.pop("base"), storage.PRESETS))
    if "process_noise" in given:
        given["process_std"] = _read_noise(given.pop("process_noise"), base)
    return base, given


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put a vehicle file's path before any complaint about its content."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{Path(path)}: {error}") from None


@functools.cache
def _preset(name: str) -> Vehicle:
    return Vehicle.from_file(storage.PRESETS[name])


def _is_unlimited(rate: Any) -> bool:
    return rate is None or (isinstance(rate, float) and rate == math.inf)


def _check_range(name: str, value: Any) -> tuple[float, float]:
    low, high = checks.array(name, value, (2,)).astype(float).tolist()
    if not 0 < low <= high <= LARGEST:
        raise ValueError(f"{name} must be two positive factors, the lower first, got {value!r}")
    return low, high


def _check_keys(kind: str, keys: Collection[str], known: Collection[str]) -> None:
    for key in keys:
        checks.one_of(kind, key, known)


def _read_noise(table: Any, base: Vehicle) -> State:
    if not isinstance(table, dict):
        raise ValueError(f"process_noise must be a table with keys such as e_y, got {table!r}")
    if misplaced := [key for key in table if key in UNITS | _MEASURED]:
        raise ValueError(f"{misplaced[0]} must stand above the line [process_noise]")
    _check_keys("[process_noise] key", table, State._fields)
    given = {k: checks.non_negative(f"process_noise.{k}", v, LARGEST) for k, v in table.items()}
    return State(*(base.process_std or PROCESS_STD))._replace(**given)
