"""The roles of columns without telling names, from the values in them."""

from collections.abc import Callable

import numpy as np

from racing_env.track.arcs import Floats, Points
from racing_env.track.columns import Columns
from racing_env.track.curve import spaced
from racing_env.track.formats.names import is_other_quantity
from racing_env.track.formats.roles import Roles
from racing_env.track.options import FileOptions
from racing_env.track.sources import polyline
from racing_env.track.sources.source import OUT_OF_ORDER
from racing_env.track.survey import MAX_COORDINATE

# Where the x and y of each of several lines may stand: in pairs, in threes with a height last or
# in the middle, or with all the x before the y.
_LINE_LAYOUTS = (
    ((0, 1), (2, 3), (4, 5)),
    ((0, 1), (3, 4), (6, 7)),
    ((0, 2), (3, 5), (6, 8)),
    ((0, 2), (1, 3)),
)
_ADVICE = "To choose others, name them in a header or with the `columns` option"


def guess_roles(columns: Columns, named: Roles, options: FileOptions) -> tuple[Roles, list[str]]:
    """Return the roles of the columns of numbers, and a warning unless they leave no choice."""
    # A cell that is no use as a number is reported later, if its column turns out to be needed.
    valid = np.abs(columns.values) < MAX_COORDINATE
    usable = np.flatnonzero(np.isfinite(columns.values).mean(axis=0) >= 0.5).tolist()
    rows = valid[:, [column for column in usable if valid[:, column].mean() >= 0.5]].all(axis=1)
    values = np.where(valid, columns.values, 0.0)[rows if rows.any() else slice(None)]
    numeric = _without_counters(columns, usable)
    if len(numeric) < 2:
        raise ValueError(
            f"{columns.place(0)}: found no positions. A track needs two columns of numbers, x and y"
        )
    data = values[:, numeric]

    reason = ""
    found = {} if options.format in ("centreline", "cones") else _edges(data)
    if not found and options.format == "edges" and len(numeric) == 4:
        found = {"inner_x": 0, "inner_y": 1, "outer_x": 2, "outer_y": 3}
    elif not found and len(numeric) > 2 and is_height(*data.T[:3]):
        found, reason = {"x": 0, "y": 2}, f", since {columns.label(numeric[1])} looks like a height"
    elif not found:
        found = {"x": 0, "y": 1}
        for index in (2, 3) if len(numeric) >= 4 and options.width is None else ():
            kind = _not_a_width(data[:, 0] + 1j * data[:, 1], data[:, index])
            if kind := kind or "is no length" * _is_named_otherwise(columns, numeric[index]):
                reason = f", and no widths, since {columns.label(numeric[index])} {kind}"
                break
        if len(numeric) >= 4 and not reason:
            found |= {"right": 2, "left": 3}
    roles = {role: numeric[index] for role, index in found.items()}
    if any(_is_named_otherwise(columns, column) for column in roles.values()):
        raise ValueError(_no_positions(columns))
    if any(roles.get(role) != named[role] for role in named.keys() - {"z", "tag", "lat", "lon"}):
        raise ValueError(_no_positions(columns))
    odd = options.width is None and _are_odd_widths(values, roles)
    if len(numeric) == len(roles) and not columns.names and not odd:
        return roles, []
    taken = ", ".join(f"{columns.label(column)} as {role}" for role, column in roles.items())
    return roles, [f"took {taken}{reason}. {_ADVICE}"]


def check_guess(columns: Columns, roles: Roles, points: Points) -> Callable[[int], str]:
    """Refuse guessed coordinates that trace no line. Return how later faults name a row."""
    taken = " and ".join(columns.label(roles[axis]) for axis in "xy" if axis in roles)
    size = polyline.extent(points)
    strides = polyline.distinct(points[spaced(points, size / 25)]) if size else points[:1]
    # A stray point or a hairpin turns a true line back too, but only here and there.
    reversals = np.sum(np.abs(polyline.turns(strides)) > np.radians(160))
    if reversals > max(4, len(strides) / 10):
        raise ValueError(f"{_no_positions(columns)}. In {taken}, {OUT_OF_ORDER}")
    if not (taken and (columns.names or reversals > 4)):
        return columns.place
    return lambda row: f"{columns.place(row)}: found no positions by name, so tried {taken}"


def is_height(x: Floats, y: Floats, z: Floats) -> bool:
    """Tell whether y points up, as in game engines, so that the ground is the plane of x and z."""
    flatness = np.ptp(y) / max(min(np.ptp(x), np.ptp(z)), 1e-300)
    if not flatness < 0.2:
        return False
    # A heading or a time in third place is large too, but it jumps where the lap closes.
    return bool(flatness < 0.02 or np.abs(z - np.roll(z, 1)).max() < 0.4 * np.ptp(z))


def _no_positions(columns: Columns) -> str:
    found = f", and has {list(columns.names[:20])}" if columns.names else ""
    return (
        f"found no positions: the header needs columns named x and y, or lat and lon{found}. Or "
        "choose them with the `columns` option"
    )


