"""What is in a frame, measured in its pixels."""

import tracemalloc

import numpy as np
import pytest
from scipy.ndimage import binary_opening

from racing_env import Track
from racing_env.render import Overlay, theme
from racing_env.render.actors import belief_ellipse
from racing_env.render.car import TRAIL_STEPS
from racing_env.track import load_track
from tests.render.helpers import COAST, STAGE, pixels, state, still_env

BLUE = theme.CARS[0]
AHEAD = np.column_stack([np.linspace(11, 15, 9), np.zeros(9)])


def ruler(frame):
    """Return the centreline's height and the pixels a metre, on the oval's 4 m wide straight."""
    margin = pixels(frame, theme.MARGIN, np.s_[:500, 500:501]).imag
    return (margin.max() + margin.min()) / 2, (np.ptp(margin) + 2) / 4


def heading(frame):
    """Return the direction of the white body's long axis, within ±90°, with y up."""
    body = pixels(frame, theme.WHITE)
    return np.angle(((body - body.mean()) ** 2).sum()) / 2


def test_steering_left_turns_the_car_anticlockwise_with_y_up():
    env = still_env(state(speed=3))
    assert heading(env.render()) == pytest.approx(0, abs=0.02)
    for _ in range(8):
        info = env.step(np.array([1, 0.2]))[-1]
    frame = env.render()
    assert info["pose"][2] > 0.3
    assert heading(frame) == pytest.approx(info["pose"][2], abs=0.05)
    assert pixels(frame, theme.WHITE).imag.mean() > ruler(frame)[0] + 5


def test_the_car_and_the_margin_are_to_scale():
    env = still_env(state(e_y=1.0))
    frame = env.render()
    middle, scale = ruler(frame)
    body = pixels(frame, theme.WHITE)
    assert np.ptp(body.real) + 2 == pytest.approx(env.vehicle.length * scale, abs=2)
    assert body.imag.mean() - middle == pytest.approx(scale, abs=1.5)
    margins = pixels(frame, theme.MARGIN, np.s_[:500, 500:501])
    assert len(margins) / 2 + 1 == pytest.approx(0.2 * scale, abs=1)


@pytest.mark.parametrize(("delay", "share"), [(0, 1), (2, 0)])
def test_the_front_wheels_stand_at_the_angle_in_effect(delay, share):
    env = still_env(action_delay=delay)
    env.view.zoom = 4
    env.step(np.array([1, 0]))
    frame = env.render()
    body = pixels(frame, theme.WHITE).mean()
    # The opening parts the tyres from the body's thin outline, which has the same colour.
    tyres = pixels(binary_opening((frame == theme.INK).all(-1), iterations=2)[..., None], True)
    tyres = tyres[(tyres.real > body.real + 30) & (tyres.imag > body.imag + 18)]
    angle = np.angle(((tyres - tyres.mean()) ** 2).sum()) / 2
    assert angle == pytest.approx(share * env.vehicle.steering_lock, abs=0.08)


def test_edges_are_anti_aliased():
    frame = still_env(state(s=27)).render()[STAGE]
    beside_ground = (frame[:-1] == theme.GROUND).all(axis=-1) & (frame[1:] != theme.GROUND).any(-1)
    assert len(np.unique(frame[1:][beside_ground], axis=0)) > 50


def test_the_trail_tells_slow_from_fast():
    def trail(speed):
        env = still_env(state(s=3, e_y=1, speed=speed))
        for _ in range(round(40 / speed)):
            env.step(COAST)
        frame = env.render()
        middle, scale = ruler(frame)
        return frame[int(-middle - scale), int(pixels(frame, theme.WHITE).real.min() - 10)]

    slow, fast = trail(3), trail(8)
    assert slow[2] > slow[1] > theme.ASPHALT[1]
    assert fast[1] > fast[2] > theme.ASPHALT[2]


def test_a_collision_and_a_crash_are_marked_until_the_next_reset():
    env, seen = still_env(state(e_y=1.5, e_psi=0.3, speed=3)), {}
    while len(seen) < 3:
        info = env.step(COAST)[-1]
        frame = env.render()
        marks = tuple(len(pixels(frame, colour)) > 0 for colour in (theme.WARNING, theme.DANGER))
        seen[info["collisions"], info["crashed"]] = marks
    assert seen == {(0, False): (False, False), (1, False): (True, False), (1, True): (True, True)}
    env.reset(seed=0, options={"state": state()})
    np.testing.assert_array_equal(env.render(), still_env().render())


def test_the_ellipse_is_the_95_percent_region_of_the_belief():
    covariance, spread = np.zeros((8, 8)), np.array([[0.04, 0.015], [0.015, 0.09]])
    covariance[6:, 6:] = spread
    places = belief_ellipse(load_track("oval"), np.append(state(e_y=0.5), covariance))
    offsets = np.stack([places.imag - 0.5, places.real - 10])
    distances = (offsets * np.linalg.solve(spread, offsets)).sum(axis=0)
    np.testing.assert_allclose(distances, 5.991, rtol=1e-3)  # χ² with two degrees of freedom


def test_the_ellipse_is_drawn_only_if_the_state_is_in_doubt():
    def green(frame):
        return (np.abs(frame[STAGE] - np.array(theme.GOOD)).max(axis=-1) < 30).any()

    assert green(still_env(sensor_noise=5).render())
    assert not green(still_env().render())


