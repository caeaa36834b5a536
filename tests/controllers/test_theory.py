"""The controllers against closed forms, on both back ends."""

import numpy as np
import pytest
from scipy import stats

from agents import BSSMPPI, MPPI, Barrier, Problem, Repair, Sampling, ShieldMPPI
from agents.racing import corridor_barrier
from racing_env import GaussianNoise

A, B = np.array([[1, 0.1], [-0.2, 0.9]]), np.array([0, 0.1])
W = np.array([0.05, 0.1])


@pytest.fixture(params=[True, False], ids=["compiled", "arrays"])
def backend(request):
    return {"compiled": request.param, "device": "cpu", "seed": 0}


def linear(**changes):
    def dynamics(x, u, w):
        return [
            row[0] * x[0] + row[1] * x[1] + b * u[0] + n for row, b, n in zip(A, B, w, strict=True)
        ]

    parts = {"dynamics": dynamics, "running_cost": lambda x, u: 0, "noise": GaussianNoise(W)}
    return Problem(state_size=2, control_low=[-50], control_high=[50], **(parts | changes))


@pytest.mark.parametrize(
    ("propagation", "tolerance"), [("unscented", 1e-4), ("particles", 0.12), ("gaussian", 0.2)]
)
def test_beliefs_follow_the_closed_form(backend, propagation, tolerance):
    """With β = 1 and the constraint always broken, the cost is Σ_k (c + ν·√(ηᵀΣη))."""
    eta, mean, covariance = (
        np.array([1, 0.5]),
        np.array([1.0, -1]),
        np.array([[0.04, 0.03], [0.03, 0.09]]),
    )
    problem = linear(constraints=lambda x: [x[0] + 0.5 * x[1] + 5], violation_cost=0)
    agent = BSSMPPI(
        problem,
        num_samples=1,
        num_particles=40 if propagation == "unscented" else 2000,
        horizon=10,
        risk=0.01,
        propagation=propagation,
        barrier=Barrier(weight=1, decay=1),
        sampling=Sampling(noise_std=[0]),
        **backend,
    )
    agent.reset(controls=np.ones((10, 1)))
    agent.predict(np.r_[mean, covariance.ravel()])
    plan, nominal, backed_off = agent.plan, 0, 0
    for step in range(1, 11):
        mean, covariance = A @ mean + B, A @ covariance @ A.T + np.diag(W**2)
        nominal += eta @ mean + 5
        backed_off += stats.norm.isf(0.01) * np.sqrt(eta @ covariance @ eta)
        assert np.abs(plan.means[step] - mean).max() < tolerance * np.sqrt(covariance.max())
        assert np.abs(plan.covariances[step] - covariance).max() < tolerance * covariance.max()
    assert plan.costs[0] - nominal == pytest.approx(backed_off, rel=tolerance / 2)


def test_algorithm_2_is_unbiased_with_few_particles():
    agent = BSSMPPI(
        linear(), num_samples=1, num_particles=4, horizon=2, propagation="gaussian", seed=0
    )
    found = []
    for _ in range(500):
        agent.predict(np.zeros(2))
        found.append(agent.plan.covariances[2])
    expected = A @ np.diag(W**2) @ A.T + np.diag(W**2)
    np.testing.assert_allclose(np.mean(found, axis=0).diagonal(), expected.diagonal(), rtol=0.1)


def test_one_update_is_the_gaussian_posterior_mean(backend):
    """Prior N(v, σ²) times exp(−(q·(u − a)² + γ·v·u/σ²)/λ)."""
    v, sigma, q, a, gamma, temperature = 0.5, 0.8, 1.5, 1.2, 0.7, 2.0
    sampling = Sampling(noise_std=[sigma], temperature=temperature, control_weight=gamma)
    problem = linear(running_cost=lambda x, u: q * (u[0] - a) ** 2)
    agent = MPPI(problem, num_samples=200_000, horizon=1, sampling=sampling, **backend)
    agent.reset(controls=[[v]])
    expected = (v * (temperature - gamma) / sigma**2 + 2 * q * a) / (temperature / sigma**2 + 2 * q)
    assert agent.predict(np.zeros(2))[0] == pytest.approx([expected], abs=5e-3)


def test_repeated_updates_reach_the_linear_quadratic_optimum(backend):
    """With γ = λ, the fixed point minimises the state cost plus λ/2·Σ v²/σ²."""
    start, horizon = np.array([1.0, 0.0]), 5
    problem = linear(terminal_cost=lambda x: 20 * (x[0] ** 2 + x[1] ** 2))
    sampling = Sampling(noise_std=[2], control_weight=1)
    agent = MPPI(problem, num_samples=50_000, horizon=horizon, sampling=sampling, **backend)
    controls = np.zeros((horizon, 1))
    for seed in range(4):
        agent.reset(seed=seed, controls=controls)
        agent.predict(start)
        controls = agent.plan.controls
    effect = np.transpose([np.linalg.matrix_power(A, k) @ B for k in reversed(range(horizon))])
    drift = np.linalg.matrix_power(A, horizon) @ start
    optimum = np.linalg.solve(40 * effect.T @ effect + np.eye(horizon) / 4, -40 * effect.T @ drift)
    assert np.abs(optimum).max() > 1
    np.testing.assert_allclose(controls[:, 0], optimum, atol=0.05)


