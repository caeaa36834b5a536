"""CEM, predictive sampling, CVaR-MPPI, annealing and the full covariance, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from agents import CEM, MPPI, CVaRMPPI, PredictiveSampling, Problem, Sampling
from racing_env import GaussianNoise

START, PLAN, STD = np.zeros(1), np.array([0.5, -0.3]), np.array([0.8, 0.4])
GUST = 0.5


def problem(**values):
    """One step costs q·|u − a|² + g·u. Then x = u₀·(1 + w) is rewarded, at the price `reward`."""
    return Problem(
        state_size=1,
        control_low=[-50, -50],
        control_high=[50, 50],
        dynamics=lambda x, u, w, p: [u[0] * (1 + w[0])],
        running_cost=lambda x, u, p: p.q * np.sum((u - p.a) ** 2) + p.g @ u,
        terminal_cost=lambda x, p: -p.reward * x[0],
        noise=GaussianNoise([GUST]),
        control_noise=STD,
        parameters={"q": 0.0, "a": [0.0, 0.0], "g": [0.0, 0.0], "reward": 0.0} | values,
    )


def one_step(kind, values, back_end, **settings):
    agent = kind(problem(**values), **{"horizon": 1, "seed": 0} | back_end | settings)
    agent.reset(controls=[PLAN] * agent.horizon)
    return agent, agent.predict(START)[0]


@pytest.mark.parametrize(
    ("iterations", "min_noise", "annealing"), [(1, 0.1, 1), (3, 0.1, 1), (3, 0.7, 1), (2, 0.1, 0.5)]
)
def test_cem_takes_the_mean_and_spread_of_a_truncated_normal(
    back_end, iterations, min_noise, annealing
):
    """On a linear cost the elites are the normal's lowest fifth, in the control that matters."""
    settings = {"iterations": iterations, "min_noise": min_noise, "annealing": annealing}
    agent, action = one_step(
        CEM, {"g": [1, 0]}, back_end, num_samples=20_000, elite_share=0.2, **settings
    )
    elites, expected, scale = stats.truncnorm(-np.inf, stats.norm.ppf(0.2)), PLAN.copy(), 1
    for _ in range(iterations):
        expected[0] += STD[0] * scale * elites.mean()
        scale = max(scale * elites.std(), min_noise) * annealing
    np.testing.assert_allclose(action, expected, atol=0.03)
    best = np.argsort(agent.plan.costs)[:4_000]
    np.testing.assert_allclose(agent.plan.weights[best], 1 / 4_000, rtol=1e-4)


def test_cem_finds_the_optimum_and_starts_the_next_step_with_its_full_noise(back_end):
    settings = {"num_samples": 500, "horizon": 3, "iterations": 12, "min_noise": 0.001}
    agent, _ = one_step(CEM, {"q": 1, "a": [1.2, 0.1]}, back_end, **settings)
    np.testing.assert_allclose(agent.plan.controls, [[1.2, 0.1]] * 3, atol=5e-3)
    agent.update(a=[0.4, 0.5])
    np.testing.assert_allclose(agent.predict(START)[0], [0.4, 0.5], atol=5e-3)


def test_predictive_sampling_takes_the_cheapest_of_the_plan_and_normal_samples(back_end):
    agent, action = one_step(PredictiveSampling, {"g": [1, 0]}, back_end)
    own, *others = costs = agent.plan.costs
    assert own == pytest.approx(PLAN[0])
    assert stats.kstest(others, stats.norm(PLAN[0], STD[0]).cdf).pvalue > 0.01
    assert action[0] == pytest.approx(costs.min(), abs=1e-5)
    assert agent.plan.effective_samples == 1


def test_predictive_sampling_never_gives_up_a_better_plan(back_end):
    agent, action = one_step(PredictiveSampling, {"q": 1, "a": PLAN}, back_end, num_samples=20)
    np.testing.assert_allclose(action, PLAN, atol=1e-7)
    agent.update(a=[1.5, 0.2], iterations=2)
    gaps = [np.linalg.norm(agent.predict(START)[0] - [1.5, 0.2]) for _ in range(15)]
    assert (np.diff(gaps) <= 1e-6).all()
    assert gaps[-1] < 0.1


