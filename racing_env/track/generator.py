"""Random circuits: a belt drawn taut round scattered pulleys."""

import itertools

import numpy as np

from racing_env.track.arcs import Arcs, Floats, Points
from racing_env.track.sections import section_arcs

# In widths. The tightest corner of the `autorally` track has the same proportion.
_MIN_RADIUS = 1.75
_MIN_SEPARATION = 2.25  # between the centrelines of neighbouring stretches
_MAX_TURN = np.radians(200)
_ATTEMPTS = 3000


def random_sections(seed: int, length: float, width: float, corners: int) -> Floats:
    """Return rows of straight (m), radius (m) and turn (degrees) that make a valid circuit."""
    generator = np.random.default_rng(seed)
    for _ in range(_ATTEMPTS):
        centres = _untangled(generator.random(corners) + 1j * generator.random(corners))
        # Scaling to the length comes last, so radii are drawn for the scale that it will have.
        scale = 0.7 * length / np.abs(np.roll(centres, -1) - centres).sum()
        smallest = 1.1 * _MIN_RADIUS * width
        largest = max(length / corners / 2, smallest)
        radii = smallest * (largest / smallest) ** generator.random(corners)
        sections = _belt(scale * centres, radii)
        if sections is None:
            continue
        sections[:, :2] *= length / section_arcs(*sections.T)[0].sum()
        if sections[:, 1].min() >= _MIN_RADIUS * width and _keeps_apart(sections, width):
            sections[:, 2] = np.degrees(sections[:, 2])
            return np.roll(sections, -sections[:, 0].argmax(), axis=0)
    raise ValueError(
        f"found no circuit of length {length:g} m and width {width:g} m with {corners} corners; "
        "ask for a longer or narrower one, or for fewer corners"
    )


def _untangled(points: Points) -> Points:
    """Reorder points until the polygon through them no longer crosses itself (2-opt)."""
    tour = points.tolist()
    improved = True
    while improved:
        improved = False
        for i, j in itertools.combinations(range(len(tour)), 2):
            a, b, c, d = tour[i - 1], tour[i], tour[j - 1], tour[j]
            if abs(a - c) + abs(b - d) < abs(a - b) + abs(c - d) - 1e-12:
                tour[i:j] = tour[i:j][::-1]
                improved = True
    return np.array(tour)


def _belt(centres: Points, radii: Floats) -> Floats | None:
    """Return rows of straight, radius and turn (rad) round the pulleys, if a belt fits them."""
    spans = centres - np.roll(centres, 1)
    sides = np.sign(np.angle(np.roll(spans, -1) / spans))
    offsets = sides * radii - np.roll(sides * radii, 1)
    if np.any(np.abs(offsets) >= np.abs(spans)):
        return None
    straights = np.sqrt(np.abs(spans) ** 2 - offsets**2)
    headings = np.angle(spans) - np.arctan2(offsets, straights)
    turns = sides * (sides * (np.roll(headings, -1) - headings) % (2 * np.pi))
    # Without a corner against the direction of the lap, the circuit is only a lumpy oval.
    winds = len(radii) < 6 or np.min(turns * np.sign(turns.sum())) < -np.pi / 4
    if np.abs(turns).max() > _MAX_TURN or not np.isclose(abs(turns.sum()), 2 * np.pi) or not winds:
        return None
    return np.column_stack([straights, radii, turns])


def _keeps_apart(sections: Floats, width: float) -> bool:
    """Tell whether a strip of infield is left between all stretches of the track."""
    from scipy.spatial import KDTree

    arcs = Arcs(0j, 0.0, *section_arcs(*sections.T))
    s = np.arange(0, arcs.length, width / 2)
    points = arcs.pose(s)[0]
    tree = KDTree(np.column_stack([points.real, points.imag]))
    first, second = s[tree.query_pairs(_MIN_SEPARATION * width, output_type="ndarray").T]
    along = np.abs(first - second)
    return bool(np.all(np.minimum(along, arcs.length - along) < 2 * _MIN_SEPARATION * width))
