"""One frame, from the ground up."""

import math

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.render import actors, panels, theme
from racing_env.render.camera import FollowCamera, Projection
from racing_env.render.canvas import Canvas
from racing_env.render.car import Car
from racing_env.render.labels import Labels
from racing_env.render.patches import Patches
from racing_env.render.plans import draw_overlay
from racing_env.render.scenery import Scenery
from racing_env.render.traffic import TrafficLayer
from racing_env.traffic import Rectangles

MAP_SIZE = 176 + 128j  # px


class Renderer:
    """Draws one scenario at one size. No picture that it keeps is larger than a frame.

    Attributes:
        projection: from metres to the pixels of the last frame.
    """

    def __init__(self, scenario: Scenario, size: tuple[int, int]) -> None:
        self.size, self._scenario = size, scenario
        self._canvas = canvas = Canvas(size)
        self._scenery = Scenery(scenario)
        self._follower = FollowCamera(scenario.track)
        self._labels = Labels(scenario.track)
        self._traffic = TrafficLayer(scenario) if scenario.has_traffic else None
        self._patches = Patches(scenario) if scenario.grip and scenario.grip.patches else None
        self._ground = np.full_like(canvas.image, theme.GROUND)
        self._top_speed = 8.0

        unit, outline = canvas.unit, self._scenery.outline()
        self._stage = complex(canvas.width, canvas.height - panels.LEGEND_HEIGHT * unit)
        aside = (panels.GAP + panels.WIDTH) * unit
        self._whole = self.projection = Projection.fitting(
            outline, (self._stage + aside) / 2, self._stage - aside - (64 + 56j) * unit
        )
        canvas.image = self._ground.copy()
        self._scenery.draw(canvas, self._whole)
        self._whole_track = canvas.image

        size_of_map = MAP_SIZE * unit
        centre = canvas.width + panels.GAP * unit * (-1 + 1j) - size_of_map.conjugate() / 2
        self._map = Projection.fitting(outline, centre, size_of_map - (24 + 24j) * unit)
        canvas.image = self._ground.copy()
        canvas.box(centre, size_of_map, theme.PANEL)
        self._scenery.draw_map(canvas, self._map)
        low, high = (centre + sign * (size_of_map / 2 - (4 + 4j) * unit) for sign in (-1, 1))
        self._map_area = np.s_[
            round(low.imag) : round(high.imag), round(low.real) : round(high.real)
        ]
        self._map_picture = canvas.image[self._map_area].copy()

    def draw(self, cars: list[Car], focus: Car, camera: str, zoom: float, hint: str) -> np.ndarray:
        """Return a new frame, uint8 (height, width, 3), in which all but `focus` are ghosts."""
        canvas, scenario = self._canvas, self._scenario
        if camera == "follow":
            self.projection = self._follow(focus, max(car.info["time"] for car in cars), zoom)
            canvas.image = self._ground.copy()
            self._scenery.draw(canvas, self.projection)
        else:
            self.projection = self._whole
            canvas.image = self._whole_track.copy()
        project, overlay = self.projection, focus.current_overlay()
        ghosts = [car for car in cars if car is not focus]
        # The scale of speeds only grows, and in large steps, so that colours keep their meaning.
        kept = self._top_speed if focus.info["time"] else 8.0
        self._top_speed = max(kept, 4 * math.ceil(focus.trail()[1].max() / 4))
        # The cars of a parallel env share one race, which the first knows.
        truth, traffic = focus.truth or cars[0].truth, self._traffic
        bodies = truth.rectangles() if truth and traffic else None

        if truth and self._patches:
            self._patches.draw(canvas, project, truth.true_grip)
        if traffic:
            traffic.draw_forecasts(canvas, project, focus.observation)
        for ghost in ghosts:
            actors.draw_ghost_trail(canvas, project, ghost)
        actors.draw_trail(canvas, project, focus, self._top_speed)
        if overlay is not None:
            draw_overlay(canvas, project, overlay, scenario, focus.colour)
        if traffic and bodies:
            traffic.draw_bodies(canvas, project, bodies)
        self._labels.draw(canvas, project, ghosts)
        if overlay is not None and overlay.notice:
            actors.draw_halo(canvas, project, focus, scenario.vehicle)
        for car in (*ghosts, focus):
            actors.draw_car(canvas, project, car, scenario.vehicle, ghost=car is not focus)
        if traffic:
            traffic.draw_beliefs(canvas, project, focus.observation)
        actors.draw_belief(canvas, project, focus, scenario.track)
        for car in (*ghosts, focus):
            actors.draw_marks(canvas, project, car, 1 if camera == "follow" else 0.7)

        if camera == "follow":
            self._draw_map([*ghosts, focus], bodies)
        bottom = panels.draw_dashboard(canvas, focus, scenario)
        if ghosts:
            bottom = panels.draw_standings(canvas, cars, focus, bottom)
        panels.draw_key(canvas, scenario, bottom)
        panels.draw_legend(canvas, focus, overlay, self._top_speed)
        if focus.info["crashed"]:
            notice = "Contact" if focus.info.get("contact") else "Crashed"
            panels.draw_notice(canvas, notice, theme.DANGER, top=True)
        elif focus.info["is_success"]:
            panels.draw_notice(
                canvas, f"Finished in {focus.info['time']:.2f} s", theme.GOOD, top=True
            )
        elif overlay is not None and overlay.notice:
            panels.draw_notice(canvas, overlay.notice, theme.WARNING, top=True)
        if hint:
            panels.draw_notice(canvas, hint, theme.WHITE, top=False)
        return canvas.image

    def _follow(self, car: Car, time: float, zoom: float) -> Projection:
        """Show about three widths of track, unless the car would be lost in them or fill them."""
        length = self._scenario.vehicle.length
        span = min(max(2.6 * self._scenery.width, 11 * length), 30 * length) / zoom
        scale = min(self._stage.real, self._stage.imag) / span
        return Projection(self._follower.aim(car, time, span), self._stage / 2, scale)

    def _draw_map(self, cars: list[Car], bodies: Rectangles | None) -> None:
        canvas = self._canvas
        canvas.box(self._map.centre, MAP_SIZE * canvas.unit, theme.PANEL)
        canvas.image[self._map_area] = self._map_picture
        if self._traffic and bodies:
            self._traffic.draw_dots(canvas, self._map, bodies)
        for car in cars:
            actors.draw_dot(canvas, self._map, car)
            actors.draw_marks(canvas, self._map, car, 0.4)
