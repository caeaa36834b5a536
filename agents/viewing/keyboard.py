"""A person at the wheel."""

from contextlib import closing
from typing import Any

import numpy as np

from agents.viewing.loop import interruption, open_player
from agents.viewing.race import Race
from racing_env import checks
from racing_env.render.player import Player

#: Each key's push on the steering and the throttle.
PUSHES = {"left": (1, 0), "right": (-1, 0), "up": (0, 1), "down": (0, -1)}
PUSHES |= dict(zip("adws", PUSHES.values(), strict=True))
#: The most that steering and throttle change in a step, so that a tap is a small correction.
RATES = np.array([0.2, 0.25])
#: Any harder, and the rear wheels lock.
BRAKE = 0.5

START_HINT = "Press an arrow key or W, A, S, D to start"
RACE_HINT = "Arrows: drive    R: restart    Space: pause    C: camera    Esc: close"
END_HINT = "R: race again    Esc: close"


class Keyboard:
    """An agent that ramps its controls towards what the keys in `held` ask for."""

    def __init__(self, throttle: float) -> None:
        self._throttle = checks.positive("throttle", throttle, high=1)
        self.held: set[str] = set()
        self._action = np.zeros(2)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        if np.any(episode_start):
            self._action = np.zeros(2)
        pushes = {PUSHES[key] for key in self.held if key in PUSHES}
        steering, pedal = np.sum([(0, 0), *pushes], axis=0)
        wanted = np.array([steering, pedal * (self._throttle if pedal > 0 else BRAKE)])
        self._action += np.clip(wanted - self._action, -RATES, RATES)
        return self._action.astype(np.float32), state


def play(race: Race, keyboard: Keyboard, speed: float = 1.0) -> bool:
    """Race again and again until the window is closed. Return False after Ctrl-C."""
    with closing(open_player(race, speed)) as player, interruption(player) as stop:
        player.hint = RACE_HINT
        while _wait_for(player, set(PUSHES), START_HINT):
            player.paused = False
            if not _race(race, player, keyboard) and not _wait_for(player, {"r"}, END_HINT):
                break
            race.start()
    return not stop.is_set()


def _race(race: Race, player: Player, keyboard: Keyboard) -> bool:
    """Drive to the end, and return whether the driver asked to start again before that."""
    pressed: list[str] = []
    while not (race.over or player.closed):
        # A tap may begin and end between two steps.
        keyboard.held = player.window.held | set(pressed)
        race.step()
        pressed = player.present(resume_on="r")
        if "r" in pressed and not player.closed:
            return True
    return False


def _wait_for(player: Player, keys: set[str], hint: str) -> bool:
    """Show `hint` until one of `keys` is pressed. Return False if the window is closed first."""
    while not player.closed:
        if keys.intersection(player.refresh(hint=hint)):
            break
    return not player.closed
