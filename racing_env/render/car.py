"""What is remembered of a car, in order to draw it. This is all that a step pays for rendering."""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.render import theme
from racing_env.render.overlay import Overlay
from racing_env.traffic import Rectangles
from racing_env.vehicle.state import State

#: A race of any length takes the same memory.
TRAIL_STEPS, MAX_MARKS = 1000, 200


class Truth(Protocol):
    """What an env knows of its race beyond a car's observation and info."""

    @property
    def scenario(self) -> Scenario: ...

    def rectangles(self) -> Rectangles: ...

    def true_grip(self, s: np.ndarray) -> np.ndarray: ...


class Car:
    """One car's episode so far. Places are complex numbers of metres, x + iy.

    Attributes:
        label, colour: how the car is told from others.
        overlay: an `Overlay`, or a function that returns one and is called only for a frame, and at
            most once a step.
        marks: where each collision began.
        truth: where a frame reads the true traffic and grip; None in a race with neither.
    """

    def __init__(self) -> None:
        self.label, self.colour = "", theme.CARS[0]
        self.overlay: Overlay | Callable[[], Overlay | None] | None = None
        self.marks: deque[complex] = deque(maxlen=MAX_MARKS)
        self.truth: Truth | None = None
        self._places = np.zeros(TRAIL_STEPS, complex)
        self._speeds = np.zeros(TRAIL_STEPS)
        self._count = 0
        self._source: object = None  # what gave `_overlay` in this step
        self._overlay: Overlay | None = None

    def watch(self, env: Truth) -> None:
        """Have frames show the true traffic and grip of `env`. A step pays nothing for that."""
        self.truth = env if env.scenario.has_traffic or env.scenario.grip else None

    def record(self, observation: np.ndarray, info: dict[str, Any], action: np.ndarray) -> None:
        """Note a step and the action in effect during it, or a reset if `info`'s time is zero."""
        # The caller's arrays go on to the user, who may change them.
        self.observation, self.info, self.action = observation.copy(), info.copy(), action
        self._state = info["state"].tolist()
        x, y, self.yaw = info["pose"].tolist()
        self.place, self.speed = complex(x, y), abs(complex(self._state[0], self._state[1]))
        if info["time"] == 0:
            self._count, self.action = 0, np.zeros_like(action)
            self.marks.clear()
        elif info["collisions"] > self._collisions:
            self.marks.append(self.place)
        self._collisions: int = info["collisions"]
        slot = self._count % TRAIL_STEPS
        self._places[slot], self._speeds[slot] = self.place, self.speed
        self._count += 1
        self._source = self._overlay = None

    @property
    def started(self) -> bool:
        return self._count > 0

    @property
    def state(self) -> State:
        return State(*self._state)

    def trail(self, steps: int = TRAIL_STEPS) -> tuple[np.ndarray, np.ndarray]:
        """Return the latest places and the speeds there, oldest first."""
        slots = np.arange(max(self._count - steps, 0), self._count) % TRAIL_STEPS
        return self._places[slots], self._speeds[slots]

    def current_overlay(self) -> Overlay | None:
        """Return the overlay, except at the start, where it would be the last episode's."""
        if self.info["time"] == 0:
            return None
        if self.overlay is not self._source:
            overlay = self.overlay() if callable(self.overlay) else self.overlay
            if not isinstance(overlay, Overlay | None):
                raise TypeError(f"overlay must be an Overlay, got {type(overlay).__name__}")
            self._source, self._overlay = self.overlay, overlay
        return self._overlay
