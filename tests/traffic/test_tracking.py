import gymnasium as gym
import numpy as np
import pytest

from agents import make_agent
from racing_env import Belief, GaussianNoise, Opponent, Track
from racing_env.compiler.ir.functions import wrap_signed
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.runtime.jit import Call, Kernel
from racing_env.race.forecast import LATERAL_TIME, predict
from racing_env.race.observation import Layout, Other
from racing_env.traffic import Motion, forecast
from tests.traffic.helpers import COAST, ENV, LAP, QUIET, make, rolling

S_AND_E_Y = [7, 6]


def others(observation):
    return [other for other in Belief.from_observation(observation).others if other.present]


def watch(steps, **settings):
    """Return the env, the first slot and the true (s, e_y) of the one other body, in 16 races."""
    env = gym.make_vec(ENV, 16, nearest=1, autoreset_mode="Disabled", **settings)
    agent = make_agent("pure-pursuit", env, cornering=0.35)
    observations, truths = [env.reset(seed=0)[0]], [env.rectangles().state[:, 1]]
    for _ in range(steps):
        observations.append(env.step(agent.predict(observations[-1])[0])[0])
        truths.append(env.rectangles().state[:, 1])
    return env, Belief.from_observation(observations).others[0], np.array(truths)[..., S_AND_E_Y]


@pytest.mark.parametrize(
    "settings",
    [
        {"process_noise": "physical"},
        {"process_noise": 1.0},
        {"process_noise": "physical", "sensor_noise": 3, "opponents": "0.9:wander:start=-20"},
    ],
    ids=["physical", "the paper's", "noisy sensors and a wanderer"],
)
@pytest.mark.filterwarnings("ignore:PurePursuit does not see")
def test_a_car_is_calibrated_now_and_a_second_ahead(settings):
    env, other, truth = watch(400, **{"opponents": "0.8:start=20"} | settings)
    scenario = env.scenario
    for steps, swing, tolerance in (0, None, 0.15), (20, scenario.swing, 0.25), (20, None, 0.25):
        mean, variance = forecast(other, steps * 0.05, scenario.motion, swing)
        now = slice(60, len(truth) - steps)
        error = truth[60 + steps :] - np.stack(mean, -1)[now]
        error[..., 0] = wrap_signed(error[..., 0], LAP)
        seen = other.present[now] > 0
        assert seen.sum() > 2000
        scores = error[seen] / np.sqrt(np.stack(variance, -1)[now][seen])
        assert np.sqrt(np.mean(scores**2, axis=0)) == pytest.approx([1, 1], abs=tolerance)


def test_an_obstacle_is_the_weighted_mean_of_its_readings():
    env = gym.make_vec(ENV, 400, obstacles=[(10, 1)], sensor_range=19, process_noise=0)
    first = Belief.from_observation(env.reset(seed=0, options={"state": rolling(0, 0)})[0])
    for _ in range(15):
        observation = env.step(np.zeros((400, 2)))[0]
    std = 0.03 * 3  # halfway to the end of the range, where it is five times 0.03
    for belief, readings in (first, 1), (Belief.from_observation(observation), 16):
        other, variance = belief.others[0], std**2 / readings
        assert other.covariance[0] == pytest.approx(np.diag([variance] * 2 + [0] * 2), rel=1e-3)
        assert other.mean.mean(axis=0) == pytest.approx([10, 1, 0, 0], abs=0.015)
        assert other.mean[:, :2].var(axis=0) == pytest.approx([variance] * 2, rel=0.2)
        assert not other.moving.any()
        assert forecast(other, 2, env.scenario.motion, env.scenario.swing)[0][1] == pytest.approx(
            other.mean[:, 1]
        )


def test_the_noise_grows_with_distance_and_follows_sensor_noise():
    def std(s, sensor_noise):
        env = make(obstacles=[(s, 1)], sensor_noise=sensor_noise)
        return np.sqrt(np.diag(others(env.reset(seed=0)[0])[0].covariance)[:2])

    assert (std(30, 1) > 2 * std(3, 1)).all()
    assert std(30, 2) == pytest.approx(2 * std(30, 1))
    assert std(30, GaussianNoise([0.1] * 6 + [0.3, 0.06])) == pytest.approx([2, 10] * std(30, 1))


def test_exact_sensors_give_the_truth():
    env = make(opponents=[Opponent(start=28)], process_noise="physical", sensor_noise=0)
    env.reset(seed=0)
    for _ in range(20):
        (other,) = others(env.step(COAST)[0])
    v_x, v_y, *_, e_psi, e_y, s = env.rectangles().state[1]
    velocity = (v_x + 1j * v_y) * np.exp(1j * e_psi)
    rates = velocity.real / (1 - env.track.curvature(s) * e_y), velocity.imag
    assert other.mean == pytest.approx([s, e_y, *rates], abs=1e-5)
    assert other[:5] == pytest.approx([1, 1, 1, 0.4, e_psi], abs=1e-6)
    assert not other.covariance.any()


