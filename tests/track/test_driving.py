"""The env and the controllers on tracks that are not a plain loop of one width."""

import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, RacingCost, make_agent
from agents.base.episode import drive
from agents.racing import racing_problem
from tests.track.samples import CASES, load
from tests.track.shapes import angles, ellipse, figure_of_eight, through

RADIUS = 12.0


def right_width(angle):
    return 2.0 + 1.4 * np.sin(angle)


def left_width(angle):
    return 1.8 - 1.2 * np.sin(angle)


@pytest.fixture(scope="module")
def lopsided():
    """A circle whose corridor swings from one side of the centreline to the other."""
    circle, phase = ellipse(200, RADIUS, RADIUS), angles(200)
    return through(circle, width_right=right_width(phase), width_left=left_width(phase))


def at_rest(e_y, angle):
    return np.array([0, 0, 0, 0, 0, 0, e_y, RADIUS * angle])


def lap(track):
    env = gym.make("RaceTrack-v0", track=track, process_noise=0.3)
    cost = RacingCost(target_speed=4.0)
    agent = BSSMPPI(env, num_samples=128, num_particles=16, cost=cost, seed=0, device="cpu")
    return [step.info for step in drive(env, agent, env.reset(seed=0)[0])]


@pytest.mark.parametrize("angle", [np.pi / 2, 3.0, 3 * np.pi / 2])
@pytest.mark.parametrize("side", [1, -1])
def test_the_referee_judges_each_edge_where_it_is(lopsided, angle, side):
    env = gym.make("RaceTrack-v0", track=lopsided, process_noise=0, sensor_noise=0)
    width = left_width(angle) if side > 0 else right_width(angle)
    for inside, cost, crashed in [(0.25, 0, False), (0.15, 1, False), (-0.05, 1, True)]:
        env.reset(seed=0, options={"state": at_rest(side * (width - inside), angle)})
        info = env.step(np.zeros(2))[-1]
        assert (info["cost"], info["crashed"]) == (cost, crashed)


def test_the_barrier_vanishes_on_both_collision_lines(lopsided):
    scenario = gym.make("RaceTrack-v0", track=lopsided).unwrapped.scenario
    problem = racing_problem(scenario, RacingCost(), scenario.vehicle)
    angle = angles(24)

    def barrier(e_y):
        state = [0 * angle] * 6 + [e_y, RADIUS * angle]
        return problem.barrier([-constraint for constraint in problem.constraints(state)])

    for limit in (left_width(angle) - 0.2, 0.2 - right_width(angle)):
        assert np.all(barrier(limit - 0.02 * np.sign(limit)) > 0)
        assert np.all(barrier(limit + 0.02 * np.sign(limit)) < 0)


def test_bss_mppi_follows_the_corridor_and_not_the_centreline(lopsided):
    infos = lap(lopsided)
    assert (infos[-1]["is_success"], infos[-1]["collisions"]) == (True, 0)
    e_y, s = np.array([info["state"][6:] for info in infos]).T
    narrow_on_the_left = np.sin(s / RADIUS) > 0.8
    assert e_y[narrow_on_the_left].mean() < 0 < e_y[np.sin(s / RADIUS) < -0.8].mean()


@pytest.mark.parametrize("name", ["cones_rough.csv", "edges_and_line.csv"])
def test_the_preset_laps_a_track_that_was_not_given_as_a_centreline(name):
    env = gym.make("RaceTrack-v0", track=load(CASES / name), process_noise=0.5)
    agent = make_agent("bss-mppi-fast", env, seed=0, device="cpu")
    *_, last = drive(env, agent, env.reset(seed=0)[0])
    assert last.info["is_success"]


def test_a_figure_of_eight_is_lapped_through_its_crossing():
    track = through(figure_of_eight(size=18.0))
    infos = lap(track)
    assert infos[-1]["is_success"]
    path = np.array([info["pose"][:2] for info in infos]) @ [1, 1j]
    assert np.abs(np.diff(path)).max() < 1.0
    assert np.abs(np.diff(path)).sum() == pytest.approx(track.length, rel=0.15)
    for half in np.array_split(path, 2):
        assert np.abs(half).min() < 2.0
