import gymnasium as gym
import numpy as np
import pytest
import shapely

from racing_env import Obstacle, Opponent, Track, Vehicle
from racing_env.envs.parallel import RaceTrackParallelEnv
from racing_env.track import load_track
from racing_env.vehicle import dynamics
from tests.traffic.helpers import COAST, LAP, QUIET, Constant, boxes, make, rolling

CAR, TRACK = Vehicle(), load_track("autorally")


def true_path(states, action, dt):
    """Return the poses (3, times, cars) within a step, from the equations in small steps."""
    states, poses = list(np.transpose(states)), []
    for _ in range(201):
        poses.append(TRACK.to_world(states[7], states[6], states[5]))
        states = dynamics.advance(CAR, states, action, TRACK.curvature, dt / 200, 2)
    return np.swapaxes(poses, 0, 1)


def assert_agrees(contacts, path, other, size, tolerance):
    """Contact must be found if it is deeper than `tolerance`, and not if the gap is wider."""
    own = [
        boxes(*path, CAR.length + grown, CAR.width + grown) for grown in tolerance * np.r_[-2, 2]
    ]
    deep, near = (shapely.intersects(x, boxes(*other, *size)) for x in own)
    assert np.array(contacts)[deep.any(axis=0)].all()
    assert not np.array(contacts)[~near.any(axis=0)].any()
    only_between = deep.any(axis=0) & ~near[0] & ~near[-1]
    assert only_between.sum() >= 5
    assert (~near.any(axis=0)).sum() >= 20


@pytest.mark.parametrize(
    ("s", "dt", "speed", "tolerance"),
    [(53, 0.05, 40, 0.01), (53, 0.25, 9, 0.03), (LAP - 0.1, 0.25, 9, 0.03)],
    ids=["fast in a corner", "long steps in a corner", "across the start line"],
)
def test_contact_with_an_obstacle_is_what_shapely_finds(s, dt, speed, tolerance):
    random, obstacle = np.random.default_rng(0), Obstacle(s, 0.1, 0.3, 0.15, e_psi=0.5)
    env = make(obstacles=[obstacle], random_start=True, dt=dt, **QUIET)
    places = random.uniform([s - 1.2 * speed * dt, -1, -0.5], [s, 1, 0.5], (150, 3))
    states, action, contacts = [rolling(speed, *place) for place in places], [-0.4, 0.3], []
    for state in states:
        env.reset(options={"state": state})
        contacts.append(env.step(action)[4]["contact"])
    other = TRACK.to_world(s, obstacle.e_y, obstacle.e_psi)
    assert_agrees(contacts, true_path(states, action, dt), other, (0.3, 0.15), tolerance)


def test_contact_with_a_turning_car_is_what_shapely_finds():
    random, dt, turning = np.random.default_rng(1), 0.25, [1, 0.5]
    env = make(opponents=[Opponent(agent=Constant(turning), start=2)], dt=dt, **QUIET)
    starts, contacts = [], []
    for place in random.uniform([0, -1, -0.3], [LAP, 1, 0.3], (150, 3)):
        env.reset(seed=len(starts), options={"state": rolling(17, *place)})
        starts.append(env.rectangles().state)
        contacts.append(env.step(COAST)[4]["contact"])
    own, other = np.swapaxes(starts, 0, 1)
    paths = true_path(own, COAST, dt), true_path(other, turning, dt)
    assert_agrees(contacts, *paths, (CAR.length, CAR.width), 0.03)


@pytest.mark.parametrize(("gap", "touches"), [(0.001, False), (-0.001, True)])
def test_a_millimetre_decides(gap, touches):
    env = make(obstacles=[(10, CAR.width + gap)], **QUIET)
    env.reset(options={"state": rolling(2, 9.5)})
    assert env.step(COAST)[4]["contact"] is touches


def test_nothing_tunnels_through_a_thin_wall():
    env = make(obstacles=[(12, 0, 0.001, 4)], dt=0.25, **QUIET)
    env.reset(options={"state": rolling(80, 1)})
    info = env.step(COAST)[4]
    assert info["state"][7] > 18
    assert info["contact"]


def test_the_levels_of_a_crossing_do_not_touch():
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    eight = Track.from_arrays(30 * np.cos(angle), 15 * np.sin(2 * angle))
    env = make(track=eight, obstacles=[(eight.length / 4, 0)], **QUIET)
    for share, touches in (0.25, True), (0.75, False):
        env.reset(options={"state": rolling(2, share * eight.length)})
        info = env.step(COAST)[4]
        assert shapely.intersects(*shapely.polygons(env.rectangles().corners))
        assert info["contact"] is touches


