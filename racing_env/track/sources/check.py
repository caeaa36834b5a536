"""Holding a finished track against the cones, edges or walls that it was made from."""

import numpy as np

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import tangents
from racing_env.track.sources import polyline
from racing_env.track.sources.source import position

TOLERANCE = 0.25  # how far a point may lie from its edge, in typical widths
_MAX_SHARE = 0.25  # of the points that may lie further off, before the track is refused


def check_edges(boundary: Points, centreline: Points, widths: Floats) -> list[str]:
    """Return a warning if some points lie off the track's edges; refuse the track if many do."""
    if not boundary.size:
        return []
    width = float(np.median(widths))
    moves = polyline.steps(centreline) != 0
    centreline, widths = centreline[moves], widths[moves]
    sideways = 1j * tangents(centreline)
    edges = centreline - sideways * widths[:, 0], centreline + sideways * widths[:, 1]
    fine = np.concatenate([polyline.evenly(edge, width / 10) for edge in edges])
    missed = polyline.nearest(boundary, fine)[0]
    off = missed > TOLERANCE * width
    worst = f"by up to {missed.max():.2g} m, at {position(boundary[missed.argmax()])}"
    if off.mean() > _MAX_SHARE:
        raise ValueError(
            f"found no track that fits the file: the best misses {off.mean():.0%} of the points "
            f"on its edges, {worst}"
        )
    return [f"the track's edges miss those of the file {worst}"] if off.any() else []
