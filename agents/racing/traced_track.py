"""A track as a user's traced function sees it, whether as `p.track` or as a captured `Track`."""

from typing import Any

from racing_env.compiler.trace.methods import STAND_INS, TracedObject
from racing_env.track import Track
from racing_env.track.road import road_of


class TracedTrack(TracedObject):
    """Has those methods of `Track` that a cost can use, and reads them off a `Road`'s tables."""

    @property
    def length(self) -> Any:
        return self._call("lap_length")

    def curvature(self, s: Any) -> Any:
        return self._call("curvature", s)

    def width_left(self, s: Any) -> Any:
        return self._call("width_left", s)

    def width_right(self, s: Any) -> Any:
        return self._call("width_right", s)

    def to_world(self, s: Any, e_y: Any = 0.0, e_psi: Any = 0.0) -> tuple[Any, ...]:
        return tuple(self._call("to_world", s, e_y, e_psi, item=item) for item in range(3))


STAND_INS[Track] = lambda track: TracedTrack(road_of(track))
