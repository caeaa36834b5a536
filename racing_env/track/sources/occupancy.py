"""The circuit in an occupancy grid.

A lap goes round one group of walls, and its middle is as far from that group as from any other
wall. Outlines and filled maps are alike in this. Walls with gaps are grouped by bridging ever wider
gaps, and the loop that is most like a track is taken. Lengths here are in cells until the end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from racing_env.support.extras import require
from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import low_pass, tangents
from racing_env.track.sources import polyline
from racing_env.track.sources.choice import choose, listing
from racing_env.track.sources.corridor import Boundary, centre_between
from racing_env.track.sources.source import Grid, Source, position, positions

Mask = NDArray[np.bool_]
_MAX_CELLS = 6_000_000  # a larger grid is coarsened
_SPECK = 6  # cells; a wall no larger than this is noise
_MIN_WIDTH = 2.0  # cells
_BRIDGES = (0, 1.5, 2.5, 4, 6, 9, 13, 19, 28, 40)  # half the widest gap in a wall, cells
_GROUPS = 4  # the largest groups of walls that are tried
_ALL_ROUND = np.ones((3, 3), dtype=bool)


class _Loop(NamedTuple):
    points: Points  # anticlockwise, as column + i·row
    widths: Floats
    inner: Mask  # for each cell on the face of a wall, whether the loop goes round it
    merit: float


def from_grid(grid: Grid, circuit: int | str | None) -> Source:
    """Return the track in a grid. It starts at the world's origin, towards x, if that is on it."""
    work = _cropped(grid)
    labels = ndimage.label(~work.free, _ALL_ROUND)[0]
    specks = (np.bincount(labels.ravel()) <= _SPECK)[labels] & ~work.free
    # Where the walls are themselves dotted, no speck is noise.
    for free in (work.free | specks, work.free) if specks.any() else (work.free,):
        faces = ~free & ndimage.binary_dilation(free)
        if loops := _distinct(_loops(free, faces)):
            break
    else:
        raise ValueError(
            "found no closed lane of free cells between walls. Check that the walls are whole, "
            "and `negate` and `free_thresh`"
        )
    origin = -work.origin / work.step - 0.5 - 0.5j
    loop, notes = _chosen(loops, origin, circuit, abs(work.step))

    walls = _cells(faces)
    sides = Boundary(walls[~loop.inner]), Boundary(walls[loop.inner])
    points, widths = centre_between(loop.points, *sides)
    widths = ndimage.gaussian_filter1d(widths - 0.5, 1, axis=0, mode="wrap").clip(0.1)
    first = int(np.abs(points - origin).argmin())
    if _passes(loop, origin) and (tangents(points)[first] * work.step).real < -0.2 * abs(work.step):
        points, widths, first = points[::-1], widths[::-1, ::-1], len(points) - 1 - first
    points, widths = np.roll(points, -first), np.roll(widths, -first, axis=0)

    ignored = _cells(free & ~work.free)
    distance, index = polyline.nearest(ignored, points)
    if (ignored := ignored[distance < widths[index].min(axis=1) - 1]).size:
        notes.append(f"ignored specks on the track, at {positions(work.to_world(ignored))}")
    across = widths.sum(axis=1) * abs(work.step)
    if across.min() < 0.5 * np.median(across):
        notes.append(
            f"the track narrows to {across.min():.2g} m across, from the usual "
            f"{np.median(across):.2g} m, at {position(work.to_world(points)[across.argmin()])}"
        )
    # The edges should touch the walls that are nearest to the middle of the lane.
    middle = loop.points[::4]
    away = middle - walls[polyline.nearest(middle, walls)[1]]
    boundary = work.to_world(middle - away + 0.5 * np.exp(1j * np.angle(away)))
    points, widths = work.to_world(points), widths * abs(work.step)
    return Source("occupancy map", points, widths, None, boundary, grid=work, notes=tuple(notes))


