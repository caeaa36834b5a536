"""Centrelines drawn as straights and corners."""

import numpy as np
from numpy.typing import ArrayLike

from racing_env.track.arcs import EDGE_TOLERANCE, Arcs, Floats, chords

_MAX_GAP = 0.01  # of the length
_MAX_SURPLUS_TURN = 1.0  # degrees


def draw_sections(sections: ArrayLike, width: float) -> tuple[Arcs, list[str]]:
    """Return the closed chain for rows of straight (m), radius (m) and turn (°), and warnings."""
    straights, radii, degrees = _checked(sections).T
    surplus = degrees.sum() - 360 * np.round(degrees.sum() / 360)
    if abs(surplus) > _MAX_SURPLUS_TURN or not degrees.any():
        raise ValueError(
            f"the sections do not close: their turns add up to {degrees.sum():g}°, where a loop "
            "needs ±360° and a figure of eight 0°"
        )
    degrees = degrees - surplus * np.abs(degrees) / np.abs(degrees).sum()
    lengths, turns = section_arcs(straights, radii, np.radians(degrees))
    end = chords(0.0, lengths, turns).sum()
    if abs(end) > _MAX_GAP * lengths.sum():
        raise ValueError(
            f"the sections do not close: they end at x = {end.real:.2f} m, y = {end.imag:.2f} m, "
            f"and must come back to within {_MAX_GAP * lengths.sum():.2f} m of the origin"
        )
    warning = f"the sections end {abs(end):.2g} m from their start; the gap was spread over the lap"
    return Arcs(0j, 0.0, lengths, turns), [warning] if abs(end) > EDGE_TOLERANCE * width else []


def section_arcs(straights: Floats, radii: Floats, turns: Floats) -> tuple[Floats, Floats]:
    """Return the lengths (m) and turns (rad) of straights and corners in turn, less empty ones."""
    lengths = np.column_stack([straights, radii * np.abs(turns)]).ravel()
    angles = np.column_stack([np.zeros_like(turns), turns]).ravel()
    # Closing a gap stretches arcs along their chords, and a full circle has none.
    pieces = np.where(lengths > 0, 1 + np.abs(angles) // np.radians(181), 0).astype(int)
    shares = 1 / pieces.repeat(pieces)
    return shares * lengths.repeat(pieces), shares * angles.repeat(pieces)


def _checked(sections: ArrayLike) -> Floats:
    expected = "sections must be rows of three numbers: straight, radius and turn"
    try:
        rows = np.asarray(sections, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(expected) from error
    if rows.ndim != 2 or rows.shape[1] != 3 or not rows.size:
        raise ValueError(f"{expected}; got shape {rows.shape}")
    for index, (straight, radius, turn) in enumerate(rows):
        if not (0 <= straight < np.inf and np.isfinite(radius) and abs(turn) <= 360):
            raise ValueError(
                f"section {index} is {rows[index].tolist()}; it needs finite numbers, a straight "
                "of at least 0 m and a turn within ±360°"
            )
        if turn and radius <= 0:
            raise ValueError(
                f"section {index} has a radius of {radius:g} m; it must be positive, and the sign "
                "of the turn gives the direction"
            )
    return rows
