"""From a survey to a centreline with a valid road frame, saying what had to change."""

from dataclasses import replace

import numpy as np

from racing_env.track.arcs import EDGE_TOLERANCE, MAX_TIGHTNESS, Arcs, Floats, inward_curvature
from racing_env.track.curve import arcs_between, smooth_curve
from racing_env.track.easing import ease_corners
from racing_env.track.survey import Survey, single_lap

_MAX_PLACES = 5


def fit_survey(survey: Survey, *, reverse: bool = False) -> tuple[Arcs, Floats, list[str]]:
    """Return the centreline, the right and left width at the start of each arc, and warnings."""
    survey, warnings = single_lap(survey)
    if reverse:
        survey = survey.reversed()
    # Survey coordinates run to millions, and curvature is a second difference of them.
    origin = survey.points[0]
    nodes, widths, denoised = smooth_curve(replace(survey, points=survey.points - origin))
    nodes, measured, missed = ease_corners(nodes, widths)
    arcs = Arcs(origin + nodes[0], *arcs_between(nodes))

    # Where easing was not enough, the inner edge gives way. A ray that found no infield has no
    # meaningful length, so no more than a width counts as lost.
    widths = np.minimum(measured, MAX_TIGHTNESS / inward_curvature(arcs.curvatures).clip(1e-12))
    lost = np.minimum(measured - widths, survey.widths.max(axis=0))
    drift = np.abs(arcs.pose(arcs.knots[:-1])[0] - origin - nodes)
    moved = np.maximum(lost, missed) + drift[:, None]

    tolerance = EDGE_TOLERANCE * survey.typical_width
    if denoised.max() > tolerance:
        worst = _where(arcs, denoised, int(denoised.argmax()))
        warnings.append(f"smoothing the scatter of the points moved both edges by up to {worst}")
    for side, distances in zip(("right", "left"), moved.T, strict=True):
        if peaks := _peaks(distances, tolerance):
            places = "; ".join(_where(arcs, distances, peak) for peak in peaks[:_MAX_PLACES])
            rest = len(peaks) - _MAX_PLACES
            warnings.append(
                f"to keep the road frame valid in tight corners, the {side} edge moved by {places}"
                + (f"; and by less in {rest} more places" if rest > 0 else "")
            )
    return arcs, widths, warnings


def _peaks(distances: Floats, tolerance: float) -> list[int]:
    """Return the worst node of each stretch that exceeds the tolerance, the worst of all first."""
    beyond = np.flatnonzero(distances > tolerance)
    stretches = np.split(beyond, np.flatnonzero(np.diff(beyond) > 30) + 1)
    peaks = [int(nodes[distances[nodes].argmax()]) for nodes in stretches if nodes.size]
    return sorted(peaks, key=lambda node: -distances[node])


def _where(arcs: Arcs, distances: Floats, node: int) -> str:
    s = arcs.knots[node]
    point = arcs.pose(s)[0]
    return f"{distances[node]:.2g} m at s = {s:.1f} m (x = {point.real:.1f}, y = {point.imag:.1f})"
