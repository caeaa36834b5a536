"""What a caller of `predict` can rely on."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, MPPI, Problem, RacingCost, Sampling, ShieldMPPI, make_agent
from tests.env.driving import make

CONTROLLERS = [MPPI, ShieldMPPI, BSSMPPI]


@pytest.fixture(params=[True, False], ids=["compiled", "arrays"])
def small(request):
    return {"compiled": request.param, "device": "cpu", "seed": 0, "num_samples": 50, "horizon": 6}


@pytest.fixture(scope="module")
def env():
    return make()


@pytest.fixture(scope="module")
def observations(env):
    return np.array([env.reset(seed=seed)[0] for seed in range(3)])


def integrator(cost, **changes):
    return Problem(
        state_size=1,
        control_low=[-1],
        control_high=[2],
        dynamics=lambda x, u, w: [x[0] + u[0]],
        running_cost=cost,
        **changes,
    )


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_batch_is_planned_as_its_rows_would_be(controller, env, observations, small):
    together, alone = controller(env, **small), controller(env, **small)
    together.predict(observations)
    actions, state = together.predict(observations[::-1], "kept", [False, True, False])
    assert (actions.shape, actions.dtype, state) == ((3, 2), np.float32, "kept")
    for row, history in enumerate([[0, 2], [1], [2, 0]]):
        alone.reset()
        expected = [alone.predict(observations[index])[0] for index in history][-1]
        np.testing.assert_array_equal(actions[row], expected)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_after_a_crash_episode_start_gives_a_fresh_agent(controller, env, observations, small):
    used, crashed = controller(env, **small), observations[0].copy()
    crashed[[0, 5, 6]] = 8, 1, 2.1
    used.predict(crashed)
    expected = controller(env, **small).predict(observations[0])[0]
    np.testing.assert_array_equal(used.predict(observations[0], episode_start=True)[0], expected)


def test_seeds_decide_the_draws(env, observations, small):
    def action(seed):
        return MPPI(env, **small | {"seed": seed}).predict(observations[0])[0].tolist()

    assert action(1) == action(1) != action(2)
    assert action(None) != action(None)


def test_an_agent_never_touches_the_env_again(observations, small):
    env = make()
    agent = BSSMPPI(env, **small)
    vars(env).clear()
    assert np.isfinite(agent.predict(observations[0])[0]).all()


def test_a_copy_carries_on_by_itself(env, observations, small):
    agent = BSSMPPI(env, **small)
    agent.predict(observations[0])
    twin = copy.deepcopy(agent)
    expected = agent.predict(observations[1])[0]
    del agent
    np.testing.assert_array_equal(twin.predict(observations[1])[0], expected)


def test_a_ramp_is_played_back_one_element_a_step(small):
    agent = MPPI(integrator(lambda x, u: x[0] ** 2), sampling=Sampling(noise_std=[0]), **small)
    agent.reset(controls=np.c_[[-2, -1, 0, 1, 2, 3]])
    assert [agent.predict([0.0])[0][0] for _ in range(8)] == pytest.approx(
        [-1, -1, 0, 1, 2, 2, 2, 2]
    )


def test_a_constant_cost_causes_no_drift_towards_a_bound(small):
    agent = MPPI(integrator(lambda x, u: 5), **small | {"num_samples": 500})
    actions = np.array([agent.predict([0.0])[0] for _ in range(200)])
    assert np.abs(actions).max() < 0.3


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_rollout_whose_cost_is_not_finite_gets_no_weight(bad, small):
    agent = MPPI(integrator(lambda x, u: np.where(u[0] > 0.5, bad, 0)), **small)
    action, plan = agent.predict([0.0])[0], agent.plan
    broken = ~np.isfinite(plan.costs)
    assert 0 < broken.sum() < 50
    assert not plan.weights[broken].any()
    assert plan.weights.sum() == pytest.approx(1)
    assert action[0] <= 0.5


def test_without_any_finite_cost_the_car_brakes_straight(env, observations, small):
    agent, absurd = ShieldMPPI(env, **small), observations[0].copy()
    absurd[0] = 1e30
    with pytest.warns(RuntimeWarning, match="fallback"):
        assert agent.predict(absurd)[0].tolist() == [0, -1]
    assert agent.plan.effective_samples == 0
    assert agent.predict(observations[0])[0][1] > -1


@pytest.mark.parametrize(
    ("propagation", "num_particles"),
    [("particles", 1), ("particles", 3), ("gaussian", 1), ("gaussian", 3), ("unscented", 40)],
)
@pytest.mark.parametrize("noise", [0, 1])
def test_degenerate_beliefs_give_finite_actions(noise, num_particles, propagation, small):
    env = make(process_noise=noise, sensor_noise=0)
    agent = BSSMPPI(
        env,
        num_particles=num_particles,
        propagation=propagation,
        sampling=Sampling(noise_std=(0, 0.3)),
        **small,
    )
    steering, throttle = agent.predict(env.reset(seed=0)[0])[0]
    assert np.isfinite(agent.plan.costs).all()
    assert steering == 0
    assert 0 < abs(throttle) <= 1


@pytest.mark.parametrize(
    "bad",
    [
        np.zeros(71, np.float32),
        np.zeros((2, 2, 72), np.float32),
        np.zeros((0, 72), np.float32),
        np.full(72, np.nan, np.float32),
        np.full((2, 72), np.inf, np.float32),
        np.full(72, 1e300),
        "belief",
        None,
    ],
)
@pytest.mark.parametrize("episode_start", [None, True])
def test_a_bad_observation_is_named_and_changes_nothing(
    bad, episode_start, env, observations, small
):
    agent, witness = MPPI(env, **small), MPPI(env, **small)
    for each in (agent, witness):
        each.predict(observations[0])
    with pytest.raises(ValueError, match="observation"):
        agent.predict(bad, episode_start=episode_start)
    np.testing.assert_array_equal(
        agent.predict(observations[1])[0], witness.predict(observations[1])[0]
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("num_samples", 0),
        ("num_samples", 10**9),
        ("num_samples", 10**6),
        ("num_particles", 0),
        ("num_particles", 10**6),
        ("horizon", 2.5),
        ("horizon", 10**6),
        ("risk", 0),
        ("risk", 0.7),
        ("risk", (0.1, 0.1, 0.1)),
        ("propagation", "gausian"),
        ("back_off", "none"),
        ("device", "tpu"),
        ("action_delay", -1),
        ("sampling.temperature", 0),
        ("sampling.noise_std", (0.1, 0.1, 0.1)),
        ("sampling.noise_std", (-1, 1)),
        ("sampling.temprature", 1),
        ("barrier.decay", 1.5),
        ("cost.target_speed", float("nan")),
        ("num_sample", 5),
    ],
)
def test_an_impossible_setting_is_named(name, value, env):
    with pytest.raises(ValueError, match=name.split(".")[-1]):
        make_agent("bss-mppi", env, **{name: value})


def test_a_batch_too_large_for_memory_is_refused(env, observations):
    agent = MPPI(env, num_samples=1_000_000)
    with pytest.raises(ValueError, match="batch"):
        agent.predict(np.tile(observations, (100, 1)))


def test_another_env_is_refused():
    with pytest.raises(TypeError, match="RaceTrack-v0"):
        MPPI(gym.make("Pendulum-v1"))


def test_the_plan_can_be_inspected_and_stays_as_it_was(env, observations):
    agent = BSSMPPI(env, num_samples=100, seed=0, cost=RacingCost(target_speed=4))
    assert agent.plan is None
    action, plan = agent.predict(observations[0])[0], agent.plan
    agent.predict(observations[1])
    np.testing.assert_array_equal(plan.controls[0], action)
    np.testing.assert_array_equal(plan.means[0], observations[0, :8])
    assert plan.means.shape == plan.spreads.shape == (21, 8)
    assert plan.spreads[-1, 6] == pytest.approx(0.1 * np.sqrt(20), rel=0.4)
    assert plan.paths.shape == (len(plan.path_weights), 21, 8)
    assert plan.path_weights[0] == plan.weights.max()
    assert 1 <= plan.effective_samples <= 100


def test_a_delay_is_allowed_for(small):
    """The target is reached by what was already sent, so nothing more may be added."""
    problem = integrator(lambda x, u: 100 * (x[0] - 1) ** 2, control_noise=[0.5])
    settings = small | {"num_samples": 20_000, "horizon": 2}
    aware, unaware = MPPI(problem, action_delay=1, **settings), MPPI(problem, **settings)
    assert [aware.predict([0.0])[0][0] for _ in range(2)] == pytest.approx([1, 0], abs=0.1)
    assert [unaware.predict([0.0])[0][0] for _ in range(2)] == pytest.approx([1, 1], abs=0.1)
