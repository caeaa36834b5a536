"""The track: asphalt, collision margin, edges and start line."""

import math

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.render import theme
from racing_env.render.camera import Projection, on_track
from racing_env.render.canvas import Canvas, ribbon

PIECE = 8  # segments in a piece of track, which is drawn whole or not at all
MAX_PIECES = 20_000
EDGE_WIDTH = 2.0  # px


class Scenery:
    """The track's outline in short pieces, so that a frame costs only what is in sight.

    Attributes:
        width: the track's typical width from edge to edge, m.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._track, self._margin = scenario.track, scenario.margin
        track, road = scenario.track, scenario.road
        self.width = float(np.median(road.width_left.values + road.width_right.values))
        count = min(max(math.ceil(2.5 * track.length / self.width), 32), MAX_PIECES)
        steps = np.arange(count)[:, None] + np.linspace(0, 1, PIECE + 1)
        s = steps * track.length / count
        x, y, heading = track.to_world(s)
        self._middle, self._normal = x + 1j * y, 1j * np.exp(1j * heading)
        self._left, self._right = track.width_left(s), track.width_right(s)
        self._all = np.ones(count, bool)
        self._reach = track.length / count + max(self._left.max(), self._right.max())

    def outline(self) -> np.ndarray:
        """Return places on both edges, all the way round."""
        return self._bands(self._all, 0.0)[0]

    def draw(self, canvas: Canvas, project: Projection) -> None:
        offsets = project(self._middle[:, 0]) - complex(canvas.width, canvas.height) / 2
        slack = self._reach * project.scale + EDGE_WIDTH * canvas.unit
        near = (np.abs(offsets.real) < canvas.width / 2 + slack) & (
            np.abs(offsets.imag) < canvas.height / 2 + slack
        )
        shown = near | np.roll(near, 1) | np.roll(near, -1)  # A stretch ends out of sight.
        pixel = canvas.unit / project.scale
        edge = min(EDGE_WIDTH * pixel, max(self.width / 40, pixel))
        # Bands on top of one another, in place of lines, leave a crossing open.
        bands = self._bands(shown, edge, 0, -self._margin)
        for band, colour in zip(bands, [theme.EDGE, theme.MARGIN, theme.ASPHALT], strict=True):
            canvas.fill(project(band), colour)
        if self.width > 30 * pixel:
            dashes = self._middle[shown, : PIECE // 2 : PIECE // 2 - 1]
            canvas.stroke(project(dashes), theme.CENTRELINE, 1.5)
            self._draw_start(canvas, project)
        else:
            self.draw_start_tick(canvas, project)

    def draw_map(self, canvas: Canvas, project: Projection) -> None:
        """Draw the whole track in one colour, never thinner than a line."""
        spare = max(1.5 * canvas.unit / project.scale - self.width / 2, 0)
        canvas.fill(project(self._bands(self._all, spare)[0]), theme.CENTRELINE)
        self.draw_start_tick(canvas, project)

    def draw_start_tick(self, canvas: Canvas, project: Projection) -> None:
        half = max(self.width / 2, 6 * canvas.unit / project.scale)
        canvas.stroke(project(on_track(self._track, 0.0, np.array([-half, half]))), theme.WHITE, 2)

    def _draw_start(self, canvas: Canvas, project: Projection) -> None:
        """Draw a chequered band that begins at s = 0."""
        right, columns = self._right[0, 0], 16
        side = (self._left[0, 0] + right) / columns
        row, column = np.divmod(np.arange(2 * columns), columns)
        corners = (row + 1j * column)[:, None] + np.array([0, 1, 1 + 1j, 1j])
        squares = self._middle[0, 0] - 1j * self._normal[0, 0] * (side * corners - 1j * right)
        for parity, colour in enumerate([theme.EDGE, theme.INK]):
            canvas.fill(project(squares[(row + column) % 2 == parity]), colour)

    def _bands(self, shown: np.ndarray, *beyond: float) -> list[np.ndarray]:
        """Return one outline of the `shown` pieces for each widening `beyond` the edges, m."""
        middle, normal = self._middle[shown], self._normal[shown]
        # Pinched shut at each gap, all the stretches make one polygon, which is quick to fill.
        normal[~np.roll(shown, 1)[shown], 0] = normal[~np.roll(shown, -1)[shown], -1] = 0
        left, right = middle + normal * self._left[shown], middle - normal * self._right[shown]
        return [ribbon((left + x * normal).ravel(), (right - x * normal).ravel()) for x in beyond]
