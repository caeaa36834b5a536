import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from agents.learned import FeatureObservation, VectorFeatureObservation
from agents.learned.features import Features
from racing_env import Track
from racing_env.race.scenario import Scenario

OVAL = Track.from_sections([[20, 8, 180]] * 2)
FEATURES = Features(Scenario.from_settings(OVAL))


def belief(s, e_y=0.5):
    spreads = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.06, 0.07, 0.08])
    return np.concatenate([[8, 0.4, 1, 80, 100, np.pi / 6, e_y, s], np.diag(spreads**2).ravel()])


def test_the_values_are_those_that_saved_policies_were_trained_on():
    """If this fails on purpose, give FEATURE_SET a new name and retrain the shipped policy."""
    motion = [1, 0.4, 0.5, 80 * 0.095 - 8, 100 * 0.09 - 8, 1.5, 1 - np.sqrt(3) / 2, 0.5]
    spreads = [0.1 / 3, 0.2, 0.3 / 2, 0.4 * 0.095, 0.5 * 0.09, 0.06 * 3, 0.07, 0.08]
    # The corner, of radius 8, starts 9 m ahead: halfway through the stretch from 8 to 10 m.
    curvatures = [0] * 7 + [2.5 / 8] + [5 / 8] * 4
    expected = motion + spreads + curvatures + [-0.25] * 4 + [0.25] * 4
    assert FEATURES(belief(s=11)) == pytest.approx(expected, abs=0.01)


def test_like_places_look_alike_even_across_the_start_line():
    before_the_line, half_a_lap_earlier = OVAL.length - 3, OVAL.length / 2 - 3
    assert FEATURES(belief(before_the_line)) == pytest.approx(
        FEATURES(belief(half_a_lap_earlier)), abs=0.02
    )


def test_wild_beliefs_stay_inside_the_space():
    space = FeatureObservation(gym.make("RaceTrack-v0")).observation_space
    wild = np.random.default_rng(0).uniform(-1e6, 1e6, (50, 72))
    assert all(row in space for row in FEATURES(wild))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_wrapper_equals_the_single_one(mode):
    native = VectorFeatureObservation(gym.make_vec("RaceTrack-v0", 3, autoreset_mode=mode))
    sync = gym.make_vec("RaceTrack-v0", 3, "sync", {"autoreset_mode": mode}, [FeatureObservation])
    assert native.observation_space == sync.observation_space
    assert data_equivalence(native.reset(seed=0), sync.reset(seed=0))
    crashes = 0
    for _ in range(60):
        result = native.step(np.full((3, 2), 0.4))
        assert data_equivalence(result, sync.step(np.full((3, 2), 0.4)))
        crashes += result[2].sum()
    assert crashes


def test_wrapping_twice_is_refused():
    with pytest.raises(ValueError, match="env's own observation"):
        FeatureObservation(FeatureObservation(gym.make("RaceTrack-v0")))
