"""The slippery patches of a track."""

from collections.abc import Callable

import numpy as np

from racing_env.race.scenario import Scenario
from racing_env.render import theme
from racing_env.render.camera import Projection, on_track
from racing_env.render.canvas import Canvas, ribbon

#: A patch is drawn as layers, each where the loss is above this share of the whole.
DEPTHS = (0.05, 0.5, 0.95)
LAYER_OPACITY = 0.17
#: The grip is read at this many places in each patch, within these limits for a lap.
PLACES_A_PATCH, PLACES = 40, (1000, 20_000)


class Patches:
    """Draws where a scenario's track has less grip than elsewhere."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.grip
        track, grip = scenario.track, scenario.grip
        count = int(np.clip(PLACES_A_PATCH * grip.patches / grip.patch_cover, *PLACES))
        self._s, self._loss = np.linspace(0, track.length, count), grip.patch_loss
        self._left = on_track(track, self._s, track.width_left(self._s) - scenario.margin)
        self._right = on_track(track, self._s, scenario.margin - track.width_right(self._s))

    def draw(
        self, canvas: Canvas, project: Projection, true_grip: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        factor = true_grip(self._s)
        depth = (1 - factor / factor.max()) / self._loss
        left, right = project(self._left), project(self._right)
        for least in DEPTHS:
            ends = np.flatnonzero(np.diff(depth > least, prepend=False, append=False))
            for start, stop in ends.reshape(-1, 2):
                outline = ribbon(left[start:stop], right[start:stop])
                canvas.fill(outline, theme.SLIPPERY, LAYER_OPACITY)
