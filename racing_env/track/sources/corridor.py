"""A smooth centreline between two boundaries, and its distance from each."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import low_pass, tangents
from racing_env.track.sources import polyline
from racing_env.track.survey import MAX_SLENDERNESS

_NODES_PER_WIDTH = 5
_OFF_CENTRE = 0.08  # how far smoothing may take the line from the middle, in widths
_STRETCHES = 48


class Boundary:
    """Closely spaced points on one side of a track.

    With `phases`, the share of the lap at which each point stands, a node sees only the points
    beside its own stretch. The other road at a crossing then does not count.
    """

    def __init__(self, points: Points, phases: Floats | None = None, reach: float = 0.0) -> None:
        stretches = [points]
        if phases is not None:
            middles = (np.arange(_STRETCHES) + 0.5) / _STRETCHES
            within = reach + 1.5 / _STRETCHES
            seen = (np.abs((phases - middle + 0.5) % 1 - 0.5) <= within for middle in middles)
            stretches = [points[near] if near.any() else points for near in seen]
        self._trees = [KDTree(polyline.pairs(stretch)) for stretch in stretches]

    def distance(self, nodes: Points) -> Floats:
        """Return the distance from each of some nodes, evenly spaced round the lap; m."""
        stretches = np.array_split(polyline.pairs(nodes), len(self._trees))
        found = zip(self._trees, stretches, strict=True)
        return np.concatenate([tree.query(stretch)[0] for tree, stretch in found])


def centre_between(guide: Points, right: Boundary, left: Boundary) -> tuple[Points, Floats]:
    """Return nodes (n,) and their right and left widths (n, 2), from a rough line between the two.

    A width is the distance to the nearest point of its boundary, so the track never reaches past
    one. Smoothing the line makes the widths unequal, and leaves the edges where they are.
    """

    def measure(nodes: Points) -> Floats:
        return np.column_stack([right.distance(nodes), left.distance(nodes)])

    width = float(np.median(measure(polyline.evenly(guide, polyline.length(guide) / 2000))))
    if not polyline.length(guide) < MAX_SLENDERNESS * width:
        raise ValueError(f"the lap is longer than the limit of {MAX_SLENDERNESS:,} widths")
    spacing = min(width / _NODES_PER_WIDTH, polyline.length(guide) / 200)
    # On a small ring, smoothing over a whole width would shrink the lap.
    reach = min(width, polyline.length(guide) / 25) / spacing
    nodes = polyline.evenly(guide, spacing)
    # The line is centred, then smoothed hard, then pushed back where that took it too far.
    passes = [(0.0, 0.4)] * 3 + [(0.0, 0.8)] + [(_OFF_CENTRE, 0.45)] * 3
    for slack, smoothing in passes:
        widths = measure(nodes)
        excess, allowed = (widths[:, 1] - widths[:, 0]) / 2, slack * widths.mean(axis=1)
        push = gaussian_filter1d(excess - np.clip(excess, -allowed, allowed), 1.5, mode="wrap")
        nodes = nodes + 1j * tangents(nodes) * push
        # A line that has left the corridor is pushed further out by each pass.
        if polyline.length(nodes) > 2 * polyline.length(guide):
            raise ValueError("found no line between the two edges: they do not run side by side")
        nodes = polyline.evenly(nodes, spacing)
        nodes = low_pass(nodes - guide[0], smoothing * reach, order=6) + guide[0]
    return nodes, measure(nodes)