def test_neighbouring_stretches_do_not_touch():
    hairpins = Track.from_sections([(30, 2.6, 180)] * 2)
    env = make(track=hairpins, obstacles=[(15, 1.9, 1, 4)], **QUIET)
    env.reset(options={"state": rolling(2, 15 + hairpins.length / 2, 1.5)})
    info = env.step(COAST)[4]
    assert shapely.intersects(*shapely.polygons(env.rectangles().corners))
    assert not info["contact"]


@pytest.mark.parametrize("e_y", [0, 2.05], ids=["on the track", "and past the edge"])
def test_contact_is_a_crash_that_is_paid_for_once(e_y):
    env, alone = make(obstacles=[(10, e_y)], **QUIET), make(**QUIET)
    for each in (env, alone):
        each.reset(options={"state": rolling(2, 8.95, e_y)})
    _, reward, terminated, truncated, info = env.step(COAST)
    assert reward == pytest.approx(alone.step(COAST)[1] - (0 if e_y else 50))
    assert (terminated, truncated, info["crashed"], info["contact"]) == (True, False, True, True)
    _, reward, _, _, info = env.step(COAST)
    assert reward == pytest.approx(alone.step(COAST)[1])
    assert info["contact"]


def test_contact_outranks_a_finish():
    circle = Track.from_sections([(0, 6, 180)] * 2)

    def lap(**settings):
        env = make(track=circle, **QUIET, **settings)
        info, ended = env.reset(options={"state": rolling(3, 5, -1.2)})[1], False
        while not ended:
            state = info["state"]
            _, _, ended, _, info = env.step([0.27 - 1.5 * state[5] - state[6], 0.17])
        return info

    alone = lap()
    x, y, yaw = alone["pose"]
    s, e_y, _ = circle.to_road(x + 0.49 * np.cos(yaw), y + 0.49 * np.sin(yaw))
    blocked = lap(obstacles=[(float(s), float(e_y), 0.001, 0.001)])
    assert blocked["time"] == alone["time"]
    assert (alone["is_success"], blocked["is_success"], blocked["crashed"]) == (True, False, True)


@pytest.mark.parametrize("s", [5, LAP - 2.5], ids=["on a straight", "across the start line"])
def test_overtakes_are_net(s):
    behind = Opponent(agent=Constant([0, 0.22]), start=2.5, line=1)
    env, counts = make(opponents=[behind], obstacles=[(12, -1.8)], **QUIET), []
    state = env.reset(options={"state": rolling(6, s, -1.1)})[1]["state"]
    for step in range(90):
        steering = -2 * state[5] - state[6] - 1.1
        info = env.step([steering, 0.4 if step < 24 else -0.4])[4]
        state, _ = info["state"], counts.append(info["overtakes"])
    assert not info["crashed"]
    assert [x for i, x in enumerate(counts) if not i or x != counts[i - 1]] == [0, 1, 0]


def test_a_car_half_a_lap_away_is_no_overtake():
    env = make(opponents=[Opponent(pace=0, start=LAP / 2 + 1)], **QUIET)
    env.reset(options={"state": rolling(5, 0)})
    infos = [env.step(COAST)[4] for _ in range(15)]
    assert infos[-1]["progress"] > 2
    assert {info["overtakes"] for info in infos} == {0}


def test_the_step_that_hits_an_obstacle_has_a_cost_in_every_env():
    settings = {"obstacles": [Obstacle(s=3, e_y=0)], **QUIET}
    single, vector = make(**settings), gym.make_vec("RaceTrack-v0", 1, **settings)
    parallel, costs = RaceTrackParallelEnv(1, **settings), []
    for env in (single, vector, parallel):
        env.reset(seed=0, options={"state": rolling(5, 0)})
    for _ in range(20):
        infos = single.step(COAST), vector.step([COAST]), parallel.step({"car_0": COAST})
        costs.append([infos[0][-1]["cost"], *infos[1][-1]["cost"], infos[2][-1]["car_0"]["cost"]])
        if not parallel.agents:
            break
    assert infos[0][-1]["contact"]
    assert costs == [[0, 0, 0]] * (len(costs) - 1) + [[1, 1, 1]]
