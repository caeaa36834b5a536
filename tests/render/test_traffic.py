"""Obstacles, opponents and grip in the picture."""

import numpy as np
import pytest
from scipy import stats

from racing_env import Belief
from racing_env.render import theme
from racing_env.render.traffic import TrafficLayer
from racing_env.traffic import forecast
from tests.render.helpers import COAST, STAGE, pixels, state, still_env

PANELS = np.s_[:500, :210]


def watched(start=None, **settings):
    env = still_env(start, **settings)
    return env


def in_metres(env, found):
    """Return pixels of the last frame as places in the world."""
    project = env.view._renderer.projection
    return project.target + np.conj(found.conj() - project.centre) / project.scale


def place(env, s, e_y=0.0):
    return complex(*env.track.to_world(s, e_y)[:2])


@pytest.mark.parametrize("camera", ["follow", "track"])
def test_bodies_are_drawn_where_they_are(camera):
    env = watched(obstacles=[(13, 0.8, 2, 1)], opponents="0.5:start=4:line=-1", camera=camera)
    frame = env.render()
    found = in_metres(env, pixels(frame, theme.OBSTACLE))
    assert found.mean() == pytest.approx(place(env, 13, 0.8), abs=0.1)
    assert (np.ptp(found.real), np.ptp(found.imag)) == pytest.approx((2, 1), abs=0.25)
    opponent = in_metres(env, pixels(frame, theme.OPPONENT)).mean()
    assert opponent == pytest.approx(complex(*env.rectangles().pose[1, :2]), abs=0.25)


def test_only_what_the_sensors_reach_has_a_belief():
    def outline(sensor_range):
        env = watched(obstacles=[(14, 0.5, 2, 1)], sensor_range=sensor_range)
        red, green, _ = np.moveaxis(env.render().astype(int), -1, 0)
        found = in_metres(env, pixels((green > red + 60)[..., np.newaxis], True))
        return found[np.abs(found - place(env, 14, 0.5)) < 1.3]

    assert not outline(1).size
    assert np.ptp(outline(9).real) == pytest.approx(2, abs=0.1)


def test_the_tube_is_the_forecast_and_needs_only_the_observation():
    env = still_env(state(s=2), opponents="0.15:start=2:line=0.3")
    (other, *_) = Belief.from_observation(env.view.car.observation).others
    left, middle, right = TrafficLayer(env.scenario).tube(other)
    env.view.car.truth = None
    frame = env.render().astype(int)
    at = env.view._renderer.projection((left[6] + middle[6]) / 2)
    assert frame[round(at.imag), round(at.real), 0] > theme.ASPHALT[0] + 30
    (s, e_y), (_, variance) = forecast(other, 1.0, env.scenario.motion, env.scenario.swing)
    reach = env.vehicle.width / 2 + stats.norm.ppf(0.975) * variance**0.5
    ends = [place(env, s, e_y + side * reach) for side in (1, 0, -1)]
    assert [left[-1], middle[-1], right[-1]] == pytest.approx(ends, abs=1e-3)


def test_patches_are_drawn_where_the_grip_is_low():
    env = watched(grip="0.8,patches=3", camera="track")
    frame, s = env.render().astype(int), np.linspace(0, env.track.length, 200)[8:-8]
    s = s[np.abs(s - 10) > 1]  # where the car stands
    at = env.view._renderer.projection(np.array([place(env, x, 0.6) for x in s]))
    blue, grip = frame[at.imag.astype(int), at.real.astype(int), 2], env.true_grip(s)
    assert blue[grip < 0.6].min() > theme.ASPHALT[2] + 40
    assert np.median(blue[grip > 0.799]) == theme.ASPHALT[2]


def test_the_panels_show_a_contact_the_overtakes_and_both_grips():
    env = watched(state(speed=4), obstacles=[(12, 0)], grip=(0.5, 1))
    before = env.render()
    for change in ({"overtakes": 1}, {"grip": 0.123}, {"contact": True}):
        env.view.car.info |= change
        after = env.render()
        assert np.array_equal(before[STAGE], after[STAGE])
        assert not np.array_equal(before[PANELS], after[PANELS])
        before = after
    env.view.car.observation[73] = 0.25
    assert not np.array_equal(before[PANELS], env.render()[PANELS])
    while not env.step(COAST)[2]:
        pass
    assert pixels(env.render(), theme.DANGER, np.s_[140:260, :210]).size
