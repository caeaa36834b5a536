"""The controllers among obstacles and other cars."""

import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, Barrier, RacingCost, Sampling, make_agent
from agents.base.episode import drive
from agents.racing import cost as racing_cost
from agents.racing.model import TRAFFIC_BREACH
from agents.racing.traffic import ACCELERATION, Zone
from agents.registry import ALL_CONTROLLERS
from racing_env import Belief, Obstacle, Opponent, Track
from racing_env.race.observation import Other
from tests.controllers.systems import ON_ARRAYS, SMALL, alike, outcome
from tests.env.driving import make, rolling

OF_TRAFFIC = [f"cost.{name}" for name in racing_cost.OF_TRAFFIC]
STADIUM = Track.from_sections([(60, 10, 180), (60, 10, 180)])


def last_info(env, agent, seconds, start=None, seed=0):
    for step in drive(env, agent, env.reset(seed=seed, options=start)[0]):
        if step.info["time"] >= seconds:
            break
    return step.info


def in_traffic():
    """Return an env, and an observation with an obstacle and a car just ahead."""
    others = {"obstacles": [Obstacle(32.6, 0.3)], "opponents": [Opponent(start=2.2, line=-0.4)]}
    env = make(track=STADIUM, grip=(0.5, 1), **others)
    return env, env.reset(seed=0, options=rolling(6.0, s=30))[0]


@pytest.mark.parametrize("controller", ALL_CONTROLLERS)
def test_each_controller_gets_round_an_obstacle_just_past_the_start_line(controller):
    env = make(track=STADIUM, process_noise="physical", obstacles=[Obstacle(6, 0, width=1)])
    particles = {"num_particles": 6} if controller in ("bss-mppi", "cvar-mppi") else {}
    settings = {"sampling.correlation": 0.8, "cost.lateral_weight": 5, "cost.traffic_margin": 0.2}
    agent = make_agent(controller, env, num_samples=300, seed=0, **particles, **settings)
    info = last_info(env, agent, 3.5, rolling(5.0, s=STADIUM.length - 4))
    assert not info["crashed"]
    assert info["progress"] > 13


@pytest.mark.parametrize("preset", ["bss-mppi-fast", "s-mppi-fast", "mppi-fast"])
def test_no_preset_lets_its_margins_close_the_way_through(preset):
    gate = [Obstacle(30, -0.9, width=2.2)]  # which leaves 1.8 m
    env = make(track=STADIUM, process_noise="physical", obstacles=gate)
    info = last_info(env, make_agent(preset, env, seed=0), 7)
    assert not info["crashed"]
    assert info["progress"] > 35


def test_the_preset_passes_where_there_is_room():
    env = make(track=STADIUM, process_noise="physical", opponents=[Opponent(0.5, start=8, line=0)])
    info = last_info(env, make_agent("bss-mppi-fast", env, seed=0), 10)
    assert (info["overtakes"], info["crashed"]) == (1, False)


def test_the_preset_follows_where_there_is_none():
    lane = Track.from_sections([(60, 10, 180), (60, 10, 180)], width=0.5)
    env = make(track=lane, process_noise="physical*0.3", opponents=[Opponent(0.3, start=4, line=0)])
    info = last_info(env, make_agent("bss-mppi-fast", env, seed=0), 15)
    assert (info["overtakes"], info["crashed"]) == (0, False)
    assert 0 < np.diff(env.unwrapped.rectangles().state[:, 7])[0] < 4


def test_the_zone_of_a_car_reaches_as_far_ahead_as_it_could_speed_up():
    env = make(track=STADIUM, process_noise=0, sensor_noise=0, opponents=[Opponent(start=5)])
    agent = make_agent("bss-mppi-fast", env, num_samples=4, compiled=False)
    agent.predict(env.reset(seed=0)[0])
    zones = Zone(*agent._planner.backend.buffers["zones"][0, :: env.scenario.nearest].T)
    assert zones.edge_share[0] == 1 > 0.65 > zones.edge_share[-1]  # Only later steps make room.
    front, second = zones.s + zones.half_length, round(1 / env.scenario.dt)
    gained = front[second] - front[0] - zones.speed[0]
    assert gained == pytest.approx(ACCELERATION * 9.81 / 2, rel=0.1)


