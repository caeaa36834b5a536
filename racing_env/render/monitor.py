"""The window of `render_mode="human"`."""

import logging

from racing_env.render.player import Player
from racing_env.render.view import View
from racing_env.render.window import NoDisplayError


class Monitor:
    """Opens at the first frame. With no display, or once the user closes it, the env runs on."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._player: Player | None = None
        self._tried = False

    def present(self) -> None:
        """Show a new step, in real time."""
        if player := self._open():
            player.present()

    def redraw(self) -> None:
        """Show the same step again, at once, so that a call of `render` does not slow the race."""
        if player := self._open():
            player.refresh(0)

    def close(self) -> None:
        if self._player:
            self._player.close()
        self._player, self._tried = None, False

    def __reduce__(self) -> tuple[type, tuple[View]]:
        return Monitor, (self._view,)  # A copy opens a window of its own.

    def _open(self) -> Player | None:
        if not self._tried:
            try:
                self._player = Player(self._view)
            except NoDisplayError as error:
                # Not an error, as Gymnasium's checker opens every render mode, on servers too.
                logging.getLogger("racing_env").warning(
                    'Nothing is shown: %s. render_mode="rgb_array" needs none.', error
                )
            self._tried = True
        return self._player
