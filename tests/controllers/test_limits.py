"""Bounds on the controls, and constraints on them and on their rate."""

import numpy as np
import pytest
from scipy.optimize import minimize

from agents import BSSMPPI, MPPI, Problem, RacingTerms, Sampling, Shielded, make_agent
from agents.planning import limits
from agents.problem.model import ProblemModel
from agents.registry import ALL_CONTROLLERS
from racing_env import GaussianNoise
from tests.controllers.systems import ON_ARRAYS, SMALL, alike, outcome
from tests.env.driving import make

RATE = 0.05


def integrator(**changes):
    """One state, |u| ≤ 1, and a goal far away."""
    settings = dict(
        state_size=1,
        control_low=[-1],
        control_high=[1],
        dynamics=lambda x, u, w: x + 0.1 * u,
        running_cost=lambda x, u: (x[0] - 20) ** 2,
    )
    return Problem(**settings | changes)


def cart(**changes):
    settings = dict(
        state_size=2,
        control_low=[-1],
        control_high=[1],
        dynamics=lambda x, u, w: np.array([x[0] + 0.1 * x[1], x[1] + 0.1 * u[0] + w[0]]),
        running_cost=lambda x, u: 10 * (x[0] - 1) ** 2 + 3 * x[1] ** 2,
        constraints=lambda x: [x[0] - 3],
        noise=GaussianNoise([0.01]),
        control_constraints=lambda x, u, du: np.abs(du) - RATE,
    )
    return Problem(**settings | changes)


def run(agent, problem, steps, start=None):
    """Return the states before each action and at the end, and the actions."""
    states, actions = [np.zeros(problem.state_size) if start is None else np.array(start)], []
    for _ in range(steps):
        actions.append(agent.predict(states[-1])[0])
        states.append(problem.dynamics(states[-1], actions[-1], np.zeros(problem.noise_size)))
    return np.array(states), np.array(actions)


def test_bounds_change_between_steps_without_compiling(back_end, forbid_compiling):
    problem = integrator()
    agent = MPPI(problem, **SMALL, **back_end)
    assert run(agent, problem, 8)[1].max() > 0.5
    forbid_compiling()
    agent.control_high = [0.2]
    assert 0.1 < run(agent, problem, 8)[1].max() <= np.float32(0.2)
    agent.update(control_low=[2], control_high=[3])
    assert run(agent, problem, 8)[1].min() >= 2
    agent.update(control_low=None, control_high=None)
    assert run(agent, problem, 8)[1].max() <= 1


def test_each_row_can_have_its_own_bounds_from_the_first_step():
    lows, highs = [[-1], [0.5], [-0.3]], [[0.1], [0.6], [-0.3]]
    agent = MPPI(integrator(), **SMALL, action_delay=1)
    agent.update(control_low=lows, control_high=highs)
    for _ in range(3):
        actions = agent.predict(np.zeros((3, 1)))[0]
    for low, high, action in zip(lows, highs, actions, strict=True):
        alone = MPPI(integrator(), **SMALL, action_delay=1, control_low=low, control_high=high)
        assert [alone.predict([0])[0] for _ in range(3)][-1] == pytest.approx(action, abs=1e-6)
        assert np.float32(low) <= action <= np.float32(high)


@pytest.mark.parametrize("propagation", ["particles", "closed-loop"])
def test_an_action_that_is_already_sent_keeps_its_value_under_new_bounds(propagation):
    sampling = Sampling(correction=1)
    agent = BSSMPPI(
        integrator(),
        **SMALL,
        **ON_ARRAYS,
        action_delay=1,
        propagation=propagation,
        sampling=sampling,
    )
    sent = [agent.predict([0])[0][0] for _ in range(6)][-1]
    agent.update(control_high=[-0.5])
    assert agent.predict([0])[0] <= -0.5 < 0.3 < sent
    np.testing.assert_allclose(agent.plan.paths[:, 1, 0], 0.1 * sent, rtol=1e-5)


def test_the_fallback_keeps_to_the_bounds():
    agent = MPPI(integrator(running_cost=lambda x, u: np.log(x[0])), **SMALL, control_low=[0.4])
    with pytest.warns(RuntimeWarning, match="fallback"):
        assert agent.predict([-50])[0] == np.float32(0.4)


