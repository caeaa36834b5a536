import pytest

from racing_env.render import player
from racing_env.render.toolkit import load_pygame


class Clock:
    """Stands in for the `time` module. It passes only in `sleep`, and runs a script as it does."""

    def __init__(self):
        self.now, self.script = 0.0, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += max(seconds, 1e-9)
        assert self.now < 600, "the window waits for ever"
        while self.script and self.script[0][0] <= self.now:
            self.script.pop(0)[1]()


@pytest.fixture
def clock(monkeypatch):
    """Windows without a display or a wait. `clock.script` holds pairs of a time and a function."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pygame, fake = load_pygame(), Clock()
    pygame.display.init()
    pygame.event.clear()
    monkeypatch.setattr(player, "time", fake)
    return fake
