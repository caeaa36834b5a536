"""Which of a vehicle's figures a fit may move, and how far."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from racing_env.fitting.rollout import TICKS
from racing_env.fitting.windows import V_X, Windows
from racing_env.vehicle import Vehicle
from racing_env.vehicle.noise import REFERENCE_STEP
from racing_env.vehicle.parameters import LARGEST, limits

#: The figures that are fitted, and how far each is expected to lie from the starting vehicle's:
#: as a natural logarithm of the ratio, or for those in `_ADDED` as a difference.
SPREADS = {
    "front_tyre_stiffness": 1.0,
    "rear_tyre_stiffness": 1.0,
    "tyre_shape": 0.3,
    "longitudinal_grip": 0.5,
    "lateral_grip": 0.5,
    "steering_lock": 0.5,
    "steering_offset": 0.05,
    "steering_rate": 1.0,  # for its inverse, in units of that of the log's quick steering
    "steering_lag": 0.15,  # for the mean delay that it causes
    "drive_torque": 1.0,
    "drive_damping": 1.0,
    "brake_torque": 1.0,
    "front_drive_share": 0.35,
    "front_brake_share": 0.35,
    "drag": 2.0,  # m/s² at the log's top speed
    "aerodynamic_drag": 2.0,  # likewise
    "yaw_inertia": 0.5,
    "front_wheel_radius": 0.1,
    "rear_wheel_radius": 0.1,
    "front_wheel_inertia": 1.0,
    "rear_wheel_inertia": 1.0,
}
#: These leave the starting vehicle's value only if the logs call for it.
OPTIONAL = (
    "steering_rate",
    "steering_lag",
    "front_drive_share",
    "front_brake_share",
    "aerodynamic_drag",
)
_ADDED = ("steering_offset", "drag", "delay", *OPTIONAL)
#: No figure moves further than this many spreads.
REACH = 3.0
#: The longest delay that is sought, s.
MOST_DELAY = 0.5
#: In spreads. The tyre curve is good to 1e-6, which rules out SciPy's far smaller default.
DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class Space:
    """The vehicles around `start`, as points whose coordinates count spreads."""

    start: Vehicle
    spreads: Mapping[str, float]

    @classmethod
    def around(cls, start: Vehicle, windows: Windows, keys: Collection[str]) -> "Space":
        """Return the space of those of `keys` that can move. They may include "delay"."""
        speed = float(np.quantile(windows.states[0, V_X], 0.95))
        steering = start.steering_lock * windows.commands[:, 0]
        quick = np.quantile(np.abs(steering[TICKS:] - steering[:-TICKS]), 0.95) / REFERENCE_STEP
        spreads = SPREADS | {"delay": MOST_DELAY / REACH}
        spreads["steering_rate"] *= 2 / max(float(quick), 0.01)
        spreads["drag"] /= speed
        spreads["aerodynamic_drag"] *= start.mass / speed**2
        # A drive without damping, or without a brake, is a kind of car and not a first guess.
        free = (key for key in spreads if key in _ADDED or getattr(start, key) > 0)
        return cls(start, {key: spreads[key] for key in free if key in keys})

    @property
    def keys(self) -> list[str]:
        return list(self.spreads)

    def fixing(self, **figures: Any) -> "Space":
        """Return the space in which these figures have these values and stay there."""
        spreads = {key: x for key, x in self.spreads.items() if key not in figures}
        return Space(replace(self.start, **figures), spreads)

    def vehicle(self, point: np.ndarray) -> Vehicle:
        figures: dict[str, Any] = {}
        for (key, spread), x in zip(self.spreads.items(), point.tolist(), strict=True):
            value = _from_scale(key, _to_scale(key, getattr(self.start, key)) + x * spread)
            low, high = self._limits(key)
            figures[key] = min(max(value, low), high)
        return replace(self.start, **figures)

    def rounded(self, car: Vehicle) -> Vehicle:
        """Return `car` with four digits, which is more than any log supports."""
        figures: dict[str, Any] = {
            key: float(format(getattr(car, key), ".4f" if "share" in key else ".4g"))
            for key in self.spreads
        }
        return replace(car, **figures)

    def point(self, car: Vehicle) -> np.ndarray:
        """Return the coordinates of `car`, whose other figures are taken to be the start's."""
        return np.array([self._coordinate(key, getattr(car, key)) for key in self.spreads])

    def bounds(self) -> np.ndarray:
        """Return the least and the greatest coordinates (2, keys), with room for differences."""
        ends = [sorted(self._coordinate(key, x) for x in self._limits(key)) for key in self.spreads]
        bounds = np.clip(np.reshape(ends, (-1, 2)), -REACH, REACH).T
        return bounds - [[0], [5 * DIFFERENCE_STEP]]

    def at_limit(self, car: Vehicle) -> tuple[str, ...]:
        """Return the figures at a bound, but for those where that is a fair answer."""
        ends = zip(self.spreads, self.point(car), self.bounds()[1], strict=True)
        return tuple(
            key
            for key, x, high in ends
            if (x > high - 0.02 and "share" not in key)
            or (x < 0.02 - REACH and key != "drive_damping" and key not in OPTIONAL)
        )

    def _coordinate(self, key: str, value: float) -> float:
        change = _to_scale(key, value) - _to_scale(key, getattr(self.start, key))
        return change / self.spreads[key]

    def _limits(self, key: str) -> tuple[float, float]:
        if key == "delay":
            return 0, MOST_DELAY
        low, high = limits(key)
        if key.endswith("grip"):
            high = 0.999 * self.start.tipping_grip
        return low, math.inf if key == "steering_rate" else high


def _to_scale(key: str, value: float) -> float:
    """Return a figure on the scale where its effect is about linear."""
    if key == "steering_rate":
        return 1 / value
    if key == "steering_lag":
        return REFERENCE_STEP / math.expm1(min(REFERENCE_STEP / value, 50)) if value else 0
    return value if key in _ADDED else math.log(value) if value else -math.inf


def _from_scale(key: str, x: float) -> float:
    if key == "steering_rate":
        return 1 / x if x > 1 / LARGEST else math.inf
    if key == "steering_lag":
        return REFERENCE_STEP / math.log1p(REFERENCE_STEP / x) if x > 1e-9 else 0.0
    return x if key in _ADDED else math.exp(x)
