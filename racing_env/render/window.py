"""A window on the desktop, and the keys pressed in it."""

import os
import weakref
from typing import Any

import numpy as np

from racing_env.render.toolkit import load_pygame

#: Stands among the keys for a request to close the window.
CLOSE = "close"
_INVISIBLE_DRIVERS = ("offscreen", "dummy", "evdev")
_windows: "weakref.WeakSet[Window]" = weakref.WeakSet()


class NoDisplayError(OSError):
    """There is nowhere to show a window."""


class Window:
    """One of any number of windows. Closing it leaves the others, and pygame, running.

    Attributes:
        held: the names of the keys that are down.
    """

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        self._pygame = _start_display()
        self._window = self._pygame.Window(title, size, resizable=True)
        self._pressed: list[str] = []
        self.held: set[str] = set()
        _windows.add(self)

    @property
    def size(self) -> tuple[int, int]:
        return self._window.size

    def show(self, frame: np.ndarray) -> None:
        """Show a picture (height, width, 3), in the middle if the window is of another size."""
        picture = self._pygame.image.frombuffer(frame, frame.shape[1::-1], "RGB")
        surface = self._window.get_surface()
        if surface.size != picture.size:
            surface.fill("black")
        surface.blit(picture, picture.get_rect(center=surface.get_rect().center))
        self._window.flip()

    def keys(self) -> list[str]:
        """Return the names of the keys that were pressed since the last call."""
        # pygame has one queue for all windows, so whichever reads it delivers to the others.
        for event in self._pygame.event.get():
            source = getattr(event, "window", None)
            for window in _windows:
                if source is None or source is window._window:
                    window._receive(event)
        pressed, self._pressed = self._pressed, []
        return pressed

    def close(self) -> None:
        if self in _windows:
            _windows.discard(self)
            self._window.destroy()

    def _receive(self, event: Any) -> None:
        pygame = self._pygame
        if event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
            self._pressed.append(CLOSE)
        elif event.type == pygame.KEYDOWN:
            self._pressed.append(pygame.key.name(event.key))
            self.held.add(self._pressed[-1])
        elif event.type == pygame.KEYUP:
            self.held.discard(pygame.key.name(event.key))


def _start_display() -> Any:
    pygame = load_pygame()
    # SDL would turn SIGTERM into an event, and the process would live on.
    os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")
    try:
        pygame.display.init()
    except pygame.error as error:
        raise NoDisplayError(f"there is no display to open a window on ({error})") from None
    # Finding no display, SDL falls back in silence on a driver that shows nothing.
    if pygame.display.get_driver() in _INVISIBLE_DRIVERS and not os.environ.get("SDL_VIDEODRIVER"):
        raise NoDisplayError("there is no display to open a window on")
    return pygame