def tail_of_normal(risk):
    """Return the mean of the standard normal's highest `risk` share."""
    return stats.norm.pdf(stats.norm.isf(risk)) / risk


@pytest.mark.parametrize(("risk", "limit"), [(0.1, None), (0.5, None), (1, None), (0.1, 0.1)])
def test_cvar_mppi_adds_the_tail_of_a_normal_loss(back_end, risk, limit):
    settings = {"num_samples": 1, "num_particles": 2000, "cvar_weight": 3, "cvar_limit": limit}
    agent = CVaRMPPI(problem(reward=2), risk=risk, horizon=1, seed=0, **settings, **back_end)
    agent.update(**{"sampling.noise_std": (0, 0)})
    for u in (2.0, -2.0):
        agent.reset(controls=[[u, 0]])
        agent.predict(START)
        mean, spread = -2 * u, 2 * abs(u) * GUST
        tail = mean + spread * tail_of_normal(risk)
        expected = mean + 3 * tail * (limit is None or tail > limit)
        assert agent.plan.costs[0] == pytest.approx(expected, abs=0.08 * 3 * spread)


def test_cvar_mppi_stakes_less_on_an_uncertain_reward(back_end):
    """It minimises (1 + A)·(u² − 4·u) + 4·A·σ·κ·u, where MPPI would choose u = 2."""
    settings = {"num_samples": 200, "num_particles": 400, "iterations": 3, "risk": 0.2}
    sampling = Sampling(temperature=0.1, control_weight=0)
    _, action = one_step(CVaRMPPI, {"q": 1, "reward": 4}, back_end, sampling=sampling, **settings)
    assert action[0] == pytest.approx(2 - GUST * tail_of_normal(0.2), abs=0.1)


@pytest.mark.parametrize("annealing", [1, 0.5])
def test_each_iteration_is_a_gaussian_posterior_with_annealed_noise(back_end, annealing):
    q, a, temperature, expected = 1.5, np.array([1.2, 0.4]), 2.0, PLAN
    sampling = Sampling(temperature=temperature, control_weight=0)
    settings = {"num_samples": 30_000, "iterations": 3, "annealing": annealing}
    _, action = one_step(MPPI, {"q": q, "a": a}, back_end, sampling=sampling, **settings)
    for iteration in range(3):
        precision = temperature / (STD * annealing**iteration) ** 2
        expected = (precision * expected + 2 * q * a) / (precision + 2 * q)
    np.testing.assert_allclose(action, expected, atol=0.015)


def test_a_full_covariance_moves_a_control_that_the_cost_ignores(back_end):
    """N(v, Σ) times exp(−(g·u + γ·vᵀΣ⁻¹u)/λ) has the mean v − (Σ·g + γ·v)/λ."""
    covariance, g = np.array([[0.5, -0.3], [-0.3, 0.4]]), np.array([1.0, 0])
    sampling = Sampling(covariance=covariance, temperature=2, control_weight=0.7)
    _, action = one_step(MPPI, {"g": g}, back_end, num_samples=30_000, sampling=sampling)
    np.testing.assert_allclose(action, PLAN - (covariance @ g + 0.7 * PLAN) / 2, atol=0.015)


def test_a_full_covariance_and_a_correlation_in_time_go_together(back_end):
    covariance, g = np.array([[0.5, -0.3], [-0.3, 0.4]]), np.array([1.0, 2.0])
    sampling = Sampling(covariance=covariance, correlation=0.6, control_weight=0)
    agent, _ = one_step(MPPI, {"g": g}, back_end, num_samples=30_000, horizon=3, sampling=sampling)
    in_time = (0.6 ** np.abs(np.subtract.outer(range(3), range(3)))).sum()
    assert agent.plan.costs.var() == pytest.approx(g @ covariance @ g * in_time, rel=0.03)