def _is_named_otherwise(columns: Columns, column: int) -> bool:
    return bool(columns.names) and is_other_quantity(columns.names[column])


def _without_counters(columns: Columns, numeric: list[int]) -> list[int]:
    """Drop the leading columns that count rows, distance or time, or that hold codes."""

    def grows(column: int) -> bool:
        steps = np.diff(np.nan_to_num(columns.values[:, column], posinf=0, neginf=0))
        return bool(np.all(steps >= 0) and steps.any())

    def is_code(column: int) -> bool:
        return len(columns.values) >= 20 and len(np.unique(columns.values[:, column])) <= 6

    def is_coordinate(column: int) -> bool:
        return not grows(column) and not is_code(column)

    numeric = list(numeric)
    while len(numeric) > 2:
        # A coordinate comes back to its start, so it cannot only grow.
        followed = all(map(is_coordinate, numeric[1:3]))
        counts = grows(numeric[0]) and (len(numeric) != 4 or is_coordinate(numeric[1]))
        if not (counts or (followed and is_code(numeric[0]))):
            break
        numeric.pop(0)
    return numeric


def _edges(data: Floats) -> Roles:
    """Return the roles if the columns hold two lines side by side, or three."""
    layouts = [layout for layout in _LINE_LAYOUTS if layout[1][1] < data.shape[1]]
    # Seen from the side, a hilly track is two lines that run together too, but flat ones.
    layouts.sort(key=lambda layout: -np.ptp(data[:, layout[0][1]]))
    for layout in layouts:
        pairs = [(x, y) for x, y in layout if y < data.shape[1]]
        lines = [data[:, x] + 1j * data[:, y] for x, y in pairs]
        subjects = ["inner_", "outer_"]
        if len(lines) == 3 and (middle := _between_edges(lines)) is not None:
            subjects.insert(middle, "")
        elif not _run_together(lines[0], lines[1]):
            continue
        return {
            subject + axis: column
            for subject, pair in zip(subjects, pairs, strict=False)
            for axis, column in zip("xy", pair, strict=True)
        }
    return {}


def _between_edges(lines: list[Points]) -> int | None:
    """Return which of three lines lies between the others, if those are a track's edges.

    A race line crosses from edge to edge, and its rows need not keep pace with theirs.
    """
    others = [(lines[k - 1], lines[k - 2]) for k in range(3)]
    boxes = np.array([[(x.min(), x.max()) for x in (line.real, line.imag)] for line in lines])
    sizes = np.ptp(boxes, axis=2).max(axis=0)
    if not np.all(np.ptp(boxes, axis=0) < 0.4 * sizes[:, None]):
        return None
    if not any(_run_together(*pair) for pair in others):
        return None
    gaps = [polyline.offsets(one[:: len(one) // 500 + 1], other) for one, other in others]
    # The edges never come close to each other, and the line does to each.
    return int(np.argmax([np.percentile(np.abs(gap), 10) for gap in gaps]))


def _run_together(one: Points, other: Points) -> bool:
    """Tell whether two lines go round the same shape, row by row."""
    spreads = np.array([[np.ptp(line.real), np.ptp(line.imag)] for line in (one, other)])
    if not np.all(spreads.min(axis=0) > 0.15 * spreads.max()) and not np.all(
        spreads.min(axis=0) > 0.3 * spreads.max(axis=0)
    ):
        return False
    stride = len(one) // 200 + 1
    first, second = polyline.steps(one[::stride]), polyline.steps(other[::stride])
    moving = (first != 0) & (second != 0)
    if not moving.any() or np.cos(np.angle(first[moving] / second[moving])).mean() < 0.8:
        return False
    side = np.sign(((other - one)[::stride] * first.conj()).imag)
    near = np.median(np.abs(other - one)) < 0.4 * spreads.max()
    return bool(
        near and (abs(side.mean()) > 0.5 or np.abs(other - one).max() < 0.1 * spreads.max())
    )


def _not_a_width(points: Points, values: Floats) -> str:
    """Say why a column cannot be a width, if it cannot."""
    ahead = polyline.steps(points)
    travel = np.angle(ahead[ahead != 0])
    for factor in (1, -1, np.pi / 180, -np.pi / 180):
        # A heading keeps a fixed angle to the direction of travel, whatever its zero and sense.
        angles = factor * values[ahead != 0]
        turns = angles.size > 4 and np.ptp(angles) > 3
        if turns and abs(np.exp(1j * (angles - travel)).mean()) > 0.95:
            return "is the heading"
    if np.mean(values <= 0) > 0.2:
        return "is not positive"
    if len(values) > 8 and np.all(np.diff(values) > 0) and values[-1] > 5 * values[0]:
        return "only grows"
    return ""


def _are_odd_widths(values: Floats, roles: Roles) -> bool:
    """Tell whether two columns could be widths, but are too unequal or too large to trust."""
    if "right" not in roles:
        return False
    right, left = (np.median(values[:, roles[side]]) for side in ("right", "left"))
    size = polyline.extent(values[:, roles["x"]] + 1j * values[:, roles["y"]])
    return bool(max(right, left) > 4 * min(right, left) or right + left > size / 2)
