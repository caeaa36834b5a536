"""A line that was recorded by GPS or drawn on a map, once it is projected to metres."""

import numpy as np

from racing_env.track.arcs import Points
from racing_env.track.curve import filter_length, low_pass, scatter, spaced
from racing_env.track.sources import polyline
from racing_env.track.sources.laps import first_lap
from racing_env.track.sources.noise import denoised, roughness, without_stops
from racing_env.track.sources.source import OUT_OF_ORDER, Mark, Source, position, positions

# Metres on the ground, for a full-size circuit. They shrink for one that is under 250 m across.
_DRIFT = 8.0  # between one lap and the next, with a good receiver
SCATTER = 0.75  # of such a receiver's fixes
_BULGE = 2.5  # of a bend, between two points of a drawing
_MAX_SMOOTHING = 6.0
_FULL_SIZE = 250.0
PHONE_DRIFT = 14.0  # m, whatever the circuit
_CURVATURE_NOISE = 0.001  # 1/m
_KINK = 0.5  # rad from one metre to the next
_MAX_STOPS = 4
_MAX_GAP = 0.03  # of the lap, between its last point and its first


def from_gps(points: Points, scale: float) -> Source:
    """Return one smooth lap of the points, which have been multiplied by `scale`."""
    marks, metre = (Mark("line", points),), _metre(points, scale)
    is_recorded = points[0] != points[-1]
    points, notes = one_lap(points, scale)
    # A car that stands still leaves a knot of points.
    points = points[spaced(points, min(max(metre, 4 * scatter(points)), 4 * metre))]
    line = _smoothed(points, metre)
    # If its fixes drift meanwhile, the knot is long, and smoothing leaves a kink.
    for _ in range(_MAX_STOPS if is_recorded else 0):
        turns = np.abs(polyline.turns(line))
        knot = np.abs(points - line[turns.argmax()]) < 1.5 * _DRIFT * metre
        if turns.max() < _KINK or not 3 <= knot.sum() < len(points) - 4:
            break
        points = points[~knot]
        line = _smoothed(points, metre)
    missed = np.abs(polyline.offsets(points, line))
    if missed.max() > _BULGE * metre:
        worst = position(points[missed.argmax()])
        notes.append(f"smoothing moved the line by up to {missed.max():.2g} m, at {worst}")
    return Source("GPS line", line, marks=marks, notes=tuple(notes))


def one_lap(points: Points, scale: float) -> tuple[Points, list[str]]:
    """Return the points of one lap, and warnings; refuse a line that makes none."""
    if len(polyline.distinct(points)) < 4:
        raise ValueError("too few points: a track needs 4 distinct ones")
    metre, notes = _metre(points, scale), []
    drift = min(PHONE_DRIFT * scale, polyline.extent(points) / 8)
    closed = points[0] == points[-1]
    noise = roughness(points, SCATTER * min(scale, 2 * metre))
    if noise > polyline.extent(points) / 12:
        raise ValueError(OUT_OF_ORDER)
    points, jumps = _without_jumps(points, max(metre, noise))
    if noise:
        points = without_stops(denoised(points, 2 * metre), 4 * noise)
        notes.append(f"smoothed out a scatter of about {noise:.2g} m in the points")
    # A stride is longer than the scatter of a car that stands.
    strides = points[spaced(points, max(_DRIFT * metre, drift))]
    if len(strides) > 20 and not polyline.is_in_order(strides):
        raise ValueError(OUT_OF_ORDER)
    if jumps.size:
        notes.append(f"left out points that jump off the line, at {positions(jumps)}")
    lap = first_lap(points, _DRIFT * metre, drift)
    if lap is not None and not (closed and (lap.laps < 1.05 or lap.retraced < 0.8)):
        points = lap.points
        notes += lap.notes
    else:
        size = np.abs(polyline.steps(points))
        if size[-1] > max(1.5 * size[:-1].max() + drift, _MAX_GAP * size.sum()):
            raise ValueError(
                f"not a closed track: the line ends {size[-1]:.4g} m from its first point. If a "
                "straight joins them, repeat the first point at the end"
            )
        if size[-1] > max(3 * np.median(size), _DRIFT * metre):
            notes.append(f"closed a gap of {size[-1]:.3g} m at the start line with a straight")
    return points, notes


def _smoothed(points: Points, metre: float) -> Points:
    noise, step = scatter(points), np.median(np.abs(polyline.steps(points)))
    line = polyline.evenly(polyline.rounded(points, _BULGE * metre), metre)
    # Even without noise, some smoothing is needed to round the corners of a drawing.
    reach = filter_length(noise / metre, step / metre, _CURVATURE_NOISE)
    return low_pass(line, float(np.clip(reach, _MAX_SMOOTHING / 2, _MAX_SMOOTHING)), order=6)


def _metre(points: Points, scale: float) -> float:
    return min(scale, polyline.extent(points) / _FULL_SIZE)


def _without_jumps(points: Points, metre: float) -> tuple[Points, Points]:
    """Return the points, and apart from them the single fixes that leave the line and come back."""
    size = np.abs(np.diff(points))
    detour = np.minimum(size[:-1], size[1:])
    direct = np.abs(points[2:] - points[:-2])
    jumps = np.pad((detour > 3 * direct) & (detour > max(_DRIFT * metre, 2 * np.median(size))), 1)
    return points[~jumps], points[jumps]