def test_a_body_is_dropped_out_of_range_and_starts_wide_again():
    env = make(obstacles=[(10, 1.5)], sensor_range=5, process_noise=0)
    env.reset(seed=0, options={"state": rolling(4, 3)})
    seen = []
    for _ in range(75):
        observation, *_, info = env.step([0, 0.22])
        assert bool(others(observation)) == (abs(info["state"][7] - 10) <= 5.5)
        seen += [other.covariance[0, 0] for other in others(observation)]
    assert not observation[72:].any()
    assert seen[0] > 0.14**2 > 100 * seen[-1]
    (other,) = others(env.reset(options={"state": rolling(4, 4.6)})[0])
    assert other.covariance[0, 0] > 0.14**2


def test_a_track_holds_across_the_start_line():
    env = make(opponents=[Opponent(start=-3, line=1)], process_noise=0)
    env.reset(seed=0, options={"state": rolling(0, 0, -1.5)})
    for _ in range(40):
        (other,) = others(env.step(COAST)[0])
        assert 0 <= other.mean[0] < LAP
        assert abs(wrap_signed(other.mean[0] - env.rectangles().state[1, 7], LAP)) < 0.12
    assert other.mean[0] < 20


def test_slots_hold_the_nearest_with_those_ahead_first():
    env = make(obstacles=[(s, 1.5) for s in (20, -5, 5, 12, -30, 80)], nearest=3, **QUIET)
    observation = env.reset()[0]
    assert observation.shape == env.observation_space.shape == (72 + 3 * 25,)
    assert [other.mean[0] for other in others(observation)] == pytest.approx([5, 12, LAP - 5])


@pytest.mark.parametrize(
    ("vehicle", "length", "width"), [("autorally", 170, 2), ("road-car", 1200, 5.5)]
)
def test_the_car_can_stop_within_the_default_range(vehicle, length, width):
    env = make(vehicle=vehicle, track=Track.random(0, length=length, width=width), **QUIET)
    agent, observation, speeds = make_agent("bss-mppi-fast", env, seed=0), env.reset()[0], []
    for _ in range(400):
        observation = env.step(agent.predict(observation)[0])[0]
        speeds.append(observation[0])
    sight = env.scenario.sight
    straight = Track.from_sections([(2 * sight, 10 * width, 180)] * 2, width=width)
    env.reset(options={"track": straight, "state": rolling(max(speeds), 0, car=env.vehicle)})
    while (info := env.step([0, -0.7])[4])["state"][0] > 0.1:
        pass
    assert sight / 5 < info["progress"] < sight


def test_a_steps_noise_is_that_of_the_continuous_model():
    # Van Loan's method, for a step so short that no driver answers within it.
    from scipy.linalg import expm

    t, motion = 0.1, Motion(2.0, 3.0, 0.01, 0, 0, 0, 0, 0)
    other = Other(1, 1, 1, 1, 0, [5, 1, 10, 0.5], np.diag([0.1, 0.2, 0.3, 0.4]).tolist())
    axes = predict(other, t, motion, None)
    for axis, (decay, q) in enumerate([(0, 2), (1 / LATERAL_TIME, 3 + 0.01 * 10**2)]):
        a = np.array([[0, 1], [0, -decay]])
        blocks = expm(t * np.block([[-a, np.diag([0, q])], [0 * a, a.T]]))
        moved, before = blocks[2:, 2:].T, np.array(other.covariance)[axis::2, axis::2]
        assert axes[axis][0] == pytest.approx(moved @ other.mean[axis::2])
        expected = moved @ before @ moved.T + moved @ blocks[:2, 2:]
        assert np.array(axes[axis][1]) == pytest.approx(expected, rel=1e-4)


def test_the_forecast_is_wider_with_more_grip_and_for_a_blocker():
    def motion(**settings):
        return make(process_noise=0, **{"opponents": 1} | settings).scenario.motion

    assert motion(grip=0.5).across_speed < motion().across_speed / 3
    assert motion(grip=0.5).along_speed < motion().along_speed / 2
    assert motion().lane_speed == 0 < motion(opponents="block").lane_speed


def test_the_forecast_can_be_recorded():
    env = make(opponents=1)
    observation, scenario = env.reset(seed=0)[0].astype(float), env.scenario

    def ahead(entries, result):
        other = Layout(slots=4).others(entries)[0]
        mean, variance = forecast(other, result[0], scenario.motion, scenario.swing)
        return {"result": [*mean, *variance]}

    program = RowProgram(ahead, entries=Buffer(172, shared=True), result=Buffer(4))
    result = np.full((4, 4), 1.5)
    Call(Kernel(program, float, 4), 1, {"entries": observation, "result": result}).run()
    assert result[:, 0] == pytest.approx(ahead(observation.tolist(), [1.5])["result"], rel=1e-5)