@pytest.mark.parametrize(
    ("system", "bounds", "cause"),
    [
        (integrator, {"control_high": [-2]}, "must not be above"),
        (integrator, {"control_low": [0, 0]}, r"control_low must have shape \(1,\)"),
        (make, {"control_high": [1, 2]}, "within the car's"),
    ],
)
def test_impossible_bounds_are_refused(system, bounds, cause):
    with pytest.raises(ValueError, match=cause):
        MPPI(system(), **SMALL, **ON_ARRAYS, **bounds)
    agent = MPPI(system(), **SMALL, **ON_ARRAYS)
    with pytest.raises(ValueError, match=cause):
        agent.update(**bounds)
    assert agent.control_low is agent.control_high is None


def test_a_parameter_that_is_called_like_a_bound_is_still_a_parameter():
    problem = integrator(
        running_cost=lambda x, u, p: 100 * (u[0] - p.control_high) ** 2,
        parameters={"control_high": 0.0},
    )
    agent = MPPI(problem, **SMALL | {"horizon": 1, "num_samples": 500})
    agent.update(control_high=-0.5)
    assert run(agent, problem, 5)[1][-1] == pytest.approx(-0.5, abs=0.05)


def test_a_plan_that_may_saturate_gives_the_whole_bound():
    problem, means = integrator(running_cost=lambda x, u: abs(x[0] - 100)), {}
    for saturate in (False, True):
        agent = MPPI(problem, num_samples=1000, seed=0, sampling=Sampling(saturate=saturate))
        means[saturate] = run(agent, problem, 60)[1][20:].mean()
    assert means[False] < 0.9
    assert means[True] > 0.99


@pytest.mark.parametrize("controller", ALL_CONTROLLERS)
def test_a_rate_limit_holds_and_the_goal_is_reached(controller):
    problem = cart()
    agent = make_agent(controller, problem, num_samples=256, horizon=30, seed=0)
    states, actions = run(agent, problem, 100)
    changes = np.abs(np.diff(actions[:, 0], prepend=0))
    assert 0.8 * RATE < changes.max() <= RATE
    assert states[-1] == pytest.approx([1, 0], abs=0.15)


@pytest.mark.parametrize(
    "settings",
    [{"action_delay": 2}, {"propagation": "closed-loop", "sampling": Sampling(correction=1)}],
    ids=["delay", "closed-loop"],
)
def test_the_back_ends_keep_a_constraint_that_reads_the_state_alike(settings, back_end):
    def limited(x, u, du):
        return [u[0] * x[1] - 0.1, du[0] ** 2 - 0.3**2]  # power, and rate

    problem, settings = cart(control_constraints=limited), SMALL | {"num_particles": 4} | settings
    agent, plain = (BSSMPPI(problem, **settings, **where) for where in (back_end, ON_ARRAYS))
    for _ in range(2):
        assert alike(outcome(agent, [-3, 0.5]), outcome(plain, [-3, 0.5]))
    paths = agent.plan.paths[:, :, 1]
    pushes = np.diff(paths) / 0.1  # The mirrored particles' noise cancels.
    if "action_delay" in settings:
        assert 0.09 < (pushes * paths[:, :-1]).max() < 0.1001


def test_a_rate_limit_widens_the_spread_of_a_closed_loop():
    def last_spread(rate):
        problem = cart(control_constraints=lambda x, u, du: np.abs(du) - rate)
        agent = BSSMPPI(problem, **SMALL | {"horizon": 20}, **ON_ARRAYS, propagation="closed-loop")
        agent.update(feedback_gain=10, **{"sampling.noise_std": [1e-4]})
        agent.predict([1, 0])
        return agent.plan.spreads[-1, 1]

    assert last_spread(1e-4) == pytest.approx(0.01 * 20**0.5, rel=0.25)  # a random walk
    assert last_spread(2) < 0.5 * last_spread(1e-4)