def _cropped(grid: Grid) -> Grid:
    """Return the part of the grid that holds both walls and free cells, inside a wall."""
    if grid.free.all() or not grid.free.any():
        state = "free" if grid.free.any() else "occupied or unknown"
        raise ValueError(f"every cell of the map is {state}. Check `negate` and `free_thresh`")
    box = []
    for axis in (1, 0):
        mixed = np.flatnonzero(grid.free.any(axis=axis) & ~grid.free.all(axis=axis))
        box.append(slice(max(mixed[0] - 4, 0), mixed[-1] + 5) if mixed.size else slice(0, None))
    free = grid.free[box[0], box[1]]
    factor = int(np.ceil(np.sqrt(free.size / _MAX_CELLS)))
    free = np.pad(free, [(0, -size % factor) for size in free.shape], mode="edge")
    coarse = free.reshape(len(free) // factor, factor, -1, factor).all(axis=(1, 3))
    corner = complex(box[1].start - factor, box[0].start - factor)
    return Grid(np.pad(coarse, 1), grid.origin + grid.step * corner, grid.step * factor)


def _loops(free: Mask, faces: Mask) -> list[_Loop]:
    """Return the loop round each large group of walls, and round them together."""
    clearance, (rows, columns) = ndimage.distance_transform_edt(free, return_indices=True)
    on_frame = (rows % (len(free) - 1) == 0) | (columns % (free.shape[1] - 1) == 0)
    beside_frame = ndimage.maximum_filter(on_frame, 3)
    tried: dict[bytes, _Loop | None] = {}

    def loop_round(walls: Mask) -> _Loop | None:
        inner = walls[faces]
        if (key := inner.tobytes()) not in tried:
            points = _outline(walls[rows, columns])
            cells = np.rint(points.imag).astype(int), np.rint(points.real).astype(int)
            widths = clearance[cells]
            least, low, high = np.percentile(widths, [0, 10, 90])
            tried[key] = None
            if beside_frame[cells].mean() < 0.25 and least >= _MIN_WIDTH and len(points) > 8 * high:
                # A track is long, wide and even, and has no squeeze through a gap in a wall.
                merit = len(points) * low * (low / high) ** 2 * np.sqrt(least / low)
                tried[key] = _Loop(points, widths, inner, float(merit))
        return tried[key]

    for bridge in _BRIDGES:
        groups = ndimage.label(clearance <= bridge, _ALL_ROUND)[0]
        sizes = np.bincount(groups[faces], minlength=2)
        sizes[groups[0, 0]] = 0  # No lap goes round the frame.
        largest = [group for group in np.argsort(-sizes)[:_GROUPS] if sizes[group]]
        islands = [group for group in largest if loop_round(groups == group)]
        if len(islands) > 1:  # A link road cuts the infield in two.
            loop_round(np.isin(groups, islands))
    return [loop for loop in tried.values() if loop]


def _outline(region: Mask) -> Points:
    """Return points one cell apart, anticlockwise round the outside of a region."""
    generator = require("contourpy", "formats").contour_generator(z=region, line_type="Separate")
    outline = max((line @ [1, 1j] for line in generator.lines(0.5)), key=polyline.extent)
    outline = polyline.evenly(low_pass(outline, 1.5, order=2), 1.0)
    return outline if polyline.area(outline) > 0 else outline[::-1]


def _distinct(loops: list[_Loop]) -> list[_Loop]:
    """Return the best loop, then the others that are plausible and take another way."""
    kept: list[_Loop] = []
    for loop in sorted(loops, key=lambda loop: -loop.merit):
        if kept and (loop.merit < 0.1 * kept[0].merit or loop.widths.min() < 0.4 * _usual(loop)):
            continue
        if not any(_follows(loop, other) for other in kept):
            kept.append(loop)
    return kept


def _usual(loop: _Loop) -> float:
    return float(np.median(loop.widths))


def _follows(loop: _Loop, other: _Loop) -> bool:
    distance, index = polyline.nearest(loop.points, other.points)
    return bool(np.mean(distance < 1.5 * other.widths[index]) > 0.9)


def _passes(loop: _Loop, point: complex) -> bool:
    return bool(np.any(np.abs(loop.points - point) < loop.widths))


def _chosen(
    loops: list[_Loop], origin: complex, circuit: int | str | None, cell: float
) -> tuple[_Loop, list[str]]:
    """Return the loop to drive, and a warning if there are others."""
    labels = [
        f"a lap of {len(loop.points) * cell:.0f} m, {2 * _usual(loop) * cell:.1f} m across"
        for loop in loops
    ]
    rivals = [i for i, loop in enumerate(loops) if loop.merit > 0.35 * loops[0].merit]
    # A robot makes its map from the origin, so the origin is usually on the track.
    rivals = [i for i in rivals if _passes(loops[i], origin)] or rivals
    if circuit is not None or len(rivals) > 1:
        return loops[choose(labels, circuit)], []
    note = f"took circuit {rivals[0] + 1}. The `circuit` option chooses: {listing(labels)}"
    return loops[rivals[0]], [note] if len(loops) > 1 else []


def _cells(mask: Mask) -> Points:
    rows, columns = np.nonzero(mask)
    return columns + 1j * rows