def wall(**changes):
    """x' = x + u, which must stay below 1."""
    parts = {"running_cost": lambda x, u: 0, "constraints": lambda x: [x[0] - 1]} | changes
    return Problem(
        state_size=1,
        control_low=[-1],
        control_high=[1],
        dynamics=lambda x, u, w: [x[0] + u[0]],
        **parts,
    )


def test_the_cost_is_the_papers_term_by_term(backend):
    problem = wall(
        running_cost=lambda x, u: x[0] ** 2, terminal_cost=lambda x: 7 * x[0], violation_cost=100
    )
    sampling = Sampling(noise_std=[0], smoothness=[2])
    barrier = Barrier(weight=10, decay=0.2)
    agent = ShieldMPPI(
        problem, num_samples=1, horizon=3, sampling=sampling, barrier=barrier, **backend
    )
    agent.reset(controls=[[0.1], [0.5], [0.6]])
    agent.predict([0.0])
    # x is 0, 0.1, 0.6, 1.2, so h is 1, 0.9, 0.4, −0.2.
    safe = 10 * ((0.8 * 0.9 - 0.4) + (0.8 * 0.4 + 0.2))
    changes = 2 * (0.1**2 + 0.4**2 + 0.1**2)
    assert agent.plan.costs == pytest.approx([0.01 + 0.36 + 7 * 1.2 + 100 + safe + changes])


def test_the_repair_meets_the_condition_and_leaves_the_warm_start(backend):
    settings = {"num_samples": 1, "horizon": 2, "sampling": Sampling(noise_std=[0]), **backend}
    settings["barrier"] = Barrier(decay=0.2)
    repaired = ShieldMPPI(wall(), repair=Repair(controls=1, iterations=10), **settings)
    plain = ShieldMPPI(wall(), repair=False, **settings)
    for agent, first in [(repaired, 0.2), (plain, 0.5)]:
        agent.reset(controls=[[0.5], [0.1]])
        assert agent.predict([0.0])[0] == pytest.approx([first], abs=2e-3)

    both = ShieldMPPI(wall(), repair=Repair(controls=2), **settings)
    both.reset(controls=[[0.1], [0.5]])
    both.predict([0.0])
    assert both.plan.controls[1] < 0.3
    assert both.predict([-10.0])[0] == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [1.6449] * 2),
        ({"risk": (0.01, 0.5)}, [2.3263, 0]),
        ({"total_risk": 0.05}, [1.96] * 2),
        ({"risk": 0.1, "back_off": "cantelli"}, [3, 3]),
    ],
)
def test_back_offs(settings, expected):
    problem = wall(constraints=lambda x: [x[0] - 1, -1 - x[0]])
    agent = BSSMPPI(problem, num_samples=1, compiled=False, **settings)
    agent.predict([0.0])
    assert agent.plan.back_offs == pytest.approx(expected, abs=1e-4)


def test_the_corridor_barrier_is_the_papers_and_keeps_falling_with_the_spread():
    room, e_y = 1.8 - np.linspace(0, 5, 100), 0.4
    h = corridor_barrier([room - e_y, room + e_y])
    np.testing.assert_allclose(h[room > 0], room[room > 0] ** 2 - e_y**2, atol=1e-12)
    assert (np.diff(h) < 0).all()


def test_correlated_noise_keeps_its_size(backend):
    sampling = Sampling(noise_std=[0.1], correlation=0.8)
    problem = wall(terminal_cost=lambda x: x[0], violation_cost=0)
    agent = MPPI(problem, num_samples=50_000, horizon=5, sampling=sampling, **backend)
    agent.predict([0.0])
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    assert agent.plan.costs.var() == pytest.approx(0.01 * (0.8**lags).sum(), rel=0.02)


def test_the_temperature_rises_to_the_effective_share(backend):
    problem = wall(running_cost=lambda x, u: 1e3 * (x[0] + 1) ** 2)
    for share, low, high in [(0, 1, 3), (0.2, 200, 201)]:
        agent = MPPI(problem, num_samples=1000, sampling=Sampling(effective_share=share), **backend)
        agent.predict([0.0])
        assert low <= agent.plan.effective_samples <= high


def test_under_feedback_the_spread_settles_where_the_pole_puts_it(backend):
    problem = linear(constraints=lambda x: [x[0] + x[1] + 5], violation_cost=0)
    agent = BSSMPPI(
        problem,
        num_samples=1,
        horizon=30,
        propagation="feedback",
        feedback_pole=0.8,
        barrier=Barrier(weight=1, decay=1),
        sampling=Sampling(noise_std=[0]),
        **backend,
    )
    agent.predict([0, 0, 0.04, 0.03, 0.03, 0.09])
    left = 0.64 ** np.arange(1, 31)
    variances = 0.19 * left + (W**2).sum() * (1 - left) / (1 - 0.64)
    assert agent.plan.costs[0] == pytest.approx((5 + 1.644854 * np.sqrt(variances)).sum())
    np.testing.assert_allclose(agent.plan.spreads[-1], W / 0.6, rtol=1e-4)


def test_under_feedback_the_noise_enters_as_the_dynamics_pass_it_on(backend):
    problem = linear(dynamics=lambda x, u, w: [x[0] + 2 * w[0] - w[1], x[1] * (1 + np.sin(w[1]))])
    agent = BSSMPPI(problem, num_samples=1, horizon=1, propagation="feedback", **backend)
    agent.predict([0, 3])
    effect = np.array([[2, -1], [0, 3]])
    np.testing.assert_allclose(agent.plan.covariances[1], effect * W**2 @ effect.T, rtol=1e-5)
