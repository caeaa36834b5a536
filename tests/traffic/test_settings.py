import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from racing_env import Obstacle, Opponent
from racing_env.envs.single import RaceTrackEnv
from racing_env.race.scenario import Scenario
from racing_env.traffic import as_data, as_text
from tests.traffic.helpers import ENV, Constant, make

OBSTACLES = (Obstacle(20, 0.5), Obstacle(45.25, -1, width=0.3, e_psi=1e-5))
OPPONENTS = (Opponent(0.8, "wander"), Opponent(0.8, "wander"), Opponent(style="block", start=-9))


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("obstacles", "5", 5),
        ("obstacles", np.int64(5), 5),
        ("obstacles", "20:0.5, 45.25:-1:width=0.3:e_psi=1e-5", OBSTACLES),
        ("obstacles", [(20, 0.5), {"s": 45.25, "e_y": -1, "width": 0.3, "e_psi": 1e-5}], OBSTACLES),
        ("obstacles", np.array([[20, 0.5]]), OBSTACLES[:1]),
        ("opponents", 2, (Opponent(),) * 2),
        ("opponents", "2", (Opponent(),) * 2),
        ("opponents", "1.0", (Opponent(1),)),
        ("opponents", "2*0.8:wander,block:start=-9", OPPONENTS),
        ("opponents", [(0.8, "wander"), "wander:0.8", {"style": "block", "start": -9}], OPPONENTS),
        ("opponents", [0.5, 1], (Opponent(0.5), Opponent(1))),
    ],
)
def test_each_form_is_read_and_comes_back_from_data_and_from_text(name, given, expected):
    def read(setting):
        return getattr(Scenario.from_settings(**{name: setting}), name)

    assert read(given) == expected
    assert read(json.loads(json.dumps(as_data(expected)))) == expected
    assert read(as_text(expected)) == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"obstacles": -1}, "obstacles must be at least 0"),
        ({"obstacles": True}, "whole number"),
        ({"opponents": 0.8}, "whole number"),
        ({"obstacles": Obstacle(5)}, "a count or a list"),
        ({"obstacles": [5, 1]}, r"obstacles\[0\]: give an Obstacle"),
        ({"obstacles": [(5, np.nan)]}, "e_y must be a finite number"),
        ({"obstacles": [(5, 0, 0)]}, "length must be positive"),
        ({"obstacles": [{"x": 5}]}, "unknown field 'x'"),
        ({"obstacles": [{"e_y": 1}]}, "s is missing"),
        ({"obstacles": "5:0:1:1:0:7"}, "too many fields"),
        ({"obstacles": "five"}, "s must be a finite number, got 'five'"),
        ({"obstacles": ""}, "s must be a finite number"),
        ({"opponents": "0.8:pace=0.7"}, "pace twice"),
        ({"opponents": "blokc"}, "Did you mean 'block'"),
        ({"opponents": "1e9*0.8"}, "a multiple in opponents"),
        ({"opponents": [1.5]}, "pace must be at most 1"),
        ({"opponents": [{"agent": "mppi"}]}, "must have a predict method"),
        ({"opponents": [{"agent": Constant(), "pace": 0.5}]}, "an agent takes neither"),
        ({"opponents": [lambda env: None]}, "must return an agent"),
        ({"opponents": 1, "nearest": 0}, "nearest must be at least 1"),
        ({"sensor_range": 10}, "no effect without"),
        ({"opponents": 1, "sensor_range": 0}, "sensor_range must be positive"),
    ],
)
def test_a_mistake_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


def test_an_agent_is_not_plain_data():
    for write in (as_data, as_text):
        with pytest.raises(ValueError, match="cannot be written"):
            write([Opponent(agent=Constant())])


def test_no_traffic_means_no_slots_unless_they_are_asked_for():
    observation, info = make(obstacles=0, opponents=[]).reset()
    assert (observation.shape, "contact" in info) == ((72,), False)
    observation, info = make(nearest=4).reset()
    assert (observation.shape, info["contact"], observation[72:].any()) == ((172,), False, False)


def test_a_specs_json_keeps_the_traffic():
    env = gym.make(ENV, obstacles=OBSTACLES, opponents=list(OPPONENTS))
    again = gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped
    assert (again.obstacles, again.opponents) == (OBSTACLES, OPPONENTS)


def test_traffic_is_fixed_but_a_subclass_may_use_the_names():
    with pytest.raises(AttributeError, match="obstacles is fixed"):
        make().obstacles = 3

    class WithOwnObstacles(RaceTrackEnv):
        def __init__(self):
            super().__init__()
            self.obstacles = ["cone"]

    assert WithOwnObstacles().obstacles == ["cone"]
