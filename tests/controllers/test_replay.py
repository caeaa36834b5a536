"""The paths of a plan, which are rolled out again when they are read."""

import pickle

import numpy as np
import pytest

from agents import BSSMPPI, MPPI, Plan
from tests.env.driving import make, rolling


def planned(controller, **settings):
    env = make()
    agent = controller(env, seed=0, device="cpu", **settings)
    agent.predict(observation := env.reset(seed=0, options=rolling(5.0, e_y=0.9))[0])
    return agent, observation


@pytest.mark.parametrize("samples", [5, 130])
def test_compiled_paths_are_numpys_and_outlive_later_steps(samples):
    agent, observation = planned(BSSMPPI, num_samples=samples)
    early = agent.plan
    agent.update(**{"vehicle.mass": 40})
    agent.predict(observation)
    for plan in (agent.plan, early, pickle.loads(pickle.dumps(early))):
        on_arrays = Plan(plan._snapshot)
        assert len(plan.paths) == min(samples, 48)
        for name in ("means", "paths", "covariances"):
            np.testing.assert_allclose(getattr(plan, name), getattr(on_arrays, name), 1e-3, 1e-3)
    assert np.abs(early.means - agent.plan.means).max() > 0.1


@pytest.mark.parametrize("finite", [0, 10, 100])
def test_the_cheapest_samples_are_shown_in_order_despite_ties_and_nan(finite):
    plan, random = planned(MPPI, num_samples=100, compiled=False)[0].plan, np.random.default_rng(0)
    plan.costs = random.permutation(
        np.r_[random.integers(9, size=finite), [np.nan] * (100 - finite)]
    )
    ranking = np.argsort(plan.costs, kind="stable").tolist()
    shown = plan._shown.tolist()
    assert shown[:24] == ranking[:24]
    assert shown == sorted(set(shown), key=ranking.index)
    assert len(shown) == 48
