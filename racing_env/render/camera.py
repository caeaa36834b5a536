"""From metres to pixels. The world's y axis always points up the screen."""

import math
from typing import Any, NamedTuple

import numpy as np

from racing_env.render.car import Car
from racing_env.track import Track

LAG = 0.35  # s for the follow camera to catch up; it hides the jolts of the disturbance


def on_track(track: Track, s: Any, e_y: Any = 0.0) -> Any:
    """Return places in the road frame as complex numbers of metres, x + iy."""
    x, y, _ = track.to_world(s, e_y)
    return x + 1j * y


class Projection(NamedTuple):
    """Shows the place `target` at the pixel `centre`, with `scale` pixels a metre."""

    target: complex
    centre: complex
    scale: float

    @classmethod
    def fitting(cls, places: np.ndarray, centre: complex, size: complex) -> "Projection":
        """Return the largest view of all `places` in a box of pixels."""
        low = complex(places.real.min(), places.imag.min())
        extent = complex(places.real.max(), places.imag.max()) - low
        return cls(low + extent / 2, centre, min(size.real / extent.real, size.imag / extent.imag))

    def __call__(self, places: Any) -> Any:
        return self.centre + self.scale * np.conj(places - self.target)


class FollowCamera:
    """Keeps a car in sight, and more of the road ahead of it than behind."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._target, self._time = 0j, math.inf

    def aim(self, car: Car, time: float, span: float) -> complex:
        """Return the place to look at, at race time `time`, in a view `span` metres across."""
        state = car.state
        reach = min(0.45 * span, self._track.length / 4)
        road = on_track(self._track, state.s + np.linspace(0, reach, 8))
        wanted = car.place + road.mean() - road[0] + LAG * state.v_x * np.exp(1j * car.yaw) / 2
        # Easing by race time, not by frame, gives the same picture when a frame is drawn again.
        kept = math.exp((self._time - time) / LAG) if time >= self._time and time > 0 else 0
        offset = wanted + kept * (self._target - wanted) - car.place
        self._target = car.place + offset * min(1, 0.25 * span / max(abs(offset), 1e-9))
        self._time = time
        return self._target
