"""A view in a window, in real time, with the keys that control it."""

import time

import numpy as np

from racing_env.render.view import CAMERAS, MAX_SIDE, MAX_ZOOM, MIN_SIDE, MIN_ZOOM, View
from racing_env.render.window import CLOSE, Window
from racing_env.support import checks

KEYS = "Space: pause    N: step    C: camera    +/−: zoom    Tab: car    Esc: close"
HINT_TIME = 4.0  # s for which the keys are shown
IDLE = 1 / 30  # s between looks at the keyboard while waiting
_ZOOMS = {"+": 1.25, "=": 1.25, "[+]": 1.25, "-": 0.8, "[-]": 0.8}


class Player:
    """Paces a race: call `present` after each step.

    Args:
        view: what to show.
        speed: a multiple of real time.

    Attributes:
        closed: whether the window has been closed, or is about to be. Then nothing waits.
        paused: whether `present` waits for a key.
        fits_window: whether the view's size follows the window's.
    """

    def __init__(self, view: View, speed: float = 1.0) -> None:
        self.view = view
        self._period = view.scenario.dt / checks.number("speed", speed, 0.01, 1000)
        self.window = Window(f"racing-env: {view.scenario.track.name}", view.size)
        self.closed = self.paused = False
        self.fits_window, self._window_size = True, self.window.size
        self._due = time.monotonic()
        self.announce(KEYS)

    def announce(self, hint: str) -> None:
        """Show a line of text for a few seconds, and in every pause."""
        self._hint, self._hint_end = hint, time.monotonic() + HINT_TIME

    def present(self, resume_on: str = "n") -> list[str]:
        """Show the view for one step's time, or while paused, and return the keys pressed.

        The key `resume_on` ends a pause for one step, as N does.
        """
        # A frame that is late is not made up for, which would look like a lurch.
        self._due = max(self._due + self._period, time.monotonic())
        keys = self.refresh(self._due - time.monotonic())
        while self.paused and not (self.closed or "n" in keys or resume_on in keys):
            keys = self.refresh()
        return keys

    def hold(self, seconds: float) -> None:
        """Keep the last frame up for a while."""
        end = time.monotonic() + seconds
        while not self.closed and (self.paused or time.monotonic() < end):
            self.refresh()

    def refresh(self, seconds: float = IDLE, hint: str | None = None) -> list[str]:
        """Draw, let the rest of `seconds` pass, and obey and return the keys pressed."""
        until = time.monotonic() + seconds
        if self.closed:
            return []
        if self.fits_window and self.window.size != self._window_size:
            self._window_size = self.window.size
            self.view.size = tuple(np.clip(self._window_size, MIN_SIDE, MAX_SIDE))
        if hint is None:
            hint = self._hint if self.paused or time.monotonic() < self._hint_end else ""
        self.window.show(self.view.frame(hint))
        keys: list[str] = []
        while True:
            time.sleep(min(max(until - time.monotonic(), 0), IDLE))
            keys += self.window.keys()
            if self.closed or CLOSE in keys or time.monotonic() >= until:
                break
        for key in keys:
            self._obey(key)
        return keys

    def close(self) -> None:
        self.closed = True
        self.window.close()

    def _obey(self, key: str) -> None:
        view = self.view
        if key in (CLOSE, "escape"):
            self.close()
        elif key in ("space", "n"):
            self.paused = key == "n" or not self.paused
        elif key == "c":
            view.camera = CAMERAS[CAMERAS.index(view.camera) - 1]
        elif key == "tab":
            view.focus = view.cars[(view.cars.index(view.focus) + 1) % len(view.cars)]
        elif key in _ZOOMS:
            view.zoom = min(max(view.zoom * _ZOOMS[key], MIN_ZOOM), MAX_ZOOM)
