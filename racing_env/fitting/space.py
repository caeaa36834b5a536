"""Which of a vehicle's figures a fit may move, and how far."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from racing_env.vehicle import Vehicle
from racing_env.vehicle.parameters import limits

#: The figures that are fitted, and how far each is expected to lie from the starting vehicle's:
#: as a natural logarithm of the ratio, or for those in `_ADDED` in the figure's own unit.
SPREADS = {
    "front_tyre_stiffness": 1.0,
    "rear_tyre_stiffness": 1.0,
    "tyre_shape": 0.3,
    "longitudinal_grip": 0.5,
    "lateral_grip": 0.5,
    "steering_lock": 0.5,
    "steering_offset": 0.05,
    "drive_torque": 1.0,
    "drive_damping": 1.0,
    "brake_torque": 1.0,
    "drag": 0.2,
    "yaw_inertia": 0.5,
    "front_wheel_radius": 0.1,
    "rear_wheel_radius": 0.1,
    "front_wheel_inertia": 1.0,
    "rear_wheel_inertia": 1.0,
}
_ADDED = ("steering_offset", "drag")
#: No figure moves further than this many spreads.
REACH = 3.0
#: In spreads. The tyre curve is good to 1e-6, which rules out SciPy's far smaller default.
DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class Space:
    """The vehicles around `start`, as points whose coordinates count spreads."""

    start: Vehicle
    keys: tuple[str, ...]

    @classmethod
    def around(cls, start: Vehicle, keep: Collection[str]) -> "Space":
        # A drive without damping, or without a brake, is a kind of car and not a first guess.
        free = (key for key in SPREADS if key in _ADDED or getattr(start, key) > 0)
        return cls(start, tuple(key for key in free if key not in keep))

    def vehicle(self, point: np.ndarray) -> Vehicle:
        figures: dict[str, Any] = {}
        for key, x in zip(self.keys, point.tolist(), strict=True):
            first, change = getattr(self.start, key), x * SPREADS[key]
            value = first + change if key in _ADDED else first * math.exp(change)
            figures[key] = float(np.clip(value, *self._limits(key)))
        return replace(self.start, **figures)

    def bounds(self) -> np.ndarray:
        """Return the least and the greatest coordinates (2, keys), with room for differences."""
        bounds = []
        for key in self.keys:
            first, ends = getattr(self.start, key), np.array(self._limits(key))
            with np.errstate(divide="ignore"):
                changes = ends - first if key in _ADDED else np.log(ends / first)
            bounds.append(changes / SPREADS[key])
        return np.clip(np.reshape(bounds, (-1, 2)), -REACH, REACH).T - [[0], [5 * DIFFERENCE_STEP]]

    def is_at_limit(self, point: np.ndarray) -> np.ndarray:
        """Mark the coordinates at a bound, other than a drag of zero, which is a fair answer."""
        return (point > self.bounds()[1] - 0.02) | (point < -REACH + 0.02)

    def _limits(self, key: str) -> tuple[float, float]:
        low, high = limits(key)
        return low, 0.999 * self.start.tipping_grip if key.endswith("grip") else high