@pytest.mark.parametrize(
    ("constraints", "is_single"),
    [
        (lambda x, u, du: [u @ u - 0.5], True),
        (lambda x, u, du: [u[0] + 2 * u[1] - 0.3], True),
        (lambda x, u, du: [np.hypot(*du) - 0.1, u[0] - u[1] - 0.25], False),
    ],
)
def test_the_projection_is_feasible_and_near_the_optimum(constraints, is_single):
    problem = integrator(
        control_low=[-1, -1],
        control_high=[1, 1],
        dynamics=lambda x, u, w: x,
        control_constraints=constraints,
    )
    model, last = ProblemModel(problem).bind({}), np.array([0.2, 0.0])
    for wanted in np.random.default_rng(0).uniform(-1, 1, (20, 2)):
        found = np.array(limits.project(model, [0], list(wanted), list(last), 0, limits.SWEEPS))
        best = minimize(
            lambda u, wanted=wanted: np.sum((u - wanted) ** 2),
            last,
            bounds=[(-1, 1)] * 2,
            constraints={"type": "ineq", "fun": lambda u: -np.array(constraints(0, u, u - last))},
        ).x
        assert max(constraints(0, found, found - last)) <= 0
        assert np.linalg.norm(found - best) < (0.02 if is_single else 0.15)


def test_the_car_laps_under_a_limit_on_its_steering_rate_and_its_power():
    env = make()
    terms = RacingTerms(
        control_constraints=lambda x, u, du, p: [abs(du[0]) - p.rate, u[1] * x.v_x - 4],
        parameters={"rate": 0.3},
    )
    agent = make_agent("bss-mppi-fast", env, seed=0, terms=terms, control_low=[-1, -0.8])
    agent.update(rate=0.15)
    (observation, _), last, done = env.reset(seed=0), np.zeros(2), False
    while not done:
        action = agent.predict(observation)[0]
        assert abs(action[0] - last[0]) <= 0.15
        assert action[1] >= np.float32(-0.8)
        assert action[1] * observation[0] <= 4.0001
        observation, _, done, _, info = env.step(last := action)
    assert not info["crashed"]


def test_a_shield_keeps_the_limits_too():
    class Jerky:
        sign = 1

        def predict(self, observation, *arguments, **options):
            self.sign = -self.sign
            return np.array([self.sign]), None

    problem = cart()
    shielded = Shielded(Jerky(), problem, seed=0, num_samples=64, num_particles=4, control_high=[0])
    actions = run(shielded, problem, 10)[1][:, 0]
    assert np.abs(np.diff(actions, prepend=0)).max() <= RATE
    assert actions.min() < actions.max() <= 0
    with pytest.raises(AttributeError, match=r"call update\(control_high="):
        shielded.control_high = [1]


def test_a_shield_and_its_controller_can_be_warmed_up(forbid_compiling):
    problem = cart(control_constraints=None)
    shielded = Shielded(MPPI(problem, **SMALL), problem, **SMALL, num_particles=4)
    shielded.warm_up([0, 0], {"risk": 0.1})
    forbid_compiling()
    shielded.predict([0, 0])
    assert shielded.plan.means.shape == shielded.agent.plan.means.shape == (7, 2)


def test_a_rate_limit_that_is_held_as_a_state_is_warned_of_once():
    problem = cart(
        state_size=4,
        dynamics=lambda x, u, w: np.array(
            [x[0] + 0.1 * x[1], x[1] + 0.1 * u[0], u[0], u[0] - x[2]]
        ),
        constraints=lambda x: [x[0] - 3, abs(x[3]) - RATE],
        control_constraints=None,
    )
    agent = MPPI(problem, num_samples=256, seed=0)
    with pytest.warns(RuntimeWarning, match=r"breaks constraints\[1\] step after") as caught:
        run(agent, problem, 100)
    assert len(caught) == 1


def test_a_control_constraint_that_cannot_be_kept_is_warned_of(back_end):
    problem = integrator(control_constraints=lambda x, u, du: [u[0] - 5, 2 - u[0]])
    agent = MPPI(problem, **SMALL | {"horizon": 1}, **back_end)
    with pytest.warns(RuntimeWarning, match=r"control_constraints\[1\]"):
        assert (run(agent, problem, 17)[1] == 1).all()


def test_a_short_breach_is_not_warned_of():
    problem = integrator(constraints=lambda x: [0.3 - x[0]])
    states = run(MPPI(problem, num_samples=256, seed=0), problem, 40)[0]  # A warning is an error.
    assert states[1] < 0.3 < states[-1]
