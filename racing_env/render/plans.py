"""Drawing an `Overlay`."""

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.race.simulation import STATE_LIMIT
from racing_env.render import theme
from racing_env.render.camera import Projection, on_track
from racing_env.render.canvas import Canvas, ribbon
from racing_env.render.overlay import Overlay

TUBE_OPACITY = 0.25
#: Weights span many orders of magnitude, so they are shaded on a log scale of this many.
DECADES = 6


def draw_overlay(
    canvas: Canvas, project: Projection, overlay: Overlay, scenario: Scenario, colour: theme.Colour
) -> None:
    """Draw the samples, then the tube, then the chosen path."""
    if overlay.samples is not None and overlay.samples.size:
        weights = np.ones(len(overlay.samples)) if overlay.weights is None else overlay.weights
        shades = 1 + np.log10(np.maximum(weights / (weights.max() or 1), 10.0**-DECADES)) / DECADES
        sound = _sound(overlay.samples)
        # A path stays at its last sound point, and one without any is not seen.
        steps = np.maximum(sound.cumsum(axis=1) - 1, 0)[..., None]
        samples = np.take_along_axis(np.where(sound[..., None], overlay.samples, 0), steps, axis=1)
        lines = project(on_track(scenario.track, samples[..., 0], samples[..., 1]))
        canvas.stroke(lines, theme.SAMPLE, 1.1, (0.12 + 0.6 * shades[:, None]) * sound[:, :1])
    path = overlay.path[_sound(overlay.path)]
    if overlay.tube is not None:
        steps = min(len(path), _sound(overlay.tube).sum())
        _draw_tube(canvas, project, path[:steps], overlay.tube[:steps], scenario, colour)
    line = project(on_track(scenario.track, *path.T))
    canvas.stroke(line, theme.INK, 4.5, 0.5)
    canvas.stroke(line, colour, 3)


def _draw_tube(
    canvas: Canvas,
    project: Projection,
    path: np.ndarray,
    tube: np.ndarray,
    scenario: Scenario,
    colour: theme.Colour,
) -> None:
    """Draw the tube, and light up its wall where that lies in the collision margin."""
    track, (s, e_y) = scenario.track, path.T
    offsets = np.stack([e_y + tube[:, 0], e_y - tube[:, 1]])
    walls = project(on_track(track, s, offsets))
    outline = ribbon(*walls)
    canvas.fill(outline, colour, TUBE_OPACITY)
    canvas.stroke(outline, colour, 1.6)
    room = np.stack([track.width_left(s) - offsets[0], track.width_right(s) + offsets[1]])
    segments = np.stack([walls[:, :-1], walls[:, 1:]], axis=-1)
    canvas.stroke(segments[room[:, 1:] < scenario.margin], theme.WARNING, 3)


def _sound(paths: np.ndarray) -> np.ndarray:
    """Tell which points of paths (…, n, 2) come before the first that diverged."""
    return np.logical_and.accumulate((np.abs(paths) < STATE_LIMIT).all(axis=-1), axis=-1)
