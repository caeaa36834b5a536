from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import shapely

from racing_env import Opponent, Track, Vehicle
from racing_env.compiler.ir.functions import wrap_signed
from racing_env.vehicle import load_vehicle
from tests.traffic.helpers import (
    COAST,
    ENV,
    LAP,
    QUIET,
    distance_driven,
    make,
    opponents_alone,
    rolling,
)

TINY = Vehicle(
    name="1:43",
    **dict(mass=0.041, yaw_inertia=2.8e-5, front_distance=0.029, rear_distance=0.033, height=0.01),
    **dict(length=0.12, width=0.06, front_wheel_radius=0.01, rear_wheel_radius=0.01),
    **dict(front_wheel_inertia=1e-7, rear_wheel_inertia=2e-7, drive_damping=6e-6),
    **dict(drive_torque=0.0028, brake_torque=0.002),
)
SCALES = {
    "1:43": (TINY, 18, 0.19),
    "1:10": ("f1tenth", 120, 1.1),
    "1:5": ("autorally", 170, 2),
    "full size": ("road-car", 500, 5.5),
}


def most_that_fit(**settings):
    with pytest.raises(ValueError, match=r"obstacles=400 do not fit.*room for \d+") as error:
        make(obstacles=400, **settings)
    return int(str(error.value).split("room for ")[1].split()[0])


@pytest.mark.parametrize("scale", SCALES)
def test_the_fullest_track_leaves_a_way_that_a_car_can_drive(scale):
    vehicle, length, width = SCALES[scale]
    track, car = Track.random(1, length=length, width=width), load_vehicle(vehicle)
    settings = {"track": track, "vehicle": car, **QUIET}
    count = most_that_fit(**settings)
    assert count >= 5
    with pytest.raises(ValueError, match="do not fit"):
        make(obstacles=count + 1, **settings)
    steps = 1300 if scale == "full size" else 900
    _, history = opponents_alone(steps, obstacles=count, opponents=[0.6], **settings)
    assert history.present[-1, :, 1:].all()
    assert (distance_driven(history, length)[:, 1] > length).all()

    corners = history._make(x[0, :, 2:] for x in history).corners
    near = history.state[0, :, 2:, 7:]
    e_y = track.to_road(corners[..., 0], corners[..., 1], near=near)[1]
    gaps = np.maximum(width - e_y.max(axis=-1), e_y.min(axis=-1) + width)
    assert gaps.min() > 2.3 * car.width
    assert (history.width[0, :, 2:] >= car.width / 2).all()


@pytest.mark.parametrize("obstacles", [10, [(s, 0.3 * (-1) ** s) for s in range(5, 165, 9)]])
def test_nothing_starts_on_anything_wherever_the_start_is(obstacles):
    env = gym.make_vec(ENV, 200, obstacles=obstacles, opponents=5, random_start=True, **QUIET)
    env.reset(seed=0)
    shapes = shapely.polygons(env.rectangles().corners)
    distances = shapely.distance(shapes[:, :6, None], shapes[:, None]) + np.eye(6, shapes.shape[1])
    assert distances.min() > 0.2
    assert np.ptp(env.rectangles().state[:, 0, 7]) > 150


def test_a_fast_start_gets_the_room_to_stop():
    env = make(obstacles=5)
    for seed in range(30):
        env.reset(seed=seed, options={"state": rolling(10, 100)})
        assert ((env.rectangles().state[1:, 7] - 100) % LAP).min() > 10**2 / (2 * 4)


def test_the_seed_places_obstacles_all_over_the_track():
    env = gym.make_vec(ENV, 100, obstacles=5)
    env.reset(seed=0)
    e_y, s = env.rectangles().state[:, 1:, 6:].reshape(-1, 2).T
    assert len(set(e_y)) == 500
    assert np.histogram(e_y, 4, (-2, 2))[0].min() > 50
    assert np.histogram(s, 5, (20, 150))[0].min() > 20


def test_listed_bodies_are_where_they_were_put():
    opponents = [Opponent(start=-6, line=1), {"start": 30, "line": -1}, Opponent()]
    env = make(track="oval", obstacles=[(12, 0.5, 2, 0.25, 0.3), {"s": -3}], opponents=opponents)
    env.reset(seed=0)
    found, lap = env.rectangles(), env.track.length
    assert found.moving.tolist() == [True] * 4 + [False] * 2
    assert found.pose[4] == pytest.approx([12, 0.5, 0.3])
    assert (found.length[4:].tolist(), found.width[4:].tolist()) == ([2, 1], [0.25, 0.4])
    assert wrap_signed(found.state[[1, 2, 5], 7], lap) == pytest.approx([-6, 30, -3])
    assert 2 < found.state[3, 7] < lap / 5
    found.pose[:] = 0
    assert env.rectangles().pose.any()


def test_opponents_start_spread_out_ahead():
    env = gym.make_vec(ENV, 50, opponents=3)
    env.reset(seed=0)
    s = env.rectangles().state[..., 7]
    assert np.diff(s).min() > 4
    assert s.max() < LAP / 5


def test_without_traffic_the_rectangle_is_the_cars_own():
    env = make()
    with pytest.raises(gym.error.ResetNeeded):
        env.rectangles()
    env.reset(seed=0)
    pose = env.step(COAST)[4]["pose"]
    assert env.rectangles().pose.tolist() == [pose.tolist()]
    assert shapely.area(shapely.polygons(env.rectangles().corners)) == pytest.approx([0.4])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"obstacles": [(10, 0), (180, 0)]}, r"obstacles\[1\].*beyond the 171.4 m"),
        ({"obstacles": [(10, 2.5)]}, "lies beside track"),
        ({"obstacles": [(0.5, 0)]}, "stands on the start"),
        ({"obstacles": 1, "vehicle": replace(Vehicle(), width=1.5)}, "room for 0"),
        ({"opponents": 45}, "45 opponents do not fit"),
        ({"opponents": [{"start": 1}]}, "within 2 car lengths"),
        ({"opponents": [{"start": 9}, {"start": 10}]}, r"opponents\[1\] starts within"),
        ({"opponents": [{"start": 200}]}, "starts beyond"),
    ],
)
def test_what_does_not_fit_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings, **QUIET)


def test_a_track_on_which_the_traffic_does_not_fit_changes_nothing():
    env = make(obstacles=[(150, 0)])
    with pytest.raises(ValueError, match="beyond"):
        env.reset(options={"track": "oval"})
    env.reset()
    assert env.scenario.track.name == "autorally"
