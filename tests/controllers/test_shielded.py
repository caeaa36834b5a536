"""The shield, on systems whose safe actions are known in closed form, and on the car."""

import copy
import pickle
from statistics import NormalDist

import numpy as np
import pytest

from agents import MPPI, Problem, Shielded, make_agent
from agents.base.episode import drive
from racing_env import GaussianNoise, Obstacle, Track
from tests.env.driving import make, rolling


class Constant:
    def __init__(self, *action):
        self.action = np.array(action)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.broadcast_to(self.action, (*np.shape(observation)[:-1], len(self.action))), "kept"


def point(std=0.05):
    """A point that moves by its action in each step, with a wall to its right."""
    return Problem(
        state_size=2,
        control_low=[-1, -1],
        control_high=[1, 1],
        dynamics=lambda x, u, w, p: x + u + w,
        running_cost=lambda x, u, p: (x[0] + 2) ** 2 + 0.01 * u @ u,
        constraints=lambda x, p: [x[0] - p.wall],
        noise=GaussianNoise([std, std]),
        parameters={"wall": 0.0},
    )


def settled(agent, state, steps=12):
    """Return the actions at one state, once the backup plan has had time to form."""
    return np.array([agent.predict(np.array(state))[0] for _ in range(steps)])[steps // 2 :]


def test_a_safe_action_passes_exactly_and_an_unsafe_one_is_reported(back_end):
    agent = Shielded(Constant(0.7, 0.1), point(), horizon=4, num_samples=64, seed=0, **back_end)
    actions, state = agent.predict(np.array([[-5, 0], [-0.5, 0], [-3, 1]]))
    assert state == "kept"
    assert actions[[0, 2]].tolist() == [[0.7, 0.1]] * 2
    (change,) = agent.interventions
    assert (change.row, change.proposed.tolist(), change.is_safe) == (1, [0.7, 0.1], True)
    assert change.action.tolist() == actions[1].tolist()
    assert actions[1, 0] < 0.5
    assert (agent.num_interventions, agent.num_actions) == (1, 3)


@pytest.mark.parametrize("risk", [0.1, 0.001])
def test_the_change_is_about_the_least_that_keeps_the_risk(risk):
    agent = Shielded(Constant(1, 0.5), point(), risk, horizon=5, num_particles=200, seed=0)
    nearest = [0.8 + 0.05 * NormalDist().inv_cdf(risk), 0.5]
    across, along = np.mean(settled(agent, [-0.8, 0]) - nearest, axis=0)
    assert -0.06 < across < 0.005
    assert abs(along) < 0.12


def test_an_uncertain_state_keeps_it_further_from_the_wall():
    agent = Shielded(Constant(0.6, 0), point(), 0.01, horizon=5, seed=0)
    assert (settled(agent, [-1, 0])[:, 0] == 0.6).all()
    assert (settled(agent, [-1, 0, 0.3**2, 0, 0, 0])[:, 0] < 0.55).all()


@pytest.mark.parametrize("delay", [0, 2])
def test_a_mass_that_is_pushed_at_a_wall_stops_just_short_of_it(delay):
    def move(x, u, w):
        return np.array([x[0] + 0.1 * x[1], x[1] + 0.1 * u[0]]) + w

    noise = GaussianNoise([0.002, 0.005])
    problem = Problem(
        state_size=2,
        control_low=[-1],
        control_high=[1],
        dynamics=move,
        running_cost=lambda x, u: x[1] ** 2,
        constraints=lambda x: [x[0] - 4],
        noise=noise,
    )
    agent = Shielded(Constant(1), problem, 1e-6, horizon=30, action_delay=delay, seed=0)
    x, sent, places, first = np.zeros(2), [np.zeros(1)] * delay, [], None
    for draws in np.random.default_rng(0).normal(size=(150, 2)):
        sent.append(agent.predict(x)[0])
        first = first or (agent.interventions and x[0])
        x = move(x, sent.pop(0), draws * noise.std)
        places.append(x[0])
    assert 3.8 < max(places) < 4
    # It could push to half way at most, and must decide `delay` steps before that.
    assert 1.1 - 0.15 * delay < first < 2


def test_pressed_against_a_wall_it_crosses_about_as_often_as_the_risk_says():
    agent, x = Shielded(Constant(1, 0), point(), 0.02, horizon=5, seed=0), np.full((8, 2), -1.0)
    crossed = []
    for noise in np.random.default_rng(0).normal(0, 0.05, (250, 8, 2)):
        x = x + agent.predict(x)[0] + noise
        crossed.append(x[:, 0] > 0)
    assert 0.005 < np.mean(crossed) < 0.04


def test_without_a_safe_continuation_it_says_so_and_takes_the_backup():
    agent = Shielded(Constant(1, 0), point(), horizon=5, seed=0)
    assert (settled(agent, [3, 0])[:, 0] < -0.7).all()
    assert not agent.interventions[0].is_safe


def test_a_parameter_reaches_both_the_shield_and_a_controller():
    problem = point()
    inner = MPPI(problem, num_samples=200, horizon=5, seed=0)
    agent = Shielded(inner, problem, horizon=5, seed=0)
    agent.update(wall=-2.5, risk=0.01)
    assert (settled(agent, [-3, 0])[:, 0] < 0.5).all()
    assert inner.plan.means[1:, 0].max() < -2.5


def test_it_repeats_after_a_reset_and_in_a_copy():
    agent = Shielded(Constant(1, 0.5), point(), horizon=5, seed=0)
    twins = [copy.deepcopy(agent), agent]
    first = settled(agent, [-0.8, 0])
    agent.reset()
    assert agent.num_actions == 0
    for twin in twins:
        np.testing.assert_array_equal(settled(twin, [-0.8, 0]), first)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="predict method"):
        Shielded("ppo", point())
    with pytest.raises(ValueError, match=r"shield setting.*riks"):
        Shielded(Constant(0, 0), point(), riks=0.1)
    with pytest.raises(ValueError, match="risk"):
        Shielded(Constant(0, 0), point(), risk=2)
    free = {"dynamics": lambda x, u, w: x + u, "running_cost": lambda x, u: 0}
    with pytest.raises(ValueError, match="has none"):
        Shielded(Constant(0), Problem(state_size=1, control_low=[-1], control_high=[1], **free))
    for action in [(0,), (0, np.nan)]:
        with pytest.raises(ValueError, match="the agent's action"):
            Shielded(Constant(*action), point(), horizon=5).predict(np.zeros(2))


