"""A closed track, its road frame, and the ways to build one."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from racing_env.support import checks
from racing_env.track.arcs import MAX_TIGHTNESS, Arcs, Floats, wrap_angle
from racing_env.track.generator import random_sections
from racing_env.track.options import FileOptions
from racing_env.track.sections import draw_sections
from racing_env.track.sources.source import Source
from racing_env.track.survey import DEFAULT_WIDTH, MAX_SLENDERNESS, Survey, survey_arrays

# Kept beside the tracks, so that a pickled track does not carry a map's image to every worker.
_SOURCES: "WeakKeyDictionary[Track, Source]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Track:
    """A closed track. Get one from `load_track`, or from a class method below.

    A pose in the road frame is `s`, the distance along the centreline; `e_y`, the offset to its
    left; and `e_psi`, the heading relative to it. A width runs from the centreline to one edge.
    Between the edges, 1 − κ·e_y is at least 0.2.

    Methods take scalars or arrays that broadcast, accept any real `s`, and return float64.

    Attributes:
        name: for display.
        warnings: what had to be assumed or changed to build the track. Each is also issued as a
            `UserWarning` at that time.
    """

    name: str
    _centreline: Arcs = field(repr=False)
    _widths: Floats = field(repr=False)  # right, then left, at each knot; shape (2, n + 1)
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        width: float | None = None,
        scale: float = 1.0,
        reverse: bool = False,
        format: str | None = None,
        columns: str | Sequence[str] | None = None,
        circuit: int | str | None = None,
    ) -> Self:
        """Read a centreline, two edges, cones, an occupancy map or a GPS line.

        The file's content decides how it is read. docs/tracks.md describes each kind.

        Args:
            path: a table, or a JSON, YAML, .npy, GeoJSON, GPX, KML, NMEA or .vbo file.
            width: for each side, m, in place of the file's widths. `scale` does not apply to it.
            scale: multiplies the file's coordinates and widths.
            reverse: drive the other way round, from the same start.
            format: what the points are ("centreline", "edges" or "cones"), or how they are stored
                (such as "table" or "yaml"), where the content misleads.
            columns: the role of each column in turn, as in "x,y,_,_", or of some by name or
                number, as in "x=east,y=3".
            circuit: which of several in the file, by its number from 1 or by part of its name.
        """
        options = FileOptions(
            width=width,
            scale=scale,
            reverse=reverse,
            format=format,
            columns=columns,
            circuit=circuit,
        )
        # The readers need SciPy, which is slow to import.
        from racing_env.track.reading import read_track

        path = Path(path).expanduser()
        centreline, widths, notes, source = read_track(path, options)
        track = cls._announce(path.stem, centreline, widths, notes)
        _SOURCES[track] = replace(source, place=None)  # `place` would keep the file's text alive
        return track

    @classmethod
    def from_arrays(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        width_right: ArrayLike = DEFAULT_WIDTH,
        width_left: ArrayLike = DEFAULT_WIDTH,
        name: str = "custom",
    ) -> Self:
        """Build a track through points in driving order, shape (n,), m. A width may be a scalar."""
        return cls._announce(name, *_fit(survey_arrays(x, y, width_right, width_left)))

    @classmethod
    def from_sections(
        cls, sections: ArrayLike, *, width: float = DEFAULT_WIDTH, name: str = "custom"
    ) -> Self:
        """Build a track from straights and corners, setting out from the origin along x.

        Args:
            sections: rows of a straight (m), then a corner's radius (m) and its turn (degrees,
                left positive). They must come back to the start.
            width: for each side, m.
            name: for display.
        """
        width = checks.positive("width", width)
        centreline, notes = draw_sections(sections, width)
        if width * np.abs(centreline.curvatures).max() <= MAX_TIGHTNESS:
            widths = np.full((len(centreline.curvatures), 2), width)
            return cls._announce(name, centreline, widths, notes)
        count = 8 * int(np.clip(centreline.length / width, 50, MAX_SLENDERNESS))
        points = centreline.pose(np.linspace(0, centreline.length, count, endpoint=False))[0]
        centreline, widths, changed = _fit(survey_arrays(points.real, points.imag, width, width))
        return cls._announce(name, centreline, widths, notes + changed)

    @classmethod
    def random(
        cls, seed: int, *, length: float = 170.0, width: float = DEFAULT_WIDTH, corners: int = 8
    ) -> Self:
        """Draw a circuit that never touches itself, by default in the proportions of `autorally`.

        Args:
            seed: the same seed gives the same circuit.
            length: of a lap, m.
            width: for each side, m. No corner's radius is below 1.75 times this.
            corners: how many, from 3 to 20.
        """
        seed = checks.integer("seed", seed, low=0)
        width = checks.positive("width", width)
        length = checks.positive("length", length, high=MAX_SLENDERNESS * width)
        sections = random_sections(seed, length, width, checks.integer("corners", corners, 3, 20))
        return cls.from_sections(sections, width=width, name=f"random:{seed}")

    @property
    def length(self) -> float:
        """Length of the centreline, m."""
        return self._centreline.length

    def curvature(self, s: ArrayLike) -> Any:
        """Return the centreline's curvature κ, left positive, 1/m."""
        return self._centreline.curvature(s)

    def width_right(self, s: ArrayLike) -> Any:
        """Return the distance from the centreline to the right edge, m."""
        return np.interp(self._centreline.wrap(s), self._centreline.knots, self._widths[0])

    def width_left(self, s: ArrayLike) -> Any:
        """Return the distance from the centreline to the left edge, m."""
        return np.interp(self._centreline.wrap(s), self._centreline.knots, self._widths[1])

    def to_world(
        self, s: ArrayLike, e_y: ArrayLike = 0.0, e_psi: ArrayLike = 0.0
    ) -> tuple[Any, Any, Any]:
        """Return x (m), y (m) and yaw (rad, within ±π) of a pose in the road frame."""
        s, e_y, e_psi = np.broadcast_arrays(s, e_y, e_psi)
        foot, heading = self._centreline.pose(s)
        point = foot + 1j * np.exp(1j * heading) * e_y
        return point.real, point.imag, wrap_angle(heading + e_psi)

    def to_road(
        self, x: ArrayLike, y: ArrayLike, yaw: ArrayLike = 0.0, near: ArrayLike | None = None
    ) -> tuple[Any, Any, Any]:
        """Return s (m, in [0, length)), e_y (m) and e_psi (rad, within ±π) of a pose in the world.

        The pose is referred to the nearest point of the centreline. Where the track crosses itself
        or runs close beside itself, give a rough `s` as `near` to choose the stretch.
        """
        x, y, yaw, hint = np.broadcast_arrays(x, y, yaw, 0.0 if near is None else near)
        for name, values in (("x", x), ("y", y), ("yaw", yaw), ("near", hint)):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite")
        points = x.astype(np.float64) + 1j * y.astype(np.float64)
        s, e_y = self._centreline.project(points, None if near is None else hint)
        return s, e_y, wrap_angle(yaw - self._centreline.pose(s)[1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the centreline and its widths as a table that `from_file` reads without options."""
        from racing_env.track.formats.table import write

        # Points closer than a tenth of a width would be averaged when they are read.
        spacing = min(np.median(self._widths) / 8, self.length / 200)
        s = np.linspace(0, self.length, int(self.length / spacing), endpoint=False)
        widths = np.column_stack([self.width_right(s), self.width_left(s)])
        write(Path(path).expanduser(), self._centreline.pose(s)[0], widths)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Gymnasium deep-copies an env's keywords; a copy would defeat caches keyed by the track.
        return self

    @classmethod
    def _announce(cls, name: str, centreline: Arcs, widths: Floats, notes: list[str]) -> Self:
        for note in notes:
            warnings.warn(f"track {name}: {note}", stacklevel=3)
        return cls(name, centreline, np.vstack([widths, widths[0]]).T.copy(), tuple(notes))


def source_of(track: Track) -> Source | None:
    """Return what a track was made from, if this process read it from a file."""
    return _SOURCES.get(track)


def _fit(survey: Survey) -> tuple[Arcs, Floats, list[str]]:
    # SciPy is slow to import, and the built-in tracks do without it.
    from racing_env.track.fitting import fit_survey

    return fit_survey(survey)
