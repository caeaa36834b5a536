"""What a lap's record says of obstacles and other cars."""

import math
from typing import Any

import numpy as np

from racing_env.compiler.ir.functions import wrap_signed
from racing_env.envs.single import RaceTrackEnv
from racing_env.traffic import Rectangles

#: On the inside of a corner, s runs up to this many times as fast as the ground. Bodies whose s
#: is further apart than that are on another stretch, such as the other level of a crossing.
_STRETCH = 5


class TrafficLog:
    """Follows one episode of `env`, which has just been reset."""

    def __init__(self, env: RaceTrackEnv) -> None:
        self._env = env
        self._gap = least_gap(env.rectangles(), env.scenario.track.length)
        self._first_overtake: float | None = None

    def add(self, info: dict[str, Any]) -> None:
        """Note the step that the env has just made."""
        self._gap = least_gap(self._env.rectangles(), self._env.scenario.track.length, self._gap)
        if self._first_overtake is None and info["overtakes"] > 0:
            self._first_overtake = round(info["time"], 9)

    def measures(self, end: dict[str, Any]) -> dict[str, Any]:
        """Return the record's fields, given the last step's info."""
        gap = 0.0 if end["contact"] else self._gap
        return {
            "contact": end["contact"],
            "overtakes": end["overtakes"],
            "first_overtake": self._first_overtake,
            "traffic_clearance": gap if math.isfinite(gap) else None,
        }


def least_gap(bodies: Rectangles, lap_length: float, known: float = math.inf) -> float:
    """Return the distance from the first rectangle to the nearest other, or `known` if it is less.

    The rectangles must not overlap.
    """
    places, radii = bodies.pose[:, :2] @ [1, 1j], np.hypot(bodies.length, bodies.width) / 2
    apart, reach = np.abs(places - places[0]), radii + radii[0]
    along = np.abs(wrap_signed(bodies.state[:, -1] - bodies.state[0, -1], lap_length))
    near = bodies.present & (apart - reach < known) & (along <= _STRETCH * np.maximum(apart, reach))
    near[0] = False
    if not near.any():
        return known
    corners = bodies.corners @ [1, 1j]
    own, others = corners[:1], corners[near]
    return min(known, _corner_to_side(own, others), _corner_to_side(others, own))


def _corner_to_side(first: np.ndarray, second: np.ndarray) -> float:
    """Return the least distance from a corner of `first` (n, 4) to a side of `second`, pairwise."""
    sides = (np.roll(second, -1, axis=1) - second)[:, np.newaxis]
    offsets = first[..., np.newaxis] - second[:, np.newaxis]
    return float(np.abs(offsets - sides * (offsets / sides).real.clip(0, 1)).min())
