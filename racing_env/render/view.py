"""What an env shows, and how."""

from typing import TYPE_CHECKING

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.render.car import Car
from racing_env.render.toolkit import load_pygame
from racing_env.support import checks

if TYPE_CHECKING:
    from racing_env.render.renderer import Renderer

CAMERAS = ("follow", "track")
DEFAULT_SIZE = (960, 540)
MIN_SIDE, MAX_SIDE = 64, 4096
MIN_ZOOM, MAX_ZOOM = 0.125, 4.0


class View:
    """The picture of a race, found at `env.unwrapped.view`. Attributes may change at any time.

    Attributes:
        camera: "follow", or "track" for the whole of it.
        size: width and height, px.
        zoom: of the follow camera, from 1/8 to 4.
        car: the env's own car; set its `label`, `colour` and `overlay`.
        ghosts: the cars of other envs on the same track.
        focus: the car to follow, whose overlay and read-outs are shown.
    """

    def __init__(
        self, scenario: Scenario, camera: str = "follow", size: tuple[int, int] = DEFAULT_SIZE
    ) -> None:
        self.scenario, self.camera, self.size, self.zoom = scenario, camera, size, 1.0
        self.car = self.focus = Car()
        self.ghosts: list[Car] = []
        self._renderer: Renderer | None = None
        self._drawn = scenario
        self._check()

    @property
    def cars(self) -> list[Car]:
        return [self.car, *self.ghosts]

    def frame(self, hint: str = "") -> np.ndarray:
        """Return a new picture, uint8 (height, width, 3), perhaps with a line of text on it."""
        self._check()
        if not all(car.started for car in (*self.cars, self.focus)):
            raise ValueError("a car is drawn only if its env has a render_mode and has been reset")
        if self._drawn is not self.scenario:
            self._renderer, self._drawn = None, self.scenario
        if self._renderer is None or self._renderer.size != self.size:
            load_pygame()
            from racing_env.render.renderer import Renderer  # Numba is slow to import.

            self._renderer = Renderer(self.scenario, self.size)
        return self._renderer.draw(self.cars, self.focus, self.camera, self.zoom, hint)

    def _check(self) -> None:
        checks.one_of("camera", self.camera, CAMERAS)
        checks.number("zoom", self.zoom, MIN_ZOOM, MAX_ZOOM)
        for car in self.cars:
            checks.instance("a car's label", checks.instance("a ghost", car, Car).label, str)
            channels = checks.array("a car's colour", car.colour, (3,)).tolist()
            red, green, blue = (checks.integer("a car's colour", part, 0, 255) for part in channels)
            car.colour = red, green, blue
        self.size = checked_size(self.size)


def checked_size(size: tuple[int, int]) -> tuple[int, int]:
    """Return a picture's width and height, if they are within the limits."""
    if np.shape(size) != (2,):
        raise ValueError(f"the picture's size must be (width, height), got {size!r}")
    width, height = (
        checks.integer(f"the picture's {name}", side, MIN_SIDE, MAX_SIDE)
        for name, side in zip(("width", "height"), size, strict=True)
    )
    return width, height
