"""What the estimator makes of good, missing, late and wrong readings."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from racing_env import Belief, Estimator, RoughEdges, Track, Vehicle
from racing_env.vehicle.noise import SENSOR_STD
from tests.env.driving import follow, make
from tests.estimation.drives import ALL, errors, misses, nees, record, replay, usual


def without_yaw(step, readings):
    return readings | {"pose": readings["pose"][:2]}


@pytest.mark.parametrize(
    "sensors", [ALL, ["pose"], ["pose", "yaw_rate", "wheel_speeds"], ["pose", "speed"]]
)
def test_it_is_calibrated_with_any_sensors(sensors):
    env, rows = usual()
    estimator, belief = replay(env, rows, sensors)
    assert 6 < nees(env, rows, belief)[10:].mean() < 9
    assert misses(env, rows, belief).max() < 0.1
    assert not estimator.rejected
    assert np.ptp(belief.mean[:, 7]) > 0.99 * env.track.length  # It has crossed the line.


def test_the_heading_is_found_without_a_yaw():
    env, rows = usual()
    _, belief = replay(env, rows, ["pose", "yaw_rate"], without_yaw)
    assert np.abs(errors(env, rows, belief)[20:, 5]).max() < 0.2
    assert 5 < nees(env, rows, belief)[20:].mean() < 9


def test_each_coordinate_may_come_alone():
    env, rows = usual()
    estimator, observations = Estimator(env), []
    for row in rows:
        for part in range(3):
            pose = [row.readings["pose"][i] if i == part else None for i in range(3)]
            estimator.observe(row.time, pose=pose)
        observations.append(estimator.observation(row.time))
        estimator.command(row.time, row.action)
    together = replay(env, rows, ["pose"])[1].mean
    np.testing.assert_allclose(np.array(observations)[20:, 5:8], together[20:, 5:], atol=0.01)


def test_commands_act_as_in_the_env():
    """Without noise, prediction alone must retrace the env: its delay, steering rate and lag."""
    car = Vehicle(steering_rate=1.0, steering_lag=0.1)
    env = make(vehicle=car, action_delay=2, process_noise=0)
    rows = record(env, 30, policy=lambda _, x: [2 * np.cos(3 * x[7]), 0.3])
    exact = dict.fromkeys(ALL, 1e-5) | {"pose": [1e-5] * 3}
    gaps = []
    for delay in (None, 0):
        estimator, first = Estimator(env, noise=exact, delay=delay), rows[0].info
        estimator.observe(rows[0].time, pose=first["pose"], velocity=[2, 0], yaw_rate=0)
        estimator.observe(rows[0].time, wheel_speeds=first["state"][3:5])
        for row in rows:
            estimator.command(row.time, row.action)
        gaps.append(np.abs(estimator.observation(row.time)[:8] - row.info["state"]).max())
    assert gaps[0] < 0.005
    assert gaps[1] > 0.1


def test_sensors_at_their_own_rates():
    car = make(process_noise="physical", dt=0.01)
    env, held = make(process_noise="physical"), []

    def at_20_hertz(car, observation):
        held.append(follow(car, observation) if len(held) % 5 == 0 else held[-1])
        return held[-1]

    rows, estimator, observations = record(car, 1000, policy=at_20_hertz), Estimator(env), []
    periods = {"pose": 11, "yaw_rate": 1, "wheel_speeds": 3}
    for step, row in enumerate(rows):
        for name, period in periods.items():
            if step % period == 0:
                estimator.observe(row.time, **{name: row.readings[name]})
        if step % 5 == 0:
            observations.append(estimator.observation(row.time))
            estimator.command(row.time, row.action)
    assert 5 < nees(env, rows[::5], Belief.from_observation(observations))[20:].mean() < 9


def test_late_readings_from_other_threads_give_what_punctual_ones_give():
    env, rows = usual()
    rows = [
        row._replace(readings=row.readings | {"yaw_rate": 9}) if i == 30 else row
        for i, row in enumerate(rows[:60])
    ]
    results = []
    for lateness in (0, 12):
        estimator, generator = Estimator(env), np.random.default_rng(0)
        due = [
            (step + generator.integers(lateness + 1) * (step > 0), row.time, {name: value})
            for step, row in enumerate(rows)
            for name, value in row.readings.items()
        ]
        with ThreadPoolExecutor(4 if lateness else 1) as pool:
            for step in range(len(rows) + lateness):
                calls = [pool.submit(estimator.observe, t, **x) for at, t, x in due if at == step]
                assert not any(call.exception() for call in calls)
                if step < len(rows):
                    estimator.observation(rows[step].time)
                    estimator.command(rows[step].time, rows[step].action)
        results.append(estimator.observation(rows[-1].time))
        assert (estimator.rejected, estimator.too_late) == ({"yaw_rate": 1}, 0)
    assert np.array_equal(*results)


@pytest.mark.parametrize(("left", "steps"), [((), 20), ((), 200), (("yaw_rate", "speed"), 100)])
def test_the_belief_grows_in_a_dropout_and_returns_after_it(left, steps):
    env, rows = usual()
    end = 40 + steps
    _, belief = replay(
        env, rows, alter=lambda k, x: {n: x[n] for n in left} if 40 <= k < end else x
    )
    spread = np.sqrt(belief.covariance[:, 6, 6] + belief.covariance[:, 7, 7])
    assert (np.diff(spread[39:60]) > 0).all()
    assert spread[end - 1] > 10 * spread[39]
    assert (misses(env, rows, belief) < 4 * spread).all()
    assert misses(env, rows, belief)[end:].max() < 0.1
    assert nees(env, rows, belief)[end + 5 :].mean() < 9


def test_minutes_without_a_reading_leave_a_finite_belief():
    env, rows = usual()
    estimator, _ = replay(env, rows[:20])
    assert estimator.observation(rows[0].time + 120) in env.observation_space


@pytest.mark.parametrize("sensor", ALL)
@pytest.mark.parametrize("size", [1, 1e300])
def test_outliers_are_counted_and_change_nothing(sensor, size):
    env, rows = usual()
    wrong = [30, 50, 51, 52, *range(70, 90)]
    jump = size * (60 if sensor == "wheel_speeds" else 5)

    def spoil(step, readings):
        # The long run of outliers scatters, so it is never believed.
        sign = (-1) ** step if step >= 70 else 1
        offset = np.array([1, 1, 0]) if sensor == "pose" else 1
        return readings | {sensor: readings[sensor] + sign * jump * offset * (step in wrong)}

    def omit(step, readings):
        kept = [None, None, readings["pose"][2]] if sensor == "pose" else None
        return readings | {sensor: kept} if step in wrong else readings

    estimator, belief = replay(env, rows[:100], alter=spoil)
    assert (estimator.rejected, estimator.recovered) == ({sensor: len(wrong)}, {})
    np.testing.assert_allclose(belief.mean, replay(env, rows[:100], alter=omit)[1].mean, atol=1e-4)


@pytest.mark.parametrize("alter", [lambda step, readings: readings, without_yaw])
@pytest.mark.parametrize("s", [11, 60, 100])
def test_a_pose_that_jumps_for_good_is_believed_after_the_patience(s, alter):
    env = make(process_noise="physical")
    first, second = (
        record(env, 60, start=[4, 0, 0, 42, 44, 0, 0, at]) for at in (0, s - 8 * (s == 11))
    )
    rows = first + [row._replace(time=row.time + 3) for row in second]
    estimator, belief = replay(env, rows, alter=alter)
    assert estimator.recovered["pose"] >= 1
    assert misses(env, rows, belief)[60:65].min() > 1
    assert misses(env, rows, belief)[75:].max() < 0.1
    assert nees(env, rows, belief)[90:].mean() < 10


@pytest.mark.parametrize("sensor", ["pose", "velocity", "yaw_rate"])
def test_a_wrong_first_reading_does_not_lock_the_right_ones_out(sensor):
    env, rows = usual()
    _, belief = replay(
        env, rows, alter=lambda k, x: x if k else {"pose": x["pose"], sensor: x[sensor] + 3}
    )
    assert nees(env, rows, belief)[20:].mean() < 9


def test_a_receiver_that_reports_a_place_far_away_is_never_believed():
    env, rows = usual()
    estimator, belief = replay(
        env, rows[:60], alter=lambda k, x: x | {"pose": (5e5, 5e6)} if k >= 20 else x
    )
    assert (estimator.rejected, estimator.recovered) == ({"pose": 40}, {})
    assert misses(env, rows[:60], belief).max() < 2


def test_a_dead_wheel_sensor_does_not_stop_the_car():
    env, rows = usual()
    estimator, belief = replay(
        env,
        rows,
        ["pose", "wheel_speeds"],
        lambda k, x: x | {"wheel_speeds": (0, 0)} if k >= 50 else x,
    )
    assert estimator.rejected == {"wheel_speeds": 250}
    np.testing.assert_allclose(
        belief.mean[70:], replay(env, rows, ["pose"])[1].mean[70:], atol=0.02
    )


@pytest.mark.parametrize("alter", [lambda step, readings: readings, without_yaw])
@pytest.mark.parametrize("level", [0, 1])
def test_a_crossing_is_passed_and_started_on(level, alter):
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False) + 1
    env = make(
        track=Track.from_arrays(30 * np.sin(angle), 15 * np.sin(2 * angle)),
        process_noise="physical",
    )
    s = np.linspace(0, env.track.length / 2, 500) + level * env.track.length / 2
    crossing = s[np.argmin(np.hypot(*env.track.to_world(s)[:2]))]
    for before in (0, 6):
        rows = record(env, 60, start=[4, 0, 0, 42, 44, 0, 0.3, crossing - before])
        _, belief = replay(env, rows, alter=alter)
        # Without a yaw, only leaving the crossing shows on which stretch the car started.
        settled = 25 if alter is without_yaw and not before else 0
        assert misses(env, rows, belief)[settled:].max() < 0.1


@pytest.mark.parametrize("sensors", [ALL, ["pose"]])
def test_a_start_at_full_speed_needs_no_first_guess(sensors):
    track = Track.from_sections([(600, 100, 180)] * 2, width=8)
    env = make(track=track, vehicle="road-car", process_noise="physical")
    rows = record(env, 60, start=[50, 0, 0, 147, 147, 0, 1, 20], policy=lambda *_: [0, 0.5])
    _, belief = replay(env, rows, sensors)
    assert np.abs(errors(env, rows, belief)[10:, 0]).max() < 0.6
    assert nees(env, rows, belief)[10:].mean() < 10


def test_a_car_that_differs_from_the_model_is_followed():
    _, rows = usual()
    wrong = replace(Vehicle(), mass=30, lateral_grip=0.6, steering_offset=0.05, drive_torque=15)
    env = make(vehicle=wrong, process_noise="physical*0.2")
    estimator, belief = replay(env, rows)
    assert misses(env, rows, belief).max() < 0.15
    # However wrong the model, the body's state is about as good as its sensors.
    body = [0, 1, 2, 5, 6, 7]
    usual_error = np.quantile(np.abs(errors(env, rows, belief)[20:]), 0.95, axis=0)
    assert (usual_error / SENSOR_STD)[body].max() < 3
    assert not estimator.recovered


def test_wheels_that_slowly_lock_do_not_take_the_speed_with_them():
    track = Track.from_sections([(600, 100, 180)] * 2, width=8)
    env = make(track=track, vehicle="road-car", process_noise="physical")
    rows = record(env, 80, start=[25, 0, 0, 74, 74, 0, 0, 20], policy=lambda *_: [0, -0.3])

    def locking(step, readings):
        return readings | {"wheel_speeds": readings["wheel_speeds"] * min(1.2 - step / 100, 1)}

    estimator, belief = replay(env, rows, ["pose", "wheel_speeds"], locking)
    assert np.abs(errors(env, rows, belief)[10:, 0]).max() < 1
    assert estimator.rejected.keys() == {"wheel_speeds"}


def test_wheelspin_reaches_the_observation_and_moves_nothing_else():
    env, rows = usual()
    spinning = [20, *range(30, 40)]

    def beliefs(wheels):
        def alter(step, readings):
            if step >= 40 or step in spinning:
                return readings | {"wheel_speeds": wheels if step < 40 else None}
            return readings

        return replay(env, rows[:50], alter=alter)[1].mean

    unread, spun = beliefs(None), beliefs((300, 300))
    # Not a brief one, nor the undriven axle's, nor one that is over 0.25 s old.
    np.testing.assert_array_equal(spun[33:44, 4], 300)
    spun[33:45, 4] = unread[33:45, 4]
    np.testing.assert_allclose(spun, unread, atol=1e-4)


def test_noise_that_depends_on_the_state_is_taken_where_the_car_is():
    env, spreads = make(process_noise=RoughEdges(factor=3, distance=1)), []
    for e_y in (0, 1.2):
        estimator = Estimator(env)
        estimator.observe(0, pose=env.track.to_world(1, e_y), velocity=(0, 0), yaw_rate=0)
        spreads.append(Belief.from_observation(estimator.observation(0.05)).covariance[6, 6])
    np.testing.assert_allclose(spreads, np.square([0.1, 0.3]) + 0.03**2, rtol=0.02)


def test_it_estimates_the_grip_and_survives_pickling():
    env = make(process_noise="physical", grip=(0.5, 1))
    scores = []
    for seed in range(8):
        rows = record(
            env,
            100,
            seed,
            policy=lambda env, x: follow(env, x) + np.array([0.6 * np.cos(2 * x[7]), 0]),
        )
        estimator, belief = replay(env, rows)
        assert belief.grip.variance[-1] < 0.06**2
        scores.append(
            (belief.grip.mean[-1] - rows[-1].info["grip"]) ** 2 / belief.grip.variance[-1]
        )
    assert np.mean(scores) < 2.5
    later, copy = rows[-1].time + 0.2, pickle.loads(pickle.dumps(estimator))
    assert np.array_equal(copy.observation(later), estimator.observation(later))
    assert copy.observation(later) in env.observation_space
