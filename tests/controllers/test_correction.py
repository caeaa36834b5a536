"""`sampling.correction`: the warm start, corrected for the last disturbance."""

import numpy as np
import pytest

from agents import MPPI, PredictiveSampling, Problem, Sampling
from agents.planning.regulator import TERMINAL_WEIGHT
from tests.controllers.test_closed_loop import A, B, both_ways
from tests.env.driving import make

TOLERANCES, KICK = np.array([0.1, 0.4]), np.array([0.05, -0.02])


def at_rest(sign=1, **settings):
    """Return an agent without sampling noise that has planned once, at the origin."""
    problem = Problem(
        state_size=2,
        control_low=[-50],
        control_high=[50],
        dynamics=lambda x, u, w: A @ x + B @ u,
        running_cost=lambda x, u: sign * x[0] ** 2,
        control_noise=[0.7],
        tolerances=TOLERANCES,
    )
    sampling = Sampling(noise_std=[0], correction=2)
    agent = PredictiveSampling(problem, num_samples=4, horizon=15, sampling=sampling, **settings)
    assert agent.predict([0, 0])[0] == 0
    return agent


@both_ways
def test_a_kick_is_answered_as_by_the_lqr(compiled):
    weights = np.diag(np.square(2 / TOLERANCES))
    cost_to_go, gains = TERMINAL_WEIGHT * weights, []
    for _ in range(15):
        gains.insert(0, B.T @ cost_to_go @ A / (0.7**-2 + B.T @ cost_to_go @ B))
        cost_to_go = weights + A.T @ cost_to_go @ (A - B @ gains[0])
    state, expected = KICK, []
    for gain in gains:
        expected.append(-gain @ state)
        state = A @ state + B @ expected[-1]
    agent = at_rest(compiled=compiled)
    agent.predict(KICK)
    np.testing.assert_allclose(agent.plan.controls, expected, atol=2e-3)


def test_a_correction_that_costs_more_is_not_taken():
    assert at_rest(sign=-1).predict(KICK)[0] == 0


def test_a_jump_and_a_new_episode_are_no_disturbance():
    assert at_rest().predict([20 * np.pi, 0])[0] == 0
    assert at_rest().predict(KICK, episode_start=True)[0] == 0
    agent = at_rest()
    agent.reset()
    assert agent.predict(KICK)[0] == 0


def test_it_makes_the_plans_of_a_disturbed_car_cheaper():
    env, costs = make(process_noise="physical*2"), []
    for correction in (0, 1.5):
        sampling = Sampling(noise_std=(0.03, 0.03), correction=correction, correlation=0.8)
        agent = MPPI(env, num_samples=32, sampling=sampling, seed=0)
        agent.update(**{"cost.lateral_weight": 50, "cost.target_speed": 3})
        observation, total = env.reset(seed=0)[0], 0
        for _ in range(60):
            observation = env.step(agent.predict(observation)[0])[0]
            total += agent.plan.costs.min()
        costs.append(total)
    assert costs[1] < 0.7 * costs[0]


def test_an_update_of_the_gain_takes_effect():
    gentle, hard = at_rest(), at_rest()
    hard.update(**{"sampling.correction": 8})
    assert hard.predict(KICK)[0] < 1.5 * gentle.predict(KICK)[0] < 0


def test_it_cannot_be_switched_on_by_update():
    with pytest.raises(ValueError, match="new agent"):
        MPPI(make(), num_samples=8).update(**{"sampling.correction": 1})
