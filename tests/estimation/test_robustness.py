"""No reading, command or time stamp ruins the belief, and none counts twice."""

import copy
import functools

import numpy as np
import pytest

from racing_env import Belief, Estimator
from tests.env.driving import make
from tests.env.interrupts import after_each_interrupt, forks, in_child_forked_during, interrupts
from tests.estimation.drives import ALL, errors, misses, record, replay, usual

SIZES = {"pose": 3, "velocity": 2, "speed": 1, "yaw_rate": 1, "wheel_speeds": 4}


@pytest.mark.parametrize(
    ("sensor", "value"),
    [("yaw_rate", 500), ("yaw_rate", -34.9), ("speed", 900), ("velocity", (655.35, 655.35))],
)
def test_what_no_car_can_do_is_rejected_however_long_it_lasts(sensor, value):
    env, rows = usual()
    (estimator, belief), (_, unread) = (
        replay(env, rows[:60], alter=lambda k, x, y=y: x | {sensor: y} if 20 <= k < 30 else x)
        for y in (value, None)
    )
    assert (estimator.rejected, estimator.recovered) == ({sensor: 10}, {})
    np.testing.assert_array_equal(belief.mean, unread.mean)


def wild(generator, size):
    """Return finite numbers: often nearly plausible, and otherwise of any size."""
    exponents = [(-1, 2), (0, 4), (-300, 308.2)][generator.integers(3)]
    return generator.choice([-1, 1], size) * 10 ** generator.uniform(*exponents, size)


def drive_through_faults(env, rows, seed, faulty_steps=range(10, 50)):
    """Return the beliefs, with bursts of wild readings, noise, commands and stamps for a while."""
    generator = np.random.default_rng(seed)
    estimator = Estimator(
        env, gate=generator.choice([5, 5, 1e9]), patience=generator.choice([0, 0.25])
    )
    observations, faults, noise = [], {}, None
    for step, row in enumerate(rows):
        time, action = row.time, row.action
        if step not in faulty_steps:
            faults, noise = {}, None
        elif generator.random() < 0.15 or not faults:
            faults = {x: wild(generator, SIZES[x]) for x in ALL if generator.random() < 0.4}
            stds = {x: 10 ** generator.uniform(-9, 9, SIZES[x]) for x in faults}
            noise = stds if generator.random() < 0.3 else None
        if step in faulty_steps and generator.random() < 0.3:
            time, action = time + generator.uniform(-0.5, 0.1), wild(generator, 2)
        estimator.observe(time, **row.readings | faults, noise=noise)
        observations.append(estimator.observation(row.time))
        estimator.command(time, action)
    return np.array(observations)


@pytest.mark.parametrize("grip", [None, (0.7, 1.0)])
def test_the_belief_stays_finite_through_any_faults_and_recovers(grip):
    env = make(process_noise="physical", grip=grip)
    rows = record(env, 110)
    for seed in range(25):
        observations = drive_through_faults(env, rows, seed)
        assert np.isfinite(observations).all(), seed
        belief = Belief.from_observation(observations)
        assert np.diagonal(belief.covariance, axis1=1, axis2=2).min() >= 0, seed
        assert misses(env, rows, belief)[-10:].max() < 0.2, seed
        assert np.abs(errors(env, rows, belief)[-10:, [0, 1, 2, 5]]).max() < 0.5, seed


def test_a_reading_that_is_sent_again_counts_once():
    env, rows = usual()
    rows = rows[:30]
    rows[20] = rows[20]._replace(readings=rows[20].readings | {"speed": 20, "yaw_rate": 500})
    once, expected = replay(env, rows)
    estimator = Estimator(env)
    for row in rows:
        for _ in range(10):
            estimator.observe(row.time, **row.readings)
            estimator.observe(row.time, yaw_rate=row.readings["yaw_rate"])
            observation = estimator.observation(row.time)
        estimator.command(row.time, row.action)
        estimator.command(row.time, row.action)
    np.testing.assert_array_equal(
        Belief.from_observation(observation).covariance, expected.covariance[-1]
    )
    assert estimator.rejected == once.rejected == {"speed": 1, "yaw_rate": 1}


def test_other_values_at_one_time_all_count():
    estimator = Estimator(make(), noise={"yaw_rate": 0.02})
    estimator.observe(0, pose=(1, 0, 0))
    for value in (-0.02, -0.01, 0.01, 0.02):
        estimator.observe(0, yaw_rate=value)
    variance = Belief.from_observation(estimator.observation(0)).covariance[2, 2]
    assert variance == pytest.approx(0.02**2 / 4, rel=0.01)


@interrupts
def test_an_interrupted_cycle_can_be_repeated():
    env, rows = usual()
    start, _ = replay(env, rows[:4], history=0.1)

    def cycle(estimator):
        estimator.observe(rows[3].time - 0.02, speed=4)
        estimator.observe(rows[4].time, **rows[4].readings)
        return estimator.observation(rows[4].time)

    def prepare():
        return copy.deepcopy(start, {id(start._apply): start._apply})

    expected = cycle(prepare())
    for estimator in after_each_interrupt(prepare, cycle, stride=3):
        np.testing.assert_array_equal(cycle(estimator), expected)


@forks
def test_a_child_that_is_forked_during_another_threads_call_goes_on():
    env, rows = usual()
    estimator, _ = replay(env, rows[:4])
    estimator.observe(rows[4].time, **rows[4].readings)
    ask = functools.partial(estimator.observation, rows[4].time)
    np.testing.assert_array_equal(in_child_forked_during(ask, "_run", ask), ask())
