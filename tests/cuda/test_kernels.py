"""The kernels, launched by the product's own code, against the array back end."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from agents import Barrier, Repair, Sampling
from agents.backends.cuda import backend
from agents.study.gpu import VARIANTS
from tests.cuda.cases import (
    BROAD,
    WITH_BARRIER,
    assert_same_step,
    cart,
    cart_belief,
    pair,
    race,
    sampling_for,
)
from tests.cuda.stand_in import ORDERS
from tests.cuda.strict import StrictArray


def cart_pair(variant, problem=None, **settings):
    settings = {"num_samples": 33, "horizon": 4, "sampling": sampling_for(variant), **settings}
    if variant in WITH_BARRIER:
        settings.setdefault("barrier", Barrier(weight=20))
    return pair(VARIANTS[variant], problem or cart(), **settings)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_car(gpu, variant):
    env, belief = race()
    sampling = sampling_for(variant, Sampling(effective_share=0.3))
    agents = pair(VARIANTS[variant], env, num_samples=50, horizon=12, sampling=sampling)
    for _ in range(2):
        assert_same_step(*agents, belief, tolerance=1e-2)


@pytest.mark.parametrize("samples", [1, 33, 50, 1000])
@pytest.mark.parametrize("variant", VARIANTS)
def test_any_number_of_samples(gpu, variant, samples):
    assert_same_step(*cart_pair(variant, num_samples=samples), cart_belief())


@pytest.mark.parametrize("particles", [1, 33, 50, 1000])
@pytest.mark.parametrize("mode", ["particles", "gaussian"])
def test_any_number_of_particles(gpu, mode, particles):
    assert_same_step(*cart_pair(mode, num_samples=9, num_particles=particles), cart_belief())


@pytest.mark.parametrize("variant", VARIANTS)
def test_batches_with_a_delay_and_restarts(gpu, variant):
    agents = cart_pair(variant, action_delay=2)
    beliefs = np.stack([cart_belief(position) for position in (0.8, 0.2, 0.5)])
    for starts in (None, None, [False, True, False], None):
        actions = assert_same_step(*agents, beliefs, episode_start=starts)
    # One best sample may well serve two rows.
    assert len(np.unique(actions[:, 0])) >= (2 if variant == "predictive-sampling" else 3)
    assert_same_step(*agents, np.asfortranarray(beliefs[1:]))


def test_a_batch_and_a_plan_that_outgrow_a_block(gpu):
    beliefs = np.stack([cart_belief(position) for position in np.linspace(0, 1, 130)])
    plain = replace(BROAD, effective_share=0, correlation=0)
    assert_same_step(*cart_pair("mppi", num_samples=3, horizon=1, sampling=plain), beliefs)
    agents = cart_pair("s-mppi", horizon=45, repair=Repair(controls=44, iterations=1))
    assert_same_step(*agents, cart_belief(), tolerance=5e-3)


def test_warps_that_take_several_turns(gpu, monkeypatch):
    monkeypatch.setattr(backend, "MAX_WARPS", 5)
    monkeypatch.setattr(backend.CudaBackend, "max_pieces", 1)
    beliefs = np.stack([cart_belief(), cart_belief(0.3)])
    assert_same_step(*cart_pair("particles", num_samples=150), beliefs)


def test_the_repair_changes_the_action_and_not_the_warm_start(gpu):
    agents = cart_pair("s-mppi", barrier=Barrier(weight=0.0))
    action = assert_same_step(*agents, cart_belief())
    unrepaired = cart_pair("s-mppi", barrier=Barrier(weight=0.0), repair=False)[1]
    assert action[0] < unrepaired.predict(cart_belief())[0][0] - 0.1
    assert_same_step(*agents, cart_belief())


def test_few_samples_with_any_weight(gpu):
    cold = replace(BROAD, effective_share=0, temperature=1e-6)
    agent, twin = cart_pair("mppi", num_samples=300, sampling=cold)
    assert_same_step(agent, twin, cart_belief())
    assert np.count_nonzero(agent.plan.weights) == 1


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_cost_of_minus_infinity_gets_no_weight(gpu, variant):
    problem = cart(running_cost=lambda x, u: np.where(u[1] > 0.5, -np.inf, np.square(x[0] - 2)))
    agent, twin = cart_pair(variant, problem, iterations=1)
    assert_same_step(agent, twin, cart_belief())
    lost = ~np.isfinite(agent.plan.costs)
    assert 0 < lost.sum() < 33
    assert not agent.plan.weights[lost].any()
    assert agent.plan.weights.sum() == pytest.approx(1)


def test_costs_that_are_not_finite(gpu):
    problem = cart(running_cost=lambda x, u: np.sqrt(x[0] + u[1]), fallback=(-3, 0.5, 0.9))
    agent, twin = cart_pair("s-mppi", problem)
    assert_same_step(agent, twin, cart_belief(0.3))
    assert 0 < np.isnan(agent.plan.costs).sum() < 33
    beliefs = np.stack([cart_belief(-50), cart_belief()])
    with pytest.warns(RuntimeWarning, match="fallback"):
        actions = assert_same_step(agent, twin, beliefs)
    np.testing.assert_allclose(actions[0], problem.fallback)
    assert_same_step(agent, twin, beliefs[[1, 1]])


def test_a_bad_observation_changes_nothing(gpu):
    agent, twin = cart_pair("particles")
    assert_same_step(agent, twin, cart_belief())
    with pytest.raises(ValueError, match="finite"):
        agent.predict(cart_belief(np.nan))
    assert_same_step(agent, twin, cart_belief())


def test_reset_repeats_a_run_exactly(gpu):
    agent, twin = cart_pair("particles")
    first = [agent.predict(cart_belief())[0] for _ in range(2)]
    agent.reset()
    np.testing.assert_array_equal(first, [agent.predict(cart_belief())[0] for _ in range(2)])
    for each in (agent, twin):
        each.reset(seed=8, controls=np.full((4, 3), 0.5))
    assert_same_step(agent, twin, cart_belief())


def test_a_copy_goes_its_own_way(gpu):
    agent, _ = cart_pair("mppi")
    agent.predict(cart_belief())
    clone = copy.deepcopy(agent)
    np.testing.assert_array_equal(clone.predict(cart_belief())[0], agent.predict(cart_belief())[0])


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_order_of_threads_changes_no_bit(sound_stand_in, monkeypatch, variant):
    agent, _ = cart_pair(variant, num_samples=70, action_delay=1)
    plans = []
    for order in ORDERS:
        monkeypatch.setattr(sound_stand_in, "order", order)
        agent.reset()
        for _ in range(2):
            agent.predict(cart_belief())
        plans.append(np.concatenate([agent.plan.costs, agent.plan.controls.ravel()]))
    assert np.isfinite(plans).all()
    np.testing.assert_array_equal(plans[1:], [plans[0]] * 2)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_step_moves_only_the_belief_and_the_action(sound_stand_in, variant):
    agent, _ = cart_pair(variant)
    agent.predict(cart_belief())  # The first step is also checked for lost precision.
    StrictArray.transfers.clear()
    agent.predict(cart_belief())
    assert StrictArray.transfers == [("upload", 12), ("download", 3 + 1)]  # 1: "fell back"


def test_sizes_and_settings_are_not_in_the_source(sound_stand_in):
    make = partial(VARIANTS["particles"], race()[0], device="cuda")
    other = make(num_samples=7, num_particles=9, horizon=3, risk=0.01, barrier=Barrier(decay=0.3))
    assert make()._planner.backend.source == other._planner.backend.source
