"""The race features, the scope of a policy, and the shipped generalist."""

import numpy as np
import pytest

from agents import make_agent
from agents.learned import load_policy
from agents.learned.fleet import Fleet
from agents.learned.laps import score
from agents.learned.policy import SHIPPED
from agents.learned.race_features import LAYOUT, Perception, RaceTables, mirror
from racing_env import Track
from racing_env.envs.single import RaceTrackEnv
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.observation import Other
from racing_env.race.scenario import Scenario

NAME = "ppo-generalist"
UNSEEN = [f"random:{500 + lap % 4}" for lap in range(64)]


def view_of(side=1):
    """Return a car in a corner of radius 10 m, behind another; to the right if `side` is −1."""
    race = Scenario.from_settings(Track.from_sections([(20, 10, side * 180)] * 2, width=2))
    mean = [8, side * -1, side * 0.8, 85, 95, side * 0.1, side * 0.5, 22]
    other = Other(1, 1, 1, 0.4, 0, [26, side * -0.2, 5, side * 0.3], np.eye(4).tolist())
    row = np.r_[mean, 0.01 * np.eye(8).ravel(), 0.7, 0.0025, other.entries()]
    return Perception([RaceTables(race)], np.pad(row, (0, LAYOUT.size - len(row)))[np.newaxis])


def test_the_values_are_those_that_saved_policies_were_trained_on():
    (features,) = view_of().features(np.array([[0.3, -0.6]]))
    cos, sin, grip = np.cos(0.1), np.sin(0.1), 0.7 * 9.81
    along, across, share = 8 * cos + sin, 8 * sin - cos, 65 * 0.1 / grip
    motion = [0.8, (along - 6) / 2.5, 0.075, np.arcsinh(0.55) / 1.5, 0, 3 - 3 * cos]
    known = [-0.4, 0.3, 0.3, 0.3, 0.3, *[4 * (share**0.5 - 0.9)] * 2, 1.5, -0.375]
    weight = 21.7562 * 9.81 * 0.09
    shape = np.log([0.35 / 0.57 / 0.7, 4 / 3, 1.124 / (21.7562 * 0.34 * 0.23)])
    car = [*shape, 25 / weight - 1.5, 12 / weight - 0.5, -0.6]
    turning = [
        -0.5,
        -2 * np.arctan(1 / 9),
        0.8 / 1.2,
        2.5 * sin,
        across,
        1 / 1.4,
        share,
        6.4 / grip,
    ]
    gap, reach = 4 - (1 + cos + 0.4 * sin) / 2, (0.4 + sin + 0.4 * cos) / 2
    urgency = np.exp(-gap / (along - 3))
    lanes = np.clip(1 - (np.array([1.5, 0.8, 0.2, 0.3, 0.7, 1.1, 9, 9, 9]) - reach) / 0.6, 0, 1)
    other = [2, 1, 2 * np.tanh(4 / 3), 2 * reach - 1, (along - 5) / 2, 2 * np.tanh(-0.7), 0.3]
    traffic = urgency * np.r_[2 * lanes, other, np.zeros(7)]
    expected = [*motion, *known, *car, *turning, *[0.7] * 12, 0.3, *traffic]
    assert features == pytest.approx(expected, abs=2e-3)
    assert view_of().clearance() == pytest.approx([np.hypot(gap, 0.7 - reach)])
    assert view_of().progress_rate() == pytest.approx([along / 0.95], rel=1e-4)


def test_the_mirror_turns_the_features_of_a_left_turn_into_those_of_a_right_turn():
    left, right = (view_of(side).features(np.array([[0.3 * side, -0.6]])) for side in (1, -1))
    np.testing.assert_allclose(left @ mirror(), right, atol=1e-5)


def test_the_agent_sees_what_it_saw_in_training_across_the_end_of_an_episode():
    race = {"grip": (0.5, 1), "obstacles": 2, "max_episode_steps": 4}
    cars, twins = (RaceTrackVectorEnv(2, "SameStep", **race) for _ in range(2))
    fleet, agent = Fleet([twins], 3), make_agent(NAME, cars)
    observations, features, starts = cars.reset(seed=0)[0], fleet.reset(seed=0)[0], None
    for _ in range(6):
        actions = agent.predict(observations, episode_start=starts)[0]
        np.testing.assert_allclose(actions, agent.network(features).clip(-1, 1), atol=1e-5)
        observations, _, _, starts, _ = cars.step(actions)
        features = fleet.step(actions)[0]


def test_it_remembers_its_last_action_until_it_is_reset():
    env = RaceTrackEnv()
    agent, (observation, _) = make_agent(NAME, env), env.reset(seed=0)
    first, second = (agent.predict(observation)[0] for _ in range(2))
    agent.reset()
    assert agent.predict(observation)[0][0] == first[0] != second[0]


@pytest.mark.parametrize(
    ("race", "seconds"),
    [
        ({"track": UNSEEN, "grip": (0.5, 1)}, 25),
        ({"track": UNSEEN, "obstacles": 5, "process_noise": "physical"}, 23),
        ({"vehicle": "autorally-dirt", "process_noise": "fitted"}, 25),
        ({"sensor_noise": 0}, 23),
    ],
)
def test_it_finishes_races_that_it_has_not_seen(race, seconds):
    env = RaceTrackVectorEnv(len(UNSEEN), **race)
    result = score(make_agent(NAME, env), env, seed=500)
    assert result.finish_rate >= 0.95
    assert result.lap_time < seconds


def test_it_says_how_it_was_made_and_drives_from_the_command_line(racing):
    assert (
        "--randomise tracks,grip,noise,traffic" in make_agent(NAME, RaceTrackEnv()).network.origin
    )
    result = racing("drive", "--agent", NAME, "--grip", "0.5..1")
    assert (result.code, "finished" in result.out.lower()) == (0, True)


@pytest.mark.parametrize("name", ["ppo", NAME])
@pytest.mark.parametrize(
    ("race", "reason"),
    [
        ({"vehicle": "f1tenth"}, "mass 3.74 against 21.8"),
        ({"action_delay": 1}, "action_delay 1 against 0"),
        ({"dt": 0.1}, "dt 0.1 against 0.05"),
        ({"process_noise": 3}, "process noise"),
        ({"track": Track.from_sections([(20, 10, 180)] * 2, width=5)}, "half-width 5 against"),
    ],
)
def test_a_shipped_policy_warns_of_a_race_that_it_was_not_trained_for(name, race, reason):
    with pytest.warns(UserWarning, match=f"not trained for .*{reason}"):
        make_agent(name, RaceTrackEnv(**race))


def test_it_warns_once_when_its_race_changes_to_such_a_one():
    env = RaceTrackEnv()
    agent = make_agent(NAME, env)
    with pytest.warns(UserWarning, match="vehicle 'f1tenth'"):
        agent.predict(env.reset(options={"vehicle": "f1tenth"})[0])
    agent.predict(env.reset(options={"track": "oval"})[0])
    with pytest.warns(UserWarning, match="grip 0.2 against"):
        make_agent(NAME, RaceTrackEnv(grip=0.2))


@pytest.mark.parametrize("scope", ["{", "[1]", '{"dt": [1]}', '{"dt": ["a", "b"]}'])
def test_a_damaged_scope_is_refused(tmp_path, scope):
    with np.load(SHIPPED[NAME]) as arrays:
        np.savez(tmp_path / "bad.npz", **(dict(arrays) | {"scope": scope}))
    with pytest.raises(ValueError, match=r"bad\.npz.*scope"):
        load_policy(tmp_path / "bad.npz", RaceTrackEnv())
