import numpy as np
import pytest
from scipy import stats

from racing_env import Belief, GaussianNoise, NoiseModel, RoughEdges, SlipperyStretch, StudentTNoise
from racing_env.race.scenario import Scenario
from racing_env.race.simulation import Simulation
from racing_env.uncertainty import unscented as estimator
from racing_env.vehicle.noise import PROCESS_STD, SENSOR_STD
from tests.env.driving import calm, episode, make, rolling


class Gusts(NoiseModel):
    """Skewed, biased, and correlated between e_y and s."""

    num_draws = 8

    def sample(self, state, draws):
        gust = 0.04 * draws[6] ** 2
        return [*(0.01 * z for z in draws[:6]), gust, gust + 0.05 * draws[7]]


def errors(env, results):
    """Return the normalised squared estimation error of each step."""
    belief = Belief.from_observation([result[0] for result in results])
    error = belief.mean - [result[4]["state"] for result in results]
    error[:, 7] -= np.rint(error[:, 7] / env.track.length) * env.track.length
    error[:, 5] -= np.rint(error[:, 5] / (2 * np.pi)) * 2 * np.pi
    return np.einsum(
        "ni,ni->n", error, np.linalg.solve(belief.covariance, error[..., None])[..., 0]
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"process_noise": 0.3, "sensor_noise": 3.0},
        {"dt": 0.02},
        {"process_noise": StudentTNoise()},
        {"process_noise": SlipperyStretch(20, 90, base=RoughEdges())},
        {"process_noise": Gusts(), "sensor_noise": StudentTNoise(SENSOR_STD, 8)},
    ],
)
def test_the_filter_is_calibrated(settings):
    env = make(**settings)
    results = [step for seed in range(6) for step in episode(env, seed=seed, steps=800)]
    assert len(results) > 1000
    assert errors(env, results).mean() == pytest.approx(8, abs=0.4)


@pytest.mark.parametrize("start", [rolling(0.5, s=-0.05), rolling(0.5, e_psi=np.pi, s=0.05)])
def test_the_filter_is_calibrated_across_the_start_line_and_heading_pi(start):
    env = make()
    runs = [episode(env, lambda *_: [0, 0.03], seed, start, steps=5) for seed in range(400)]
    results = [step for run in runs for step in run]
    assert 0.2 < np.mean([step[4]["state"][7] < 1 for step in results]) < 0.8
    assert errors(env, results).mean() == pytest.approx(8, abs=0.4)


def test_on_a_linear_system_the_filter_is_kalmans():
    rng = np.random.default_rng(0)
    a, *roots = rng.standard_normal((4, 3, 3))
    (p, q, r), (mean, innovation) = (x @ x.T for x in roots), rng.standard_normal((2, 3))
    points = [a @ np.array(x, float) for x in estimator.sigma_points(list(mean), p)]
    prior = estimator.predict(points, ([0, 0, 0], q))
    posterior = estimator.update(prior, innovation, r)
    predicted = a @ p @ a.T + q
    gain = predicted @ np.linalg.inv(predicted + r)
    np.testing.assert_allclose(posterior[0], a @ mean + gain @ innovation, atol=1e-8)
    np.testing.assert_allclose(posterior[1], predicted - gain @ predicted, atol=1e-8)


@pytest.mark.parametrize("process_noise", [0, 1])
@pytest.mark.parametrize("throttle", [-1, 1])
@pytest.mark.parametrize("speed", [-2, 0, 1e-6, 0.5])
def test_full_lock_leaves_the_state_bounded_and_the_covariance_valid(
    speed, throttle, process_noise
):
    env = make(process_noise=process_noise)
    env.reset(seed=0, options=rolling(speed, s=10))
    for _ in range(200):  # on past any crash
        observation, *_, info = env.step([1, throttle])
        assert (np.abs(info["state"][:5]) < [20, 20, 20, 250, 250]).all()
        covariance = Belief.from_observation(observation).covariance
        np.testing.assert_array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance).min() > 0


def disturbances(noise, dt=0.05, **start):
    """Return one step's disturbance on 20,000 cars."""
    options, count = rolling(s=10, **start) if "s" not in start else rolling(**start), 20_000
    cars = Simulation(Scenario.from_settings(process_noise=noise, sensor_noise=0, dt=dt), count)
    cars.reset(range(count), [np.random.default_rng(0)] * count, options["state"])
    cars.step(np.zeros((count, 2)))
    model = calm(dt=dt)
    model.reset(options=options)
    return cars.read("state") - model.step([0, 0])[4]["state"]


@pytest.mark.parametrize(
    ("noise", "settings", "factor"),
    [
        (1.0, {}, 1),
        (1.5, {"dt": 0.2}, 3),
        (GaussianNoise(), {"dt": 0.0125}, 0.5),
        (StudentTNoise(degrees_of_freedom=8), {}, 1),
        (SlipperyStretch(5, 15, 3), {}, 3),
        (SlipperyStretch(5, 15, 3), {"s": 20}, 1),
        (SlipperyStretch(160, 15, 3), {}, 3),
        (RoughEdges(3), {"e_y": -1.0}, 1.5),
    ],
)
def test_the_disturbance_has_its_stated_size(noise, settings, factor):
    spread = disturbances(noise, **settings).std(axis=0)
    np.testing.assert_allclose(spread, factor * np.array(PROCESS_STD), rtol=0.03)


def test_heavy_tails_follow_students_t():
    lateral = disturbances(StudentTNoise())[:, 6]
    assert stats.kstest(lateral, stats.t(4, scale=0.1 * np.sqrt(0.5)).cdf).pvalue > 0.01
    assert stats.kstest(lateral, stats.norm(scale=0.1).cdf).pvalue < 1e-6


def test_noise_that_cannot_be_compiled_runs_on_arrays():
    class Uniform(NoiseModel):
        num_draws = 1

        def sample(self, state, draws):
            return [0] * 6 + [stats.norm.cdf(draws[0]) - 0.5, 0]

    with pytest.warns(UserWarning, match="cannot be compiled"):
        lateral = disturbances(Uniform())[:, 6]
    assert stats.kstest(lateral, stats.uniform(-0.5, 1).cdf).pvalue > 0.01


def test_state_dependent_noise_must_state_its_moments():
    class Faster(NoiseModel):
        num_draws = 8

        def sample(self, state, draws):
            return [0.01 * state[0] * z for z in draws]

    with pytest.raises(ValueError, match=r"Faster.*moments"):
        make(process_noise=Faster())
