"""The kernels, launched by the product's own code, against the array back end."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from agents import Barrier, Repair, Sampling
from agents.study.gpu import VARIANTS
from racing_env.compiler.runtime.cuda import backend
from racing_env.compiler.runtime.cuda.teams import Teams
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

pytestmark = pytest.mark.long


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


@pytest.mark.parametrize(
    ("samples", "particles"),
    [(1, 1), (131, 1), (67, 3), (9, 8), (18, 15), (16, 33), (1, 40), (9, 50), (6, 100), (3, 1000)],
)
@pytest.mark.parametrize("variant", ["particles", "gaussian", "closed-loop", "cvar-mppi"])
def test_any_number_of_particles(gpu, variant, samples, particles):
    """Most of these leave threads over in each block, and idle teams in the last."""
    agents = cart_pair(variant, num_samples=samples, num_particles=particles, horizon=2)
    assert_same_step(*agents, cart_belief())


@pytest.mark.parametrize("size", [1, 2, 7])
def test_teams_that_many_samples_have_made_small(gpu, monkeypatch, size):
    monkeypatch.setattr(backend, "choose_teams", lambda *_: Teams(size, 128))
    assert_same_step(*cart_pair("cvar-mppi", num_samples=20, num_particles=15), cart_belief())


def test_a_sample_that_blows_up_leaves_its_neighbours_in_the_warp_alone(gpu):
    problem = cart(dynamics=lambda x, u, w: [x[0] + w[0], np.sqrt(u[1] + 0.5) + w[1], x[2]])
    agent, twin = cart_pair("particles", problem, num_particles=3)
    assert_same_step(agent, twin, cart_belief())
    assert 0 < np.isnan(agent.plan.costs).sum() < 33


@pytest.fixture
def in_stages(monkeypatch):
    """Share a sum of more than 64 terms among blocks."""
    monkeypatch.setattr(backend.CudaBackend, "wide_block", 64)
    monkeypatch.setattr(backend.CudaBackend, "max_turns", 1)


@pytest.mark.parametrize("max_stages", [0, 5, backend.MAX_STAGES])
@pytest.mark.parametrize("variant", ["mppi", "cem", "predictive-sampling"])
def test_weights_that_are_found_in_stages(gpu, in_stages, monkeypatch, variant, max_stages):
    monkeypatch.setattr(backend, "MAX_STAGES", max_stages)
    monkeypatch.setattr(backend, "MAX_PARTS", 3)  # Some threads take two turns.
    agents = cart_pair(variant, num_samples=201, horizon=2, iterations=1)
    assert_same_step(*agents, np.stack([cart_belief(), cart_belief(0.3)]))


def test_the_stages_follow_an_update_and_may_differ_by_row(sound_stand_in, in_stages):
    agents = cart_pair("mppi", num_samples=130, horizon=2)
    beliefs = np.stack([cart_belief(), cart_belief(0.3)])
    # The lowest cost, 14 bisections if any row searches, the weights, and a last launch.
    for share, launches in [(0.3, 17), (0, 3), ([0, 0.5], 17)]:
        for agent in agents:
            agent.update(**{"sampling.effective_share": share})
        sound_stand_in.launches.clear()
        assert_same_step(*agents, beliefs)
        assert sound_stand_in.launches.count("weigh") == launches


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