def test_the_preset_stops_for_a_wall():
    env = make(track=STADIUM, process_noise=0, obstacles=[Obstacle(45, 0, width=4)])
    info = last_info(env, make_agent("bss-mppi-fast", env, seed=0), 12)
    assert not info["crashed"]
    assert 35 < info["progress"] < 45


def margins_beside(moving, own_variance, its_variance, **cost):
    """Return the backed-off margin at each step of standing beside a body, by the plan's cost."""
    env = make(track=STADIUM, process_noise=0, opponents=1, nearest=1)
    spread = np.diag([0, its_variance, 0, 0])
    body = Other(1, moving, 0.9, 0.4, 0, [30, 0.45, 0, 0], spread)
    belief = Belief(np.eye(8)[7] * 30, np.diag(np.eye(8)[6] * own_variance), None, (body,))
    totals = []
    for horizon in (1, 2, 9, 10):
        agent = BSSMPPI(
            env,
            num_samples=1,
            horizon=horizon,
            propagation="unscented",
            risk=0.02275,  # ν = 2
            barrier=Barrier(weight=1, decay=1),
            sampling=Sampling(noise_std=(0, 0)),
            cost=RacingCost(speed_weight=0, detour_weight=0, traffic_margin=0, **cost),
            **ON_ARRAYS,
        )
        totals.append(outcome(agent, belief)[0][0])
    return -np.diff(totals)[::2] / TRAFFIC_BREACH


def test_the_back_off_is_by_the_sum_of_both_variances():
    margins = margins_beside(0, 0.03**2, 0.04**2, traffic_back_off=1)
    np.testing.assert_allclose(margins, 0.05 - 2 * 0.05, rtol=0.02)


def test_the_back_off_from_a_car_grows_along_the_horizon_and_with_the_reaction_time():
    quick, slow = (
        margins_beside(1, 0.1**2, 0, reaction_time=time, traffic_back_off=1) for time in (0.1, 2)
    )
    assert slow[1] < quick[1] < quick[0]


@pytest.mark.parametrize("name", OF_TRAFFIC)
def test_each_setting_of_traffic_has_an_effect(name):
    env, observation = in_traffic()
    agent = BSSMPPI(env, num_particles=4, **SMALL | {"horizon": 20}, **ON_ARRAYS)
    before = outcome(agent, observation)[0]
    agent.reset()
    agent.update(**{name: 0.9})
    assert np.abs(outcome(agent, observation)[0] - before).max() > 1


def test_a_controller_without_a_back_off_says_so():
    with pytest.warns(UserWarning, match="traffic_back_off has no effect"):
        make_agent("mppi", in_traffic()[0], **SMALL, **ON_ARRAYS, **{"cost.traffic_back_off": 1})


def test_the_back_ends_agree_in_traffic_on_an_unknown_grip(back_end):
    env, observation = in_traffic()
    agents = [make_agent("bss-mppi-fast", env, **SMALL, **x) for x in (back_end, ON_ARRAYS)]
    for agent in agents:
        agent.update(**{"sampling.effective_share": 0.5})
    for _ in range(2):
        assert alike(*(outcome(agent, observation) for agent in agents))
    assert np.isfinite(agents[0].plan.paths).all()


def test_a_batch_and_a_belief_are_planned_as_a_single_observation_is():
    cars = gym.make_vec("RaceTrack-v0", 3, obstacles=8, opponents=2, grip=(0.5, 1))
    observations = cars.reset(seed=0)[0]
    agent = make_agent("bss-mppi-fast", cars, **SMALL)
    together = agent.predict(Belief.from_observation(observations))[0]
    for observation, action in zip(observations, together, strict=True):
        agent.reset()
        np.testing.assert_array_equal(agent.predict(observation)[0], action)


@pytest.mark.parametrize("size", [8, 72])
def test_an_observation_without_the_traffic_is_refused(size):
    env, observation = in_traffic()
    with pytest.raises(ValueError, match="built for a race with grip or traffic"):
        BSSMPPI(env, **SMALL, **ON_ARRAYS).predict(observation[:size])
