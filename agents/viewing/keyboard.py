"""A person at the wheel."""

from contextlib import closing

import numpy as np

from agents.following.reactive import ReactiveAgent
from agents.viewing.ghost_race import GhostRace
from agents.viewing.loop import interruption, open_player
from racing_env.render.player import Player
from racing_env.support import checks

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


class Keyboard(ReactiveAgent):
    """An agent whose action is wherever the keys have moved the controls."""

    _has_warned = True  # The person sees grip and traffic in the picture.

    def __init__(self, throttle: float) -> None:
        self._throttle = checks.positive("throttle", throttle, high=1)
        self.reset()

    def reset(self) -> None:
        """Centre the controls."""
        self._controls = np.zeros(2)

    def hold(self, keys: set[str]) -> None:
        """Move the controls for one step towards what these keys ask for."""
        pushes = {PUSHES[key] for key in keys if key in PUSHES}
        steering, pedal = np.sum([(0, 0), *pushes], axis=0)
        wanted = np.array([steering, pedal * (self._throttle if pedal > 0 else BRAKE)])
        self._controls += np.clip(wanted - self._controls, -RATES, RATES)

    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        return np.tile(self._controls, (len(observations), 1))


def play(race: GhostRace, keyboard: Keyboard, speed: float = 1.0) -> bool:
    """Race again and again until the window is closed. Return False after Ctrl-C."""
    with closing(open_player(race, speed)) as player, interruption(player) as stop:
        while _wait_for(player, set(PUSHES), START_HINT):
            player.paused = False
            if not _race(race, player, keyboard) and not _wait_for(player, {"r"}, END_HINT):
                break
            race.start()
            keyboard.reset()
    return not stop.is_set()


def _race(race: GhostRace, player: Player, keyboard: Keyboard) -> bool:
    """Drive to the end, and return whether the driver asked to start again before that."""
    pressed: list[str] = []
    player.announce(RACE_HINT)
    while not (race.over or player.closed):
        # A tap may begin and end between two steps.
        keyboard.hold(player.window.held | set(pressed))
        race.step()
        if race.entrants[0].over:
            player.announce(END_HINT)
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
