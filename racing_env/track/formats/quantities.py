"""From the numbers in columns to metres, whatever their units."""

from dataclasses import replace
from typing import cast

import numpy as np

from racing_env.tabular.units import Unit, find_unit
from racing_env.track.arcs import Floats, Points
from racing_env.track.columns import Columns
from racing_env.track.formats import names
from racing_env.track.formats.projection import check_span, project
from racing_env.track.formats.roles import Roles, axes_of, bounding_sides
from racing_env.track.options import FileOptions
from racing_env.track.sources.source import NO_POINTS
from racing_env.track.survey import MAX_COORDINATE, looks_like_degrees


class Quantities:
    """Gives the columns with a role as lengths and points, in metres.

    `notes` tells of the units that had to be assumed so far.
    """

    def __init__(self, columns: Columns, roles: Roles, options: FileOptions) -> None:
        self.columns, self.roles, self.options = columns, roles, options
        self.notes: list[str] = []
        self._origin: complex | None = None

    def lengths(self, roles: list[str], count: int | None) -> Floats:
        """Return columns of lengths, with `count` rows or as many as are filled."""
        used = [self.roles[role] for role in roles]
        noted = len(self.notes)
        sizes = np.array([self._size(role, "m") for role in roles])
        if len(self.notes) > noted and np.any(sizes != 1):
            labels = " and ".join(map(self.columns.label, used))
            raise ValueError(f"{labels} have different units, and one is no known unit of length")
        with np.errstate(over="ignore"):
            return self.columns.filled(used, count) * (self.options.scale * sizes)

    def is_geographic(self, subject: str = "") -> bool:
        """Tell whether a subject, or the line, is given by latitude and longitude."""
        return axes_of(self.roles, subject)[0].endswith("lon")

    def points(self, subject: str = "") -> Points:
        """Return the points of a subject, or of the line."""
        axes = axes_of(self.roles, subject)
        # In a table, only the edges may be of different lengths.
        ragged = self.columns.lines is None or bounding_sides(self.roles)
        count = None if ragged else len(self.columns.values)
        used = [self.roles[axis] for axis in axes]
        is_geographic = self.is_geographic(subject)
        raw = (self._without_gaps(used) if is_geographic and count else self.columns).filled(
            used, count
        )
        if not raw.size:
            return NO_POINTS
        if is_geographic:
            return self._projected(raw * [self._size(axis, "deg") for axis in axes])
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

    def _without_gaps(self, used: list[int]) -> Columns:
        """Put zeros in the rows without a fix: a logger leaves them blank for faster sensors."""
        values = self.columns.values.copy()
        missing = np.isnan(values[:, used[0]]) & np.isnan(values[:, used[1]])
        missing[-1] = np.isnan(values[-1, used]).any()  # The last row may be cut short.
        values[np.flatnonzero(missing)[:, None], used] = 0
        if not values[:, used].any():
            labels = " and ".join(map(self.columns.label, used))
            raise ValueError(f"found no positions: {labels} hold no fix as decimal degrees")
        return replace(self.columns, values=values)

    def _size(self, role: str, usual: str) -> float:
        """Return the size of a column's unit, as a multiple of the usual one."""
        column = self.roles[role]
        text = names.unit_of(self.columns.names[column]) if self.columns.names else ""
        unit, base = find_unit(text or usual), cast(Unit, find_unit(usual))
        if usual == "deg" and text in names.MINUTES:
            return 1 / 60
        if unit and unit.quantity == base.quantity:
            return unit.size / base.size
        note = f"took {self.columns.label(column)} to be in {usual}: {text!r} is no known unit of"
        note += f" {base.quantity}" + ". The `scale` option converts others" * (usual == "m")
        self.notes += [note] * (note not in self.notes)
        return 1.0
