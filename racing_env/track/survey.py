"""Points along a centreline as a user gave them, and the checks that they describe a circuit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from racing_env.track.arcs import Floats, Points

DEFAULT_WIDTH = 2.0  # m
MIN_POINTS = 4
MAX_POINTS = 1_000_000
MAX_SLENDERNESS = 50_000  # length over typical width
MAX_COORDINATE = 1e9  # m; float64 still resolves a micrometre there


@dataclass(frozen=True, eq=False)
class Survey:
    """Points in driving order.

    Attributes:
        points: x + iy, m, shape (n,).
        widths: from the centreline to the right edge, then to the left one; m, shape (n, 2).
        rows: where each point stood in the user's data, shape (n,).
        place: names such a row in a message.
    """

    points: Points
    widths: Floats
    rows: NDArray[np.int64]
    place: Callable[[int], str]

    @classmethod
    def from_table(cls, table: Floats, place: Callable[[int], str]) -> "Survey":
        """Return the survey for rows of x, y, right width and left width."""
        points = np.ascontiguousarray(table[:, :2]).view(np.complex128).ravel()
        return cls(points, table[:, 2:], np.arange(len(table)), place)

    @property
    def steps(self) -> Floats:
        """Distance from each point to the next, the last leading to the first; m, shape (n,)."""
        return np.abs(np.roll(self.points, -1) - self.points)

    @property
    def typical_width(self) -> float:
        """The median width, m. It is the yardstick for every tolerance."""
        return float(np.median(self.widths.mean(axis=1)))

    def fault(self, point: int, cause: str) -> ValueError:
        """Return an error that says where in the user's data a point stands."""
        return ValueError(f"{self.place(self.rows[point])}: {cause}")

    def select(self, which: slice | NDArray[np.int64] | NDArray[np.bool_]) -> "Survey":
        """Return some of the points."""
        return replace(
            self, points=self.points[which], widths=self.widths[which], rows=self.rows[which]
        )

    def reversed(self) -> "Survey":
        """Return the lap in the other direction, from the same start."""
        backwards = self.select(-np.arange(len(self.points)))
        return replace(backwards, widths=backwards.widths[:, ::-1])


def survey_arrays(x: ArrayLike, y: ArrayLike, right: ArrayLike, left: ArrayLike) -> Survey:
    """Return the survey for coordinates of shape (n,), and widths of that shape or scalar."""
    columns = []
    for name, values in (("x", x), ("y", y), ("width_right", right), ("width_left", left)):
        try:
            columns.append(np.asarray(values, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold numbers") from error
        shape, count = columns[-1].shape, len(np.atleast_1d(columns[0]))
        if not count or (shape != (count,) and (shape or name in ("x", "y"))):
            raise ValueError(f"{name} must have one value for each point, got shape {shape}")
    table = np.column_stack(np.broadcast_arrays(*columns))
    if np.isfinite(table).all() and looks_like_degrees(table[:, 0], table[:, 1]):
        raise ValueError(
            "x and y look like latitude and longitude. Project the points to metres first, "
            "to UTM for example"
        )
    return Survey.from_table(table, "point {}".format)


def looks_like_degrees(x: Floats, y: Floats) -> bool:
    """Tell whether the points make a speck, away from the origin and within range of degrees."""
    nearer, farther = sorted([np.abs(x).max(), np.abs(y).max()])
    extent = max(np.ptp(x), np.ptp(y))
    return bool(nearer <= 90 and farther <= 360 and 0 < extent < min(0.3, farther / 5))


def single_lap(survey: Survey) -> tuple[Survey, list[str]]:
    """Return one closed lap without repeated points, and warnings; refuse anything else."""
    _check_values(survey)
    survey = survey.select(np.append(True, survey.steps[:-1] > 0))
    distinct = len(survey.points) - (len(survey.points) > 1 and survey.steps[-1] == 0)
    if distinct < MIN_POINTS:
        raise survey.fault(
            -1, f"too few points: a track needs {MIN_POINTS} distinct ones, and this has {distinct}"
        )
    survey, warnings = _without_overlap(survey)
    steps, width = survey.steps, survey.typical_width
    if steps[-1] > max(2.5 * steps[:-1].max(), width):
        raise survey.fault(
            -1,
            f"not a closed track: it ends {steps[-1]:.4g} m from its first point, and no other "
            f"step exceeds {steps[:-1].max():.3g} m. If a straight joins them, repeat the first "
            "point at the end",
        )
    return survey.select(steps > 0), warnings


def check_proportions(survey: Survey) -> None:
    """Refuse a lap whose length and width cannot be in the same unit."""
    length, width = survey.steps.sum(), survey.typical_width
    if not 2 * np.pi < length / width <= MAX_SLENDERNESS:
        raise survey.fault(
            0,
            f"a lap of {length:.4g} m cannot be {width:.4g} m wide on each side: its length must "
            f"be between 2π and {MAX_SLENDERNESS:,} widths. Check the units, `scale` and `width`",
        )


def check_order(survey: Survey) -> None:
    """Refuse a line that doubles back, as one with a stray or misplaced point does."""
    ahead = np.roll(survey.points, -1) - survey.points
    turns = np.degrees(np.abs(np.angle(ahead * np.roll(ahead, 1).conj())))
    reversals = np.flatnonzero((turns > 160) | (ahead == 0))
    if reversals.size:
        raise survey.fault(
            reversals[0],
            "the centreline doubles back here. The points must follow a closed track in order",
        )


def _check_values(survey: Survey) -> None:
    if len(survey.points) > MAX_POINTS:
        raise survey.fault(MAX_POINTS, f"more than the limit of {MAX_POINTS:,} points")
    values = np.column_stack([survey.points.real, survey.points.imag, survey.widths])
    for point, column in np.argwhere(~(np.abs(values) < MAX_COORDINATE))[:1]:
        name = ("x", "y", "the right width", "the left width")[column]
        cause = f"{name} is {values[point, column]:g}; it must be finite and below 1e9 m"
        raise survey.fault(point, cause)
    for point, side in np.argwhere(survey.widths <= 0)[:1]:
        width = survey.widths[point, side]
        kind = f"negative ({width:g} m)" if width else "zero"
        cause = f"the {('right', 'left')[side]} width is {kind}; widths must be positive"
        raise survey.fault(point, cause)


def _without_overlap(survey: Survey) -> tuple[Survey, list[str]]:
    """Cut off the end of a recording that runs on past the start line."""
    width, offsets = survey.typical_width, survey.points - survey.points[0]
    outward = offsets[np.argmax(np.abs(offsets) > width)]
    local = offsets * np.exp(-1j * np.angle(outward))
    before, after = local[:-1], local[1:]
    reach = np.maximum(width / 2, survey.steps[:-1])
    crosses = (before.real <= 0) & (after.real > 0) & (np.abs(after) <= reach)
    crosses[: len(crosses) * 3 // 4] = False
    if not crosses.any():
        return survey, []
    end = int(np.argmax(crosses)) + 1
    # A circuit may also cross itself at the start line; an overlap retraces the first points.
    overlap = abs(local[end]) + survey.steps[end:-1].sum()
    head = np.searchsorted(np.cumsum(survey.steps), 1.5 * overlap) + 2
    if np.abs(offsets[:head] - offsets[-1]).min() > max(width / 2, survey.steps[:head].max()):
        return survey, []
    if overlap > 2 * width and abs(offsets[-1]) < overlap / 4:
        return survey, []
    beyond = abs(offsets[-1])
    warning = f"the points run on past the start line, to {beyond:.3g} m from it; kept one lap"
    return survey.select(slice(end)), [warning] if beyond > width else []
