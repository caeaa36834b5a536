"""The compiled step equals the plain one for every pair of features.

Each case is a controller with some features of the race. It is checked alone and as a batch, before
and after an update, and as a copy and a pickle.
"""

import copy
import itertools
import pickle

import numpy as np
import pytest

from agents import RacingTerms, make_agent
from agents.controllers.bss_mppi import PROPAGATIONS
from agents.registry import ALL_CONTROLLERS
from agents.shielding.filter import SafetyFilter
from racing_env import Obstacle, Opponent, Vehicle
from tests.env.driving import make, rolling

CONTROLLERS = {name: (name, {}) for name in ALL_CONTROLLERS if name != "bss-mppi"}
CONTROLLERS |= {name: ("bss-mppi", {"propagation": name}) for name in PROPAGATIONS}
CONTROLLERS |= {name: (name, {}) for name in ("bss-mppi-fast", "shield")}
RACES = {
    "grip": {"grip": (0.8, 1.0)},
    "traffic": {"obstacles": [Obstacle(32.5, 0.6)], "opponents": [Opponent(pace=0.5)]},
    "delay": {"action_delay": 2},
    "steering": {"vehicle": Vehicle(steering_rate=2.0, steering_lag=0.08)},
    "terms": {},
}
TERMS = RacingTerms(
    constraints=lambda x: [x.v_y - 2], control_constraints=lambda x, u, du: [abs(du[0]) - 0.2]
)
STARTS = [rolling(5.0, e_psi=0.2, e_y=1.1, s=30), rolling(3.0, e_y=-0.5, s=10), rolling(6.0, s=55)]
UPDATE = {"cost.target_speed": 2.0, "vehicle.mass": 26.0, "cost.heading_weight": 5.0}


def _cases():
    """Give each controller a random half of the features, and then the other half."""
    generator = np.random.default_rng(0)
    for controller in CONTROLLERS:
        order = generator.permutation(list(RACES)).tolist()
        yield from ((controller, tuple(sorted(half))) for half in (order[:2], order[2:]))


CASES = list(_cases())


def test_the_cases_have_every_pair_with_and_without_each_other():
    for first, second in itertools.combinations(RACES, 2):
        assert len({(first in features, second in features) for _, features in CASES}) == 4
    for controller, feature in itertools.product(CONTROLLERS, RACES):
        assert {feature in features for name, features in CASES if name == controller} == {0, 1}


def build(controller, env, features, compiled):
    name, settings = CONTROLLERS[controller]
    settings = settings | dict(num_samples=48, horizon=6, seed=0, device="cpu", compiled=compiled)
    if "terms" in features:
        settings["terms"] = TERMS
    if name == "shield":
        return SafetyFilter.of(env, None, settings)
    if name not in ("cem", "predictive-sampling"):
        settings["sampling.temperature"] = 300.0  # so that no plan hangs on a single sample
    return make_agent(name, env, **settings)


def step(agent, observation):
    """Return the first row's costs, and every row's action."""
    if isinstance(agent, SafetyFilter):
        proposal = np.broadcast_to([0.1, 0.5], (*np.shape(observation)[:-1], 2))
        actions = agent.correct(observation, proposal)[0]
    else:
        actions = agent.predict(observation)[0]
    return agent.plan.costs, actions


def check(found, expected, what):
    (costs, actions), (true_costs, true_actions) = found, expected
    counts = np.isfinite(true_costs)
    np.testing.assert_array_equal(np.isfinite(costs), counts, what)
    # Errors are measured against what tells the samples apart. Rounding may move a few rollouts
    # across the edge of a table's cell or of a constraint.
    errors = np.abs(costs[counts] - true_costs[counts]) / true_costs[counts].std()
    assert np.quantile(errors, 0.9) < 0.01, what
    np.testing.assert_allclose(actions, true_actions, atol=2e-3, err_msg=what)


@pytest.mark.parametrize(
    ("controller", "features"), CASES, ids=["+".join([name, *more]) for name, more in CASES]
)
def test_the_compiled_step_equals_the_plain_one(controller, features):
    env = make(**{key: x for name in features for key, x in RACES[name].items()})
    batch = np.array([env.reset(seed=i, options=start)[0] for i, start in enumerate(STARTS)])
    agent, plain = (build(controller, env, features, compiled) for compiled in (True, False))
    for number in range(2):
        check(step(agent, batch[0]), step(plain, batch[0]), f"step {number}")
    twins = {"itself": agent, "copy": copy.deepcopy(agent)}
    twins["pickle"] = pickle.loads(pickle.dumps(agent))
    for each in (plain, *twins.values()):
        each.update(**UPDATE)
    expected = step(plain, batch[0])
    for name, twin in twins.items():
        check(step(twin, batch[0]), expected, f"{name}, after an update")
    for each in (plain, agent):
        each.reset()
        each.update(**{"cost.lateral_weight": [1.0, 0.0, 30.0]})
    check(step(agent, batch), step(plain, batch), "a batch, with a value for each row")
