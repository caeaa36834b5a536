"""A width for a line that comes without one."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from racing_env.track.arcs import Points
from racing_env.track.curve import smooth_curve, spaced, tangents
from racing_env.track.easing import ease_corners
from racing_env.track.sources import polyline
from racing_env.track.survey import DEFAULT_WIDTH, Survey, single_lap

_NARROWER = (1.0, 0.5, 0.25, 0.1, 0.05)  # m
# The share of the lap that easing the corners may take off: at the default width, and at another.
_TOLERATED, _AIMED_AT = 0.02, 0.0025
_MAX_OVERLAP = 0.05  # the share of the lap on which the track may run into another stretch
_MIN_LENGTH = 20  # in widths, of a line with sharp corners
_MAX_POINTS = 100_000  # a line with more is thinned, since it is fitted once for each width


def fitting_width(survey: Survey) -> float:
    """Return the default width, or a smaller one if the line has no room for it."""
    length = survey.steps.sum()
    if len(survey.points) > _MAX_POINTS:
        survey = survey.select(spaced(survey.points, length / _MAX_POINTS))
    nodes = _curve(survey, DEFAULT_WIDTH) if length > 2.2 * np.pi * DEFAULT_WIDTH else None
    clear = nodes is not None and _overlap(nodes, DEFAULT_WIDTH) <= _MAX_OVERLAP
    roomy = [DEFAULT_WIDTH] if clear and length > _MIN_LENGTH * DEFAULT_WIDTH else []
    # Easing a line that is both cramped and short would take long, only to shrink it away.
    hopeless = not clear and length < _MIN_LENGTH * DEFAULT_WIDTH
    loss = np.inf if nodes is None or hopeless else _shortening(nodes, DEFAULT_WIDTH)
    if clear and loss <= _TOLERATED:
        return DEFAULT_WIDTH
    for width in _NARROWER:
        nodes = _curve(survey, width) if 4 * np.pi < length / width < 10_000 else None
        if nodes is None or _overlap(nodes, width) > _MAX_OVERLAP:
            continue
        # The sharp corners of a polygon lose in proportion to any width, so none suits them better.
        enough = min(_AIMED_AT, loss * width / DEFAULT_WIDTH / 4)
        if _shortening(nodes, width) <= (enough if loss > _TOLERATED else _TOLERATED):
            return width
        if length > _MIN_LENGTH * width:
            roomy.append(width)
    return roomy[0] if roomy else DEFAULT_WIDTH


def _curve(survey: Survey, width: float) -> Points | None:
    widths = np.full_like(survey.widths, width)
    try:
        lap = single_lap(replace(survey, points=survey.points - survey.points[0], widths=widths))[0]
        return smooth_curve(lap)[0]
    except ValueError:
        return None  # If no width will do, the fit reports why.


def _shortening(nodes: Points, width: float) -> float:
    eased = ease_corners(nodes, np.full((len(nodes), 2), width))[0]
    return 1 - polyline.length(eased) / polyline.length(nodes)


def _overlap(line: Points, width: float) -> float:
    """Return the share of a lap that has another stretch alongside, less than two widths away."""
    nodes = polyline.evenly(line, width / 3)
    tree, heading = KDTree(polyline.pairs(nodes)), tangents(nodes)
    distance, other = tree.query(tree.data, k=32, distance_upper_bound=2 * width)
    own, other = np.arange(len(nodes))[:, None], other % len(nodes)
    along = np.abs(((other - own) / len(nodes) + 0.5) % 1 - 0.5) * polyline.length(nodes)
    # At a crossing, the other stretch does not lie alongside.
    alongside = np.abs((heading[other] / heading[own]).real) > 0.95
    return float((np.isfinite(distance) & (along > np.pi * width) & alongside).any(axis=1).mean())
