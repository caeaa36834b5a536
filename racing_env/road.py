"""A track as look-up tables, the form in which model code reads it."""

import functools
import math

import numpy as np

from racing_env.codegen.functions import Component, Table, Vector, wrap, wrap_signed
from racing_env.state import State
from racing_env.track import Track

CELL = 0.02  # m; longer on a track that would need more than MAX_CELLS
MAX_CELLS = 200_000


class Road:
    """Curvature, widths and the centreline's pose as functions of s, for any real s."""

    def __init__(self, track: Track) -> None:
        self.length = track.length
        cells = min(math.ceil(self.length / CELL), MAX_CELLS)
        middles = (np.arange(cells) + 0.5) * (self.length / cells)
        self.curvature = Table(track.curvature(middles), self.length)
        self.width_left = Table(track.width_left(middles), self.length)
        self.width_right = Table(track.width_right(middles), self.length)
        self._anchors = [Table(v, self.length) for v in (middles, *track.to_world(middles))]

    def wrapped(self, state: Vector) -> State:
        """Return `state` with `s` in [0, length) and `e_psi` in [−π, π]."""
        x = State(*state)
        return x._replace(e_psi=wrap_signed(x.e_psi), s=wrap(x.s, self.length))

    def overshoot(self, x: State, margin: float = 0.0) -> tuple[Component, Component]:
        """Return how far the car is past the lines `margin` inside the left and right edges."""
        return x.e_y - (self.width_left(x.s) - margin), -x.e_y - (self.width_right(x.s) - margin)

    def pose(self, state: State) -> tuple[Component, Component, Component]:
        """Return (x, y, yaw), following the centreline's arc from the middle of the cell."""
        middle, x, y, heading = (table(state.s) for table in self._anchors)
        ahead = wrap_signed(state.s - middle, self.length)
        turn = self.curvature(state.s) * ahead
        return (
            x + ahead * np.cos(heading + turn / 2) - state.e_y * np.sin(heading + turn),
            y + ahead * np.sin(heading + turn / 2) + state.e_y * np.cos(heading + turn),
            wrap_signed(heading + turn + state.e_psi),
        )


@functools.lru_cache(maxsize=8)
def road_of(track: Track) -> Road:
    """Return the track's tables, which envs and agents share."""
    return Road(track)
