"""From surveyed points to evenly spaced nodes on a smooth closed curve."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from racing_env.track.arcs import Floats, Points
from racing_env.track.survey import Survey, check_order, check_proportions

NODES_PER_WIDTH = 10
MIN_NODES, MAX_NODES = 400, 200_000
# The standard deviation of curvature × width that survey noise may leave behind.
CURVATURE_NOISE = 0.01


def smooth_curve(survey: Survey) -> tuple[Points, Floats, Floats]:
    """Return nodes (n,), their widths (n, 2), and how far removing noise moved each (n,); m."""
    width = survey.typical_width
    raw_noise = scatter(survey.points)
    merged = _thin(survey, raw_noise)
    check_proportions(merged)
    check_order(merged)
    points, widths = _fill_straights(merged)
    count = int(np.clip(NODES_PER_WIDTH * merged.steps.sum() / width, MIN_NODES, MAX_NODES))
    nodes, source = resample(points, count, start=survey.points[0])
    widths = interpolate(widths, source)

    noise, step = scatter(merged.points), np.median(merged.steps)
    reach = min(filter_length(noise, step, CURVATURE_NOISE, width), 0.75 * width)
    if step > 2 * width:
        reach = 0.0  # what looks like noise among points so far apart is the shape itself
    spacing = np.abs(np.roll(nodes, -1) - nodes).mean()
    filtered = low_pass(nodes, reach / spacing, order=6)
    sideways = ((nodes - filtered) * tangents(filtered).conj()).imag
    moved = np.abs(low_pass(sideways, reach / spacing / 2, order=2))

    nearest, missed = _misses(filtered, survey.points)
    if raw_noise < 1e-4 * width:
        # In a drawing, a point off the curve is a sharp corner that fell between two nodes.
        corners = np.flatnonzero(missed > 0.005 * width)
        for point in corners[np.argsort(missed[corners])]:
            filtered[nearest[point]] = survey.points[point]
    else:
        stray = missed > 10 * np.median(missed)
        np.maximum.at(moved, nearest[stray], missed[stray])
    return filtered, widths, moved


def resample(points: Points, count: int, start: complex | None = None) -> tuple[Points, Floats]:
    """Return evenly spaced nodes on the closed spline through `points`, and their source indices.

    The first node is level with `start`, which lies close to the first point.
    """
    closed = np.append(points, points[0])
    knots = np.append(0.0, np.cumsum(np.abs(np.diff(closed))))
    spline = CubicSpline(knots, closed, bc_type="periodic")
    first = 0.0 if start is None else ((start - points[0]) / spline(0.0, 1)).real
    fine = first + np.linspace(0, knots[-1], 2 * count + 1)
    distance = np.append(0.0, np.cumsum(np.abs(np.diff(spline(fine)))))
    at = np.interp(np.linspace(0, distance[-1], count, endpoint=False), distance, fine) % knots[-1]
    return spline(at), np.interp(at, knots, np.arange(len(knots)))


def interpolate(values: np.ndarray, indices: Floats) -> np.ndarray:
    """Return values given round a closed curve, shape (n, ...), at fractional indices."""
    whole = indices.astype(int)
    before, after = values[whole % len(values)], values[(whole + 1) % len(values)]
    return before + ((after - before).T * (indices - whole)).T


def spaced(points: Points, spacing: float) -> NDArray[np.int64]:
    """Return the first point, and each one that is `spacing` from the last one returned."""
    # No point is further off than the way to it, so most points of a dense line need no look.
    way = np.cumsum(np.abs(np.diff(points, prepend=points[0])))
    earliest = np.searchsorted(way, way + (spacing - 1e-9 * way[-1]))
    kept, last, index = [0], points.item(0), 0
    while index < len(points):
        point = points.item(index)
        if abs(point - last) >= spacing:
            kept.append(index)
            last = point
        index += 1
        if index < (jump := earliest.item(kept[-1])):
            index = jump
    return np.array(kept)


def tangents(nodes: Points) -> Points:
    """Return the unit tangent at each node: that of the circle through it and its neighbours."""
    ahead, behind = np.roll(nodes, -1) - nodes, nodes - np.roll(nodes, 1)
    return np.exp(1j * np.angle(ahead * np.abs(behind) ** 2 + behind * np.abs(ahead) ** 2))


def arcs_between(nodes: Points) -> tuple[float, Floats, Floats]:
    """Return the first heading (rad), and the length (m) and turn (rad) from node to node."""
    along, chords = tangents(nodes), np.roll(nodes, -1) - nodes
    # An arc's chord bisects its end headings. Without this correction each sharp corner would
    # leave the chain a millimetre off the nodes, and a long circuit would add those up.
    error = np.angle(chords * (along + np.roll(along, -1)).conj())
    along = along * np.exp(0.5j * (error + np.roll(error, 1)))
    turns = np.angle(np.roll(along, -1) * along.conj())
    return float(np.angle(along[0])), np.abs(chords) / np.sinc(turns / (2 * np.pi)), turns


def low_pass(values: Points | Floats, reach: float, order: int) -> Points:
    """Filter out of a closed sequence what varies by more than a radian in `reach` samples."""
    frequencies = 2 * np.pi * np.fft.fftfreq(len(values))
    return np.fft.ifft(np.fft.fft(values) / (1 + (frequencies * reach) ** order))


def filter_length(noise: float, step: float, target: float, unit: float = 1.0) -> float:
    """Return the reach of `low_pass` (m) that leaves a curvature noise of `target` / `unit`.

    Noise σ on points Δ apart, filtered at a length b, leaves 0.23·σ·√Δ / b^2.5 of curvature.
    """
    return (0.23 * noise * np.sqrt(step) * unit / target) ** 0.4


def _misses(nodes: Points, points: Points) -> tuple[NDArray[np.int64], Floats]:
    """Return the node nearest to each point, and the point's distance from the curve there, m."""
    tree = KDTree(np.column_stack([nodes.real, nodes.imag]))
    near = tree.query(np.column_stack([points.real, points.imag]), k=6)[1]
    # At a crossing, the very nearest may belong to the other stretch.
    way = np.cumsum(np.abs(points - np.roll(points, 1)))
    apart = np.abs((near / len(nodes) - way[:, None] / way[-1] + 0.5) % 1 - 0.5)
    own = apart < apart.min(axis=1, keepdims=True) + 10 / len(nodes)
    nearest = near[np.arange(len(points)), own.argmax(axis=1)]
    return nearest, np.abs(((points - nodes[nearest]) / tangents(nodes)[nearest]).imag)