@pytest.mark.parametrize(("left", "lit"), [(1.7, False), (1.9, True)])
def test_the_tube_has_its_width_and_lights_up_in_the_margin(left, lit):
    env = still_env()
    env.step(COAST)
    bare = env.render()
    env.view.car.overlay = Overlay(AHEAD, tube=np.tile([left, 0.5], (9, 1)))
    frame, (middle, scale) = env.render(), ruler(bare)
    heights = (-np.flatnonzero((frame != bare)[:500, 540].any(axis=-1)) - 0.5 - middle) / scale
    assert (heights.max(), heights.min()) == pytest.approx((left, -0.5), abs=0.06)
    assert (len(pixels(frame, theme.WARNING)) > 0) == lit


def test_samples_are_brighter_the_more_they_weigh():
    env = still_env()
    env.step(COAST)
    offsets = [0.5, 1.0, 1.5]
    env.view.car.overlay = Overlay(AHEAD, [AHEAD + np.array([0, y]) for y in offsets], [1, 1e-3, 0])
    frame = env.render()
    middle, scale = ruler(frame)
    rows = [int(-middle - y * scale) for y in offsets]
    light = [frame[row - 3 : row + 4, 540].sum() for row in rows]
    assert light[0] > light[1] > light[2] > 7 * sum(theme.ASPHALT)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_path_that_diverges_is_drawn_up_to_there(bad):
    env = still_env()
    env.step(COAST)
    broken = AHEAD.copy()
    broken[5] = bad
    env.view.car.overlay = Overlay(broken, [broken, broken + bad], tube=np.ones((9, 2)))
    frame = env.render()
    env.view.car.overlay = Overlay(AHEAD[:5], [AHEAD[:5]], tube=np.ones((5, 2)))
    np.testing.assert_array_equal(frame, env.render())


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"path": np.zeros((9, 8))}, "path"),
        ({"path": "ahead"}, "path"),
        ({"samples": AHEAD}, "samples"),
        ({"samples": [AHEAD], "weights": [1, 2]}, "weights"),
        ({"samples": [AHEAD], "weights": [np.nan]}, "weights"),
        ({"tube": np.ones(9)}, "tube"),
    ],
)
def test_a_bad_overlay_is_named(fields, name):
    with pytest.raises(ValueError, match=name):
        Overlay(**{"path": AHEAD} | fields)


def test_a_ghost_is_drawn_in_its_place_and_labelled_in_its_colour():
    env, ghost = still_env(), still_env(state(s=13, e_y=-1)).view.car
    alone = env.render()
    env.view.ghosts, ghost.colour = [ghost], theme.CARS[1]
    frame = env.render()
    rows, columns = np.nonzero((frame != alone)[STAGE].any(axis=-1))
    place = (columns + STAGE[1].start - 1j * rows).mean()
    assert (place - pixels(alone, theme.WHITE).mean()) / ruler(alone)[1] == pytest.approx(
        3 - 1j, abs=0.15
    )
    ghost.label = "A ghost"
    label = np.setdiff1d(pixels(env.render(), ghost.colour), pixels(frame, ghost.colour))
    middle, scale = ruler(alone)
    assert len(label) > 500
    assert np.median(label.imag) < middle - 2 * scale  # beyond the nearer edge


@pytest.mark.parametrize(
    "track",
    [Track.from_sections([[3, 2.2, 180]] * 2, width=1), Track.random(0, length=7000, width=6)],
    ids=["20 m", "7 km"],
)
def test_both_cameras_work_at_any_scale_in_little_memory(track):
    still_env().render()
    env = still_env(state(s=0.6 * track.length), track=track)
    tracemalloc.start()
    followed = env.render()
    env.view.camera = "track"
    whole = env.render()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * whole.nbytes
    assert np.ptp(pixels(followed, theme.WHITE).real) > 8
    assert len(pixels(followed, theme.ASPHALT)) > 30_000
    assert len(pixels(followed, BLUE, np.s_[:145, 770:])) > 20  # the car on the minimap
    rows, columns = np.nonzero((whole[:506, 212:] != theme.GROUND).any(axis=-1))
    assert 0 < rows.min() <= rows.max() < 505
    assert 0 < columns.min() <= columns.max() < 747
    assert np.ptp(rows) > 430 or np.ptp(columns) > 660


def test_the_follow_camera_shows_asphalt_wherever_the_track_has_it():
    env = still_env(track="autorally")
    track = env.track
    x, y, _ = track.to_world(np.linspace(1, track.length, 900)[:, None], [-1.6, 1.6, -2.3, 2.3])
    for s in np.linspace(0, track.length, 12, endpoint=False):
        env.reset(options={"state": state(s)})
        frame = env.render()
        at = env.view._renderer.projection(x + 1j * y)
        seen = (at.real > 215) & (at.real < 765) & (at.imag > 0) & (at.imag < 500)
        for lines, colour in (np.s_[:, :2], theme.ASPHALT), (np.s_[:, 2:], theme.GROUND):
            points = at[lines][seen[lines]]
            assert (frame[points.imag.astype(int), points.real.astype(int)] == colour).all(
                1
            ).mean() > 0.98


def test_the_trail_keeps_the_latest_steps_in_order():
    env, places = still_env(state(speed=1)), []
    for _ in range(TRAIL_STEPS + 5):
        places.append(complex(*env.step(np.array([0.1, 0.05]))[-1]["pose"][:2]))
    np.testing.assert_array_equal(env.view.car.trail()[0], places[-TRAIL_STEPS:])
