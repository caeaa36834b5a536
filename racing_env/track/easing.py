"""Rounding the corners that are too tight for the road frame, without moving the edges.

The road frame divides by 1 − κ·e_y, which vanishes at a corner's centre. Where that lies on the
track or close to it, the centreline is drawn a little towards the inside of the corner. That
lowers the curvature and shortens the way to the inner edge, which stays where it was.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from racing_env.track.arcs import MAX_TIGHTNESS, Floats, Points, inward_curvature
from racing_env.track.curve import NODES_PER_WIDTH, arcs_between, interpolate, resample, tangents
from racing_env.track.surface import Indices, Surface

_TARGET = MAX_TIGHTNESS - 0.002  # closing the chain of arcs changes curvature very slightly
_MAX_PASSES = 120
# Easing ends after some seconds' work, counted in cross-sections looked at. Resampling a node
# costs about as much as 30 of them, and pulling one some ten queries.
_MAX_WORK, _NODE_WORK, _PULL_WORK = 100_000_000, 20, 500
# The limits of easing, in widths. Past them the edge has to give way instead.
_MAX_SHIFT, _MIN_CLEARANCE = 1.5, 0.4
_CORNER = 4 * NODES_PER_WIDTH + 1  # nodes


@dataclass(frozen=True)
class _Line:
    """A centreline on its way from the original one. Each array has a row for each node."""

    nodes: Points
    widths: Floats
    source: Floats  # the fractional index on the original that the node began at
    shift: Floats  # m

    @property
    def bend(self) -> Floats:
        _, lengths, turns = arcs_between(self.nodes)
        return inward_curvature(turns / lengths)

    @property
    def tightness(self) -> Floats:
        return (self.widths * self.bend).max(axis=1)


def ease_corners(nodes: Points, widths: Floats) -> tuple[Points, Floats, Floats]:
    """Return new nodes (n,), their widths (n, 2), and how far those miss the edges (n, 2); m."""
    surface, count = Surface(nodes, widths), len(nodes)
    original = _Line(nodes, widths, np.arange(count, dtype=float), np.zeros(count))
    line = _ease(surface, original, spared=np.zeros(count, dtype=bool))

    # A hairpin with no infield only retreats and grows sharper, and is better left as it was.
    anchors = line.source.astype(int)
    sharper = line.bend.max(axis=1) > _spread(original.bend.max(axis=1), _CORNER)[anchors]
    spoilt = np.isin(np.arange(count), anchors[sharper & (line.tightness > MAX_TIGHTNESS)])
    if spoilt.any():
        line = _ease(surface, original, spared=_spread(spoilt, 2 * _CORNER))

    # Carrying the widths from pass to pass has blurred them, so they are taken afresh.
    widths, missed = interpolate(surface.widths, line.source), np.zeros((count, 2))
    shifted = np.flatnonzero(line.shift > 1e-3 * widths.min(axis=1))
    widths[shifted], missed[shifted] = _measure(surface, line, shifted)
    return line.nodes, widths, missed


def _ease(surface: Surface, line: _Line, spared: NDArray[np.bool_]) -> _Line:
    """Shorten the curve wherever it is too tight, a little at a time."""
    count, spent = len(line.nodes), surface.work
    for done in range(_MAX_PASSES):
        excess = line.tightness - _TARGET
        pull = np.where(excess > 0, np.minimum(0.1 + 6 * excess, 1), 0)
        coming = _PULL_WORK * np.count_nonzero(_spread(pull, 31))
        if surface.work - spent + _NODE_WORK * count * done + coming > _MAX_WORK:
            break
        # A corner stops as a whole: pulling on the flanks alone would sharpen its tip.
        stuck = _is_stuck(surface, line, np.flatnonzero(pull))
        pull[_spread(stuck, _CORNER) | spared[line.source.astype(int)]] = 0
        if not pull.any():
            break
        pull = gaussian_filter1d(_spread(pull, 7), 3, mode="wrap")
        step = pull * (gaussian_filter1d(line.nodes, 2.5, mode="wrap") - line.nodes)

        nodes, at = resample(line.nodes + step, count)
        source = np.interp(at, np.arange(count + 1), np.append(line.source, count))
        shift = _shift(surface.nodes, nodes, source)
        line = _Line(nodes, interpolate(line.widths, at), source, shift)
        pulled = np.flatnonzero(interpolate(pull, at))
        line.widths[pulled] = _measure(surface, line, pulled)[0]
    return line


def _spread(values: np.ndarray, size: int) -> np.ndarray:
    return maximum_filter1d(values, size, mode="wrap")


def _shift(original: Points, nodes: Points, source: Floats) -> Floats:
    """Return for each node how far the part of the original that it stands for has moved."""
    count = len(nodes)
    now_at = np.interp(np.arange(count), np.append(source, count), np.arange(count + 1))
    distances = np.abs(interpolate(nodes, now_at) - original)
    shift = np.zeros(count)
    np.maximum.at(shift, np.round(now_at).astype(int) % count, distances)
    return _spread(shift, NODES_PER_WIDTH + 1)


def _is_stuck(surface: Surface, line: _Line, which: Indices) -> NDArray[np.bool_]:
    """Mark those of some nodes that have reached a limit of easing."""
    anchors = line.source[which].astype(int)
    widths = surface.widths[anchors]
    cramped = surface.clearance(line.nodes[which], anchors) < _MIN_CLEARANCE * widths.min(axis=1)
    stuck = np.zeros(len(line.nodes), dtype=bool)
    stuck[which] = cramped | (line.shift[which] > _MAX_SHIFT * widths.max(axis=1))
    return stuck


def _measure(surface: Surface, line: _Line, which: Indices) -> tuple[Floats, Floats]:
    """Return the widths from some nodes to the original edges, and how far they fall short."""
    # A ray that gets much further than the node has moved has found a gap in the infield.
    limits = 1.02 * interpolate(surface.widths, line.source[which]) + 3 * line.shift[which, None]
    widths, missed = surface.distance_to_edge(
        line.nodes[which].repeat(2),
        np.outer(tangents(line.nodes)[which], [-1j, 1j]).ravel(),
        line.source[which].astype(int).repeat(2),
        limits.ravel(),
    )
    return widths.reshape(-1, 2), missed.reshape(-1, 2)