def scatter(points: Points) -> float:
    """Estimate the standard deviation of the points' sideways noise, m.

    A fourth divided difference vanishes on any cubic, so on a smooth line it is mostly noise.
    """
    centres = np.arange(0, len(points), len(points) // 5000 + 1)
    window = points[(centres[:, None] + np.arange(-2, 3)) % len(points)]
    along = np.cumsum(np.abs(np.diff(window, axis=1, prepend=window[:, :1])) + 1e-9, axis=1)
    weights = 1 / (along[:, :, None] - along[:, None, :] + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    across = (window - window[:, 2:3]) * np.exp(-1j * np.angle(window[:, 4:] - window[:, :1]))
    return float(np.median(np.abs((weights * across.imag).sum(axis=1))) / 0.6745)


def _thin(survey: Survey, noise: float) -> Survey:
    """Average points that lie closer together than the nodes will, or than their own noise."""
    width = survey.typical_width
    # While noise rivals the spacing, the way from one point to the next means nothing.
    while len(survey.points) > 50:
        if np.median(survey.steps) > min(6 * scatter(survey.points), width / 2):
            break
        survey = _average(survey, np.arange(0, len(survey.points), 2))
    radius = np.clip(4 * noise, width / NODES_PER_WIDTH, width / 2)
    starts = spaced(survey.points, radius)
    survey = _average(survey, starts)
    return survey.select(slice(-1)) if len(starts) > 1 and survey.steps[-1] < radius / 2 else survey


def _average(survey: Survey, starts: NDArray[np.int64]) -> Survey:
    """Replace each run of points, from one of `starts` to the next, by its mean."""
    sizes = np.diff(starts, append=len(survey.points))
    return replace(
        survey,
        points=(np.add.reduceat(survey.points, starts) / sizes).astype(np.complex128),
        widths=np.add.reduceat(survey.widths, starts) / sizes[:, None],
        rows=survey.rows[starts],
    )


def _fill_straights(survey: Survey) -> tuple[Points, Floats]:
    """Add points on steps far longer than those around them, where a spline would bulge."""
    steps = survey.steps
    usual = np.median([np.roll(steps, shift) for shift in range(-2, 3)], axis=0)
    pieces = np.where(steps > 4 * usual, steps // usual, 1).astype(int)
    at = np.interp(np.arange(pieces.sum()), np.append(0, pieces.cumsum()), range(len(steps) + 1))
    return interpolate(survey.points, at), interpolate(survey.widths, at)
