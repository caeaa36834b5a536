"""Obstacles and opponents: where they are, and what the car believes and expects of them."""

import numpy as np

from racing_env.race.belief import Belief
from racing_env.race.observation import Other
from racing_env.race.scenario import Scenario
from racing_env.render import actors, theme
from racing_env.render.camera import Projection, on_track
from racing_env.render.canvas import Canvas, ribbon
from racing_env.traffic import Rectangles, forecast

#: The seconds ahead at which a forecast is drawn.
FORECAST_TIMES = np.linspace(0, 1, 13)
#: A Gaussian holds 95% of its mass within this many standard deviations.
TUBE_REACH = 1.96
TUBE_OPACITY = 0.2
#: An obstacle that would be shorter and narrower than this many pixels is enlarged to it.
SMALLEST_OBSTACLE = 7
_CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j]) / 2


class TrafficLayer:
    """Draws the traffic of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._motion, self._swing = scenario, scenario.motion, scenario.swing
        self._count = len(scenario.opponents) + scenario.num_obstacles

    def draw_forecasts(self, canvas: Canvas, project: Projection, observation: np.ndarray) -> None:
        """Draw the tube in which each tracked car is expected to stay."""
        for other in _tracked(observation):
            if other.moving:
                left, middle, right = project(self.tube(other))
                canvas.fill(ribbon(left, right), theme.OPPONENT, TUBE_OPACITY)
                canvas.stroke([left, right], theme.OPPONENT, 1.4, np.linspace(0.9, 0.35, len(left)))
                canvas.stroke(middle, theme.OPPONENT, 1.2, 0.7)

    def tube(self, other: Other) -> np.ndarray:
        """Return the places (3, n) of a forecast's left wall, its mean and its right wall.

        The walls hold the car's whole width with probability 0.95, and end at the track's edges.
        """
        track = self._scenario.track
        (s, e_y), (_, variance) = forecast(other, FORECAST_TIMES, self._motion, self._swing)
        reach = other.width / 2 + TUBE_REACH * np.sqrt(np.maximum(variance, 0))
        offsets = np.array([e_y + reach, e_y, e_y - reach])
        return on_track(track, s, offsets.clip(-track.width_right(s), track.width_left(s)))

    def draw_bodies(self, canvas: Canvas, project: Projection, bodies: Rectangles) -> None:
        """Draw the true obstacles and opponents."""
        vehicle = self._scenario.vehicle
        for place, yaw, size, moving in self._others(bodies):
            if moving:
                actors.draw_opponent(canvas, project, place, yaw, vehicle)
                continue
            least = SMALLEST_OBSTACLE * canvas.unit / project.scale
            outline = project(
                _outline(place, yaw, size * max(least / max(size.real, size.imag), 1))
            )
            canvas.stroke(outline, theme.INK, 2.5)
            canvas.fill(outline, theme.OBSTACLE)
            if size.imag * project.scale > 2 * SMALLEST_OBSTACLE * canvas.unit:
                canvas.stroke([outline[0:3:2], outline[1:4:2]], theme.INK, 1.2, 0.5)

    def draw_dots(self, canvas: Canvas, project: Projection, bodies: Rectangles) -> None:
        """Mark them on the map."""
        for place, _, _, moving in self._others(bodies):
            canvas.dot(project(place), theme.OPPONENT if moving else theme.OBSTACLE, 4 + 3 * moving)

    def draw_beliefs(self, canvas: Canvas, project: Projection, observation: np.ndarray) -> None:
        """Outline each tracked body at its estimate, with the region that holds its centre."""
        track = self._scenario.track
        for other in _tracked(observation):
            mean = np.array(other.mean[:2], float)
            covariance = np.array(other.covariance, float)[:2, :2]
            x, y, yaw = track.to_world(mean[0], mean[1], other.e_psi)
            size = complex(other.length, other.width)
            width = min(abs(size) * project.scale / canvas.unit / 35, 1.2)  # to hide no small body
            canvas.stroke(project(_outline(complex(x, y), yaw, size)), theme.GOOD, width)
            actors.draw_ellipse(canvas, project(actors.ellipse(track, mean, covariance)))

    def _others(self, bodies: Rectangles) -> list[tuple[complex, float, complex, bool]]:
        """Return the place, yaw, length + i × width and kind of each that is on the track."""
        # The rectangles open with the cars that the env's user drives, which are drawn already.
        numbers = range(max(len(bodies.pose) - self._count, 1), len(bodies.pose))
        places, sizes = bodies.pose[:, :2] @ [1, 1j], bodies.length + 1j * bodies.width
        return [
            (places[i], bodies.pose[i, 2], sizes[i], bodies.moving[i])
            for i in numbers
            if bodies.present[i]
        ]


def _tracked(observation: np.ndarray) -> list[Other]:
    return [other for other in Belief.from_observation(observation).others if other.present]


def _outline(place: complex, yaw: float, size: complex) -> np.ndarray:
    return place + np.exp(1j * yaw) * (size.real * _CORNERS.real + 1j * size.imag * _CORNERS.imag)
