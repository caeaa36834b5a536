"""A width for a line that comes without one."""

from dataclasses import replace

import numpy as np

from racing_env.track.curve import smooth_curve
from racing_env.track.easing import ease_corners
from racing_env.track.sources import polyline
from racing_env.track.survey import DEFAULT_WIDTH, Survey, single_lap

_NARROWER = (1.0, 0.5, 0.25, 0.1, 0.05)  # m
# The share of the lap that easing the corners may take off: at the default width, and at another.
_TOLERATED, _AIMED_AT = 0.02, 0.0025


def fitting_width(survey: Survey) -> float:
    """Return the default width, or a smaller one if the line's corners are too tight for it."""
    length = survey.steps.sum()
    loss = _shortening(survey, DEFAULT_WIDTH) if length > 2.2 * np.pi * DEFAULT_WIDTH else np.inf
    if loss <= _TOLERATED:
        return DEFAULT_WIDTH
    for width in _NARROWER:
        # The sharp corners of a polygon lose in proportion to any width, so it keeps the default.
        enough = min(_AIMED_AT, loss * width / DEFAULT_WIDTH / 4)
        if 4 * np.pi < length / width < 10_000 and _shortening(survey, width) <= enough:
            return width
    return DEFAULT_WIDTH


def _shortening(survey: Survey, width: float) -> float:
    widths = np.full_like(survey.widths, width)
    try:
        lap = single_lap(replace(survey, points=survey.points - survey.points[0], widths=widths))[0]
        nodes, widths, _ = smooth_curve(lap)
    except ValueError:
        return np.inf  # If no width will do, the fit reports why.
    return 1 - polyline.length(ease_corners(nodes, widths)[0]) / polyline.length(nodes)