@pytest.mark.parametrize(
    "race",
    [
        {},
        {"vehicle": "f1tenth", "track": "oval", "process_noise": "physical", "action_delay": 1},
        {"process_noise": "physical", "obstacles": [Obstacle(12, 0)], "grip": (0.6, 0.7)},
    ],
)
def test_full_throttle_crashes_only_without_the_shield(race):
    env, ends = make(**race), []
    for agent in (Constant(0, 1), Shielded(Constant(0, 1), env, seed=0)):
        *_, last = drive(env, agent, env.reset(seed=0)[0])
        ends.append((last.info["crashed"], last.info["is_success"]))
    assert ends == [(True, False), (False, True)]


def test_a_calm_driver_is_left_alone():
    env = make(process_noise="physical*0.5")
    agent = Shielded(make_agent("pure-pursuit", env, top_speed=4, cornering=0.3), env, seed=0)
    agent = pickle.loads(pickle.dumps(agent))
    *_, last = drive(env, agent, env.reset(seed=0)[0])
    assert last.info["is_success"]
    assert agent.num_interventions < 0.01 * agent.num_actions


@pytest.mark.parametrize(("noise", "may_stop"), [(1.0, False), ("physical", True)])
def test_a_car_may_stand_unless_the_noise_would_carry_it_off(noise, may_stop):
    env = make(track=Track.from_sections([(60, 10, 180)] * 2), process_noise=noise)
    agent = Shielded(Constant(0, -0.3), env, seed=0)
    steps = drive(env, agent, env.reset(seed=0, options=rolling(2.0))[0])
    speeds = [step.info["state"][0] for step, _ in zip(steps, range(100), strict=False)]
    assert (np.mean(speeds[50:]) < 0.1) == may_stop


def test_a_second_shield_of_the_same_kind_is_not_recorded_again(monkeypatch):
    """A study builds one for each lap."""
    env = make()
    observation = env.reset(seed=0)[0]
    first = Shielded(Constant(1, 1), env, seed=0).predict(observation)[0]
    monkeypatch.delattr("racing_env.compiler.runtime.compiled.Program")
    assert Shielded(Constant(1, 1), env, seed=0).predict(observation)[0].tolist() == first.tolist()
