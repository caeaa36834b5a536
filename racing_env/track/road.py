"""A track as look-up tables, the form in which model code reads it."""

import functools
import math
from collections.abc import Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from racing_env.compiler.ir.functions import Component, Table, Vector, cos_sin, wrap, wrap_signed
from racing_env.support.concurrency import cached_property
from racing_env.track import Track
from racing_env.vehicle.state import State

CELL = 0.02  # m; longer on a track that would need more than MAX_CELLS
MAX_CELLS = 200_000
#: A road's tables. The first three are all that the dynamics and the edges need.
TABLES = ("curvature", "width_left", "width_right", "middle", "x", "y", "heading")


class Road:
    """Curvature, widths and the centreline's pose as functions of s, for any real s."""

    def __init__(self, track: Track) -> None:
        self.length = track.length
        cells = min(math.ceil(self.length / CELL), MAX_CELLS)
        middles = (np.arange(cells) + 0.5) * (self.length / cells)
        self.curvature = Table(track.curvature(middles), self.length)
        self.width_left = Table(track.width_left(middles), self.length)
        self.width_right = Table(track.width_right(middles), self.length)
        self.middle, self.x, self.y, self.heading = (
            Table(values, self.length) for values in (middles, *track.to_world(middles))
        )

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Road":
        """Return a road that reads what `values` returned, in whatever form that has now."""
        road = cls.__new__(cls)
        vars(road).update(values)
        return road

    def values(self, with_pose: bool = True) -> dict[str, Any]:
        """Return the length and the tables, so that they can be given at run time."""
        names = "length", *(TABLES if with_pose else TABLES[:3])
        return {name: getattr(self, name) for name in names}

    @cached_property
    def narrowest(self) -> float:
        """The least distance between the edges, m."""
        return float((self.width_left.values + self.width_right.values).min())

    @cached_property
    def narrow_width(self) -> float:
        """The distance between the edges that nine tenths of the lap exceed, m."""
        return float(np.quantile(self.width_left.values + self.width_right.values, 0.1))

    def lap_length(self) -> Component:
        return self.length

    def wrapped(self, state: Vector) -> State:
        """Return `state` with `s` in [0, length) and `e_psi` in [−π, π]."""
        x = State(*state)
        return x._replace(e_psi=wrap_signed(x.e_psi), s=wrap(x.s, self.length))

    def overshoot(self, x: State, margin: Component = 0.0) -> tuple[Component, Component]:
        """Return how far the car is past the lines `margin` inside the left and right edges."""
        return x.e_y - (self.width_left(x.s) - margin), -x.e_y - (self.width_right(x.s) - margin)

    def pose(self, state: State) -> tuple[Component, Component, Component]:
        """Return the car's (x, y, yaw)."""
        return self.to_world(state.s, state.e_y, state.e_psi)

    def to_world(
        self, s: Component, e_y: Component, e_psi: Component
    ) -> tuple[Component, Component, Component]:
        """Return (x, y, yaw), following the centreline's arc from the middle of the cell."""
        ahead = wrap_signed(s - self.middle(s), self.length)
        heading, turn = self.heading(s), self.curvature(s) * ahead
        chord, normal = cos_sin(heading + turn / 2), cos_sin(heading + turn)
        return (
            self.x(s) + ahead * chord[0] - e_y * normal[1],
            self.y(s) + ahead * chord[1] + e_y * normal[0],
            wrap_signed(heading + turn + e_psi),
        )


_IN_USE: WeakValueDictionary[Track, Road] = WeakValueDictionary()


@functools.lru_cache(maxsize=8)
def road_of(track: Track) -> Road:
    """Return the track's tables, which envs and agents share."""
    road = _IN_USE[track] = _IN_USE.get(track) or Road(track)
    return road
