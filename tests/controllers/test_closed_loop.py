"""`propagation="closed-loop"` against the closed form for an LQR, and against the real car."""

import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, Barrier, Problem, Sampling
from agents.planning.regulator import TERMINAL_WEIGHT
from racing_env import GaussianNoise
from tests.env.driving import make, rolling

A, B = np.array([[1, 0.1], [0.2, 1.05]]), np.array([[0.005], [0.1]])  # unstable by itself
W, START = np.array([0.01, 0.05]), np.array([[4e-3, 1e-3], [1e-3, 9e-3]])
HORIZON, CONTROL_NOISE = 15, 0.7
both_ways = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "arrays"])


def plan_for(limit=50.0, unit=1.0, tolerances=(0.1, 0.4), **settings):
    """Plan once to stay at rest. With β = 1, the cost is Σ_k (5 + ν·σ_k) for the position's σ."""
    scale = np.array([1, unit])
    problem = Problem(
        state_size=2,
        control_low=[-limit],
        control_high=[limit],
        dynamics=lambda x, u, w: scale * (A @ (x / scale) + B @ u + w),
        running_cost=lambda x, u: 0,
        constraints=lambda x: [x[0] + 5],
        noise=GaussianNoise(W),
        violation_cost=0,
        control_noise=[CONTROL_NOISE],
        tolerances=tolerances,
    )
    settings = {"propagation": "closed-loop", "num_particles": 2000, "horizon": HORIZON} | settings
    agent = BSSMPPI(
        problem,
        num_samples=1,
        barrier=Barrier(weight=1, decay=1),
        sampling=Sampling(noise_std=[0]),
        seed=0,
        **settings,
    )
    agent.predict([0, 0, *(START * np.outer(scale, scale)).ravel()])
    return agent.plan


def closed_form(weights, delay=0):
    """Return the covariances under the finite-horizon LQR, by Riccati's recursion."""
    cost_to_go, gains, price = TERMINAL_WEIGHT * np.diag(weights), [], CONTROL_NOISE**-2
    for _ in range(HORIZON):
        gains.insert(0, B.T @ cost_to_go @ A / (price + B.T @ cost_to_go @ B))
        cost_to_go = np.diag(weights) + A.T @ cost_to_go @ (A - B @ gains[0])
    # The state is what the regulator has seen, which it corrects, plus the latest disturbances.
    seen, covariances = START, [START]
    powers = [np.linalg.matrix_power(A, i) for i in range(delay + 1)]
    effects = [power @ np.diag(W**2) @ power.T for power in powers]
    for k, gain in enumerate([np.zeros((1, 2))] * delay + gains):
        closed = A - B @ gain
        seen = closed @ seen @ closed.T + effects[delay] * (k >= delay)
        covariances.append(seen + sum(effects[: min(k + 1, delay)]))
    return np.array(covariances)


@both_ways
@pytest.mark.parametrize(("gain", "delay"), [(1, 0), (3, 0), (0, 0), (1, 3)])
def test_a_linear_system_spreads_as_under_its_lqr(compiled, gain, delay):
    plan = plan_for(compiled=compiled, feedback_gain=gain, action_delay=delay)
    expected = closed_form(np.square(gain / np.array([0.1, 0.4])), delay)
    spreads = np.sqrt(expected.diagonal(axis1=1, axis2=2))
    np.testing.assert_allclose(plan.spreads, spreads, rtol=0.06)
    backed_off = plan.costs[0] - 5 * (HORIZON + delay)
    assert backed_off == pytest.approx(1.644854 * spreads[1:, 0].sum(), rel=0.04)


def test_controls_that_saturate_correct_less():
    free, weak, none = (plan_for(limit).spreads[-1, 0] for limit in (50, 0.15, 1e-6))
    blind = plan_for(propagation="particles").spreads[-1, 0]
    assert 2 * free < weak < 0.8 * blind
    assert none == pytest.approx(blind, rel=1e-3)


def test_by_default_the_units_of_the_state_play_no_role():
    metres, millimetres = (plan_for(unit=unit, tolerances=None) for unit in (1, 1000))
    np.testing.assert_allclose(millimetres.spreads / [1, 1000], metres.spreads, rtol=1e-2)
    assert metres.spreads[-1, 0] < plan_for(propagation="particles").spreads[-1, 0] / 3


@pytest.mark.parametrize("noise", ["physical", 1.0])
def test_the_spread_is_that_of_real_cars_under_the_same_regulator(noise):
    """The env's cars have finer substeps and draws of their own, and start from the same state."""
    settings = {"process_noise": noise, "sensor_noise": 0}
    env, start = make(**settings), rolling(6.0, s=8)
    observation = env.reset(seed=0, options=start)[0]
    sampling = Sampling(noise_std=(0, 0))
    agent = BSSMPPI(
        env, propagation="closed-loop", num_samples=1, num_particles=2000, sampling=sampling, seed=0
    )
    agent.reset(controls=np.tile([0.0, 0.45], (20, 1)))
    agent.predict(observation)
    plan, buffers = agent.plan, agent._planner.snapshot(0).buffers
    cars = gym.make_vec("RaceTrack-v0", 1500, **settings, autoreset_mode="Disabled")
    states = cars.reset(seed=1, options=start)[1]["state"]
    for control, reference, gain in zip(
        plan.controls, buffers["reference"], buffers["gains"].reshape(20, 2, 8), strict=True
    ):
        states = cars.step(np.clip(control - (states - reference) @ gain.T, -1, 1))[-1]["state"]
    shown = [0, 1, 2, 5, 6, 7]
    np.testing.assert_allclose(plan.spreads[-1, shown], states.std(axis=0)[shown], rtol=0.15)
    assert plan.means[-1, 6] == pytest.approx(states[:, 6].mean(), abs=0.03)
