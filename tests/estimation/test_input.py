"""What the estimator accepts, and what it says of the rest."""

import gymnasium as gym
import numpy as np
import pytest

from racing_env import Belief, Estimator
from racing_env.estimation import estimator as module
from tests.env.driving import make


@pytest.fixture
def estimator():
    started = Estimator(gym.make("RaceTrack-v0"))
    started.observe(0, pose=(1, 0, 0), velocity=(0, 0), yaw_rate=0)
    return started


@pytest.mark.parametrize(
    ("time", "readings", "message"),
    [
        (np.nan, {"speed": 1}, "time must be a finite number"),
        (1.8e18, {"speed": 1}, "must be in seconds"),
        (1.8e9, {"speed": 1}, "on one clock"),
        (0, {"pose": (1, 2, 3, 4)}, r"pose must be \(x, y, yaw\)"),
        (0, {"wheel_speeds": (1, 2, 3)}, r"wheel_speeds must be \(front, rear\)"),
        (0, {"velocity": 3}, r"velocity must be \(v_x, v_y\)"),
        (0, {"speed": "3"}, "speed must be a number"),
        (0, {"yaw_rate": 1, "speed": np.inf}, "speed must be finite"),
        (0, {"speed": 1, "noise": {"speed": 0}}, "noise of speed must be positive"),
        (0, {"speed": 1, "noise": {"sped": 1}}, "Did you mean 'speed'"),
        (0, {"speed": 1, "noise": {"pose": 1}}, "noise of pose must be given as"),
        (0, {"speed": 1, "noise": 0.1}, "noise must be a Mapping"),
    ],
)
def test_a_bad_reading_is_refused_and_changes_nothing(estimator, time, readings, message):
    before = estimator.observation(0.1)
    with pytest.raises(ValueError, match=message):
        estimator.observe(time, **readings)
    assert np.array_equal(estimator.observation(0.1), before)


def test_bad_settings_and_commands_are_refused(estimator):
    with pytest.raises(ValueError, match="action must be finite"):
        estimator.command(0, [np.nan, 0])
    with pytest.raises(TypeError, match="with one car"):
        Estimator(gym.make_vec("RaceTrack-v0", 2))
    with pytest.raises(ValueError, match="tracks no obstacles"):
        Estimator(make(obstacles=1))
    for name in ("gate", "patience", "history", "delay"):
        with pytest.raises(ValueError, match=f"{name} must be at least"):
            Estimator(make(), **{name: -1})


def test_there_is_no_observation_before_a_position_on_the_track():
    estimator = Estimator(make())
    estimator.observe(0, speed=0, pose=(np.nan, None, 0.3))
    with pytest.raises(RuntimeError, match="give observe"):
        estimator.observation(0)
    estimator.observe(0.1, pose=(5e5, 5e6))
    with pytest.raises(RuntimeError, match="check their frame"):
        estimator.observation(0.1)
    assert not estimator.ready
    estimator.observe(0.2, pose=(1, 0))
    assert estimator.ready


def test_what_is_older_than_the_history_is_counted_and_warned_of_once(estimator):
    before = estimator.observation(2)
    with pytest.warns(UserWarning, match="0.5 s too late"):
        estimator.observe(0.5, speed=0)
    estimator.command(0.5, [1, 1])
    assert estimator.too_late == 2
    assert np.array_equal(estimator.observation(2), before)
    with pytest.raises(ValueError, match="raise history"):
        estimator.observation(0.5)


def test_memory_is_bounded_while_nobody_asks(estimator, monkeypatch):
    monkeypatch.setattr(module, "MAX_EVENTS", 20)
    for step in range(100):
        estimator.observe(step / 100, pose=(1, 0, 0))
    assert len(estimator._events) <= 20
    assert estimator.observation(1)[7] == pytest.approx(1, abs=0.05)


def test_noise_is_that_of_the_reading_then_of_the_estimator_then_of_the_env():
    def spread(built, given):
        estimator = Estimator(make(sensor_noise=2), noise=built)
        estimator.observe(0, pose=(1, 0, 0), noise=given)
        return np.sqrt(np.diag(Belief.from_observation(estimator.observation(0)).covariance)[5:7])

    np.testing.assert_allclose(spread(None, None), [0.04, 0.06], rtol=0.01)
    built = {"pose": (0.1, 0.2, 0.01)}
    np.testing.assert_allclose(spread(built, None), [0.01, 0.2], rtol=0.01)
    np.testing.assert_allclose(spread(built, {"pose": (0.1, 0.3)}), [0.01, 0.3], rtol=0.01)


def test_four_wheels_count_as_two_axles_with_less_noise():
    results = []
    for speeds, std in (((20, 22, 21, 25), 0.5), ((21, 23), 0.5 / np.sqrt(2))):
        estimator = Estimator(make(), noise={"wheel_speeds": std})
        estimator.observe(0, pose=(1, 0, 0), speed=2)
        estimator.observe(0.01, wheel_speeds=speeds)
        results.append(estimator.observation(0.01))
    np.testing.assert_allclose(*results, atol=1e-6)
