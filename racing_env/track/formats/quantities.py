"""From the numbers in columns to metres, whatever their units."""

import numpy as np

from racing_env.track.arcs import Floats, Points
from racing_env.track.columns import Columns
from racing_env.track.formats import names
from racing_env.track.formats.projection import check_span, project
from racing_env.track.formats.roles import Roles, axes_of, bounding_sides
from racing_env.track.options import FileOptions
from racing_env.track.sources.source import NO_POINTS
from racing_env.track.survey import MAX_COORDINATE, looks_like_degrees


class Quantities:
    """Gives the columns with a role as lengths and points, in metres."""

    def __init__(self, columns: Columns, roles: Roles, options: FileOptions) -> None:
        self.columns, self.roles, self.options = columns, roles, options
        self._origin: complex | None = None

    def lengths(self, roles: list[str], count: int | None) -> Floats:
        """Return columns of lengths, with `count` rows or as many as are filled."""
        used = [self.roles[role] for role in roles]
        units = [self.options.scale * names.metres_per_unit(self._name(role)) for role in roles]
        with np.errstate(over="ignore"):
            return self.columns.filled(used, count) * units

    def is_geographic(self, subject: str = "") -> bool:
        """Tell whether a subject, or the line, is given by latitude and longitude."""
        return axes_of(self.roles, subject)[0].endswith("lon")

    def points(self, subject: str = "") -> Points:
        """Return the points of a subject, or of the line."""
        axes = axes_of(self.roles, subject)
        # In a table, only the edges may be of different lengths.
        ragged = self.columns.lines is None or bounding_sides(self.roles)
        count = None if ragged else len(self.columns.values)
        raw = self.columns.filled((self.roles[axis] for axis in axes), count)
        if not raw.size:
            return NO_POINTS
        if self.is_geographic(subject):
            return self._projected(
                np.degrees(raw) if names.is_in_radians(self._name(axes[0])) else raw
            )
        if self.options.columns is None and looks_like_degrees(*raw.T):
            beyond = np.abs(raw).max(axis=0) > 90
            if not beyond.any():
                raise ValueError(
                    f"{self.columns.place(0)}: the coordinates look like latitude and longitude, "
                    "in either order. Name them with the `columns` option, as in lat,lon"
                )
            for axis, is_longitude in zip(axes, beyond, strict=True):
                self.roles[axis[:-1] + ("lon" if is_longitude else "lat")] = self.roles.pop(axis)
            return self.points(subject)
        values = self.lengths(axes, count)
        for row, axis in np.argwhere(~(np.abs(values) < MAX_COORDINATE))[:1]:
            raise ValueError(
                f"{self.columns.place(row)}: {axes[axis]} is {values[row, axis]:g}; it must be "
                "finite and below 1e9 m"
            )
        return values[:, 0] + 1j * values[:, 1]

    def _projected(self, raw: Floats) -> Points:
        degrees = raw[:, 0] + 1j * raw[:, 1]
        # A receiver without a fix writes zeros. They repeat a fix, so that no row is lost.
        fixes = np.flatnonzero(degrees != 0)
        if fixes.size and np.abs(degrees[fixes]).min() > 1:
            degrees = degrees[
                fixes[np.searchsorted(fixes, range(len(raw))).clip(max=len(fixes) - 1)]
            ]
        self._origin = degrees[0] if self._origin is None else self._origin
        points = project(degrees, self._origin)
        check_span(points, self.columns.place(0))
        return points * self.options.scale

    def _name(self, role: str) -> str:
        return self.columns.names[self.roles[role]] if self.columns.names else ""
