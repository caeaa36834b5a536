"""Traced problems under each controller: parameters, noise models, gradients and copies."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

from agents import BSSMPPI, MPPI, Barrier, Sampling, ShieldMPPI, Table, interpolate
from racing_env import NoiseModel
from racing_env.compiler.runtime import cache
from tests.cuda.cases import assert_same_step
from tests.tracing.problems import GOAL, START, agent_for, costs, drive, point

both_ways = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "arrays"])
_random = np.random.default_rng(0)
ROOT, HIDDEN = np.array([[0.03, 0], [0.02, 0.01]]), _random.normal(0, 0.1, (21, 21))
BELIEF = np.array([*START, 0.01, 0.002, 0.002, 0.02])
PARAMETERS = {
    "gain": 2,
    "goal": [1, 0],
    "path": _random.normal(size=(5, 2)),
    "field": _random.random((4, 5, 2)),
    "blocked": _random.random((4, 5)) > 0.5,
    "hidden": HIDDEN,
    "ripple": Table([0.0, 0.1, 0.3], period=50),
}
VARIANTS = {
    "mppi": (MPPI, {}),
    "s-mppi": (ShieldMPPI, {}),
    "particles": (BSSMPPI, {"num_particles": 6}),
    "gaussian": (BSSMPPI, {"propagation": "gaussian", "num_particles": 6}),
    "unscented": (BSSMPPI, {"propagation": "unscented"}),
    "feedback": (BSSMPPI, {"propagation": "feedback"}),
    "closed-loop": (BSSMPPI, {"propagation": "closed-loop", "num_particles": 6}),
}


class Correlated(NoiseModel):
    num_draws = 2

    def sample(self, state, draws):
        return ROOT @ draws


class Growing(Correlated):
    def sample(self, state, draws):
        return np.linalg.norm(state) * super().sample(state, draws)

    def moments(self, state):
        return np.zeros(2), (state @ state) * ROOT @ ROOT.T


def features(x, p):
    return np.tanh(p.hidden @ np.sin(np.arange(21) * x[0] / 9 + x[1]))[:2]


def everything():
    """Uses each kind of parameter, and needs gradients through lookups and a large product."""
    return point(
        dynamics=lambda x, u, w, p: (
            x + 0.1 * (u + interpolate(p.field, x + 1) + features(x + w, p)) + w
        ),
        running_cost=lambda x, u, p: p.gain * np.linalg.norm(x - p.path[p.k]) + p.ripple(x[0] + 20),
        terminal_cost=lambda x, p: np.sum((x - p.goal) ** 2) + p.blocked[int(x[0] / 9 + 1), 2],
        constraints=lambda x, p: [interpolate(p.field[..., 0], x + 1) - 0.4, *features(x, p)],
        constraint_variance=lambda x, p: np.full(3, 1e-3 * p.k),
        violation_cost=0,
        noise=Growing(),
        parameters=PARAMETERS,
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_back_ends_agree(variant, stand_in):
    kind, settings = VARIANTS[variant]
    settings = settings | {"sampling": Sampling(effective_share=0.3), "horizon": 2}
    problem, ways = everything(), [("cpu", True), ("cuda", False)]
    if variant == "feedback":
        ways.append(("cuda", True))
    for device, compiled in ways:
        agent = agent_for(problem, kind, device=device, compiled=compiled, **settings)
        twin = agent_for(problem, kind, compiled=False, **settings)
        assert_same_step(agent, twin, BELIEF)
        for each in (agent, twin):
            each.update(gain=3, hidden=-HIDDEN)
        assert_same_step(agent, twin, BELIEF)


OTHERS = {
    "gain": 0.5,
    "goal": [0.5, 0.25],
    "path": PARAMETERS["path"][::-1],
    "field": np.asfortranarray(1 - PARAMETERS["field"]),
    "blocked": ~PARAMETERS["blocked"],
    "hidden": HIDDEN.T,
    "ripple": Table([2.0, 1.0], period=70),
}


@both_ways
def test_an_update_gives_what_a_new_problem_would_and_compiles_nothing(compiled, monkeypatch):
    agent, values = agent_for(everything(), compiled=compiled), dict(PARAMETERS)
    monkeypatch.setattr(cache, "load", None)
    for name, value in OTHERS.items():
        before, values[name] = costs(agent), value
        agent.update(**{name: value})
        problem = dataclasses.replace(everything(), parameters=values)
        np.testing.assert_allclose(costs(agent), costs(agent_for(problem, compiled=False)), 1e-4)
        assert not np.allclose(costs(agent), before), name


@both_ways
def test_each_row_of_a_batch_has_its_own_parameters(compiled):
    batched, single = (agent_for(everything(), compiled=compiled) for _ in range(2))
    batched.update(**{name: [PARAMETERS[name], OTHERS[name]] for name in OTHERS})
    actions = batched.predict([START, START])[0]
    for action, values in zip(actions, [PARAMETERS, OTHERS], strict=True):
        single.update(**values)
        single.reset()
        np.testing.assert_array_equal(action, single.predict(START)[0])


def test_a_black_box_reads_parameters_and_the_step():
    def cost(x, u, p):
        return max(0, p.gain * np.linalg.norm(x - p.path[p.k])) + bool(p.blocked[0, 0])

    def traceable(x, u, p):
        return p.gain * np.linalg.norm(x - p.path[p.k]) + p.blocked[0, 0]

    agents = [
        agent_for(point(running_cost=f, parameters=PARAMETERS), compiled=False)
        for f in (cost, traceable)
    ]
    for agent in agents:
        agent.update(**OTHERS)
    np.testing.assert_allclose(*map(costs, agents), 1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goal": [1, 2, 3]}, r"goal must have shape \(2,\)"),
        ({"goal": [1, np.nan]}, r"goal has a NaN at \[1\]"),
        ({"gain": 1e39}, "too large for float32"),
        ({"gain": "2"}, "must be a number"),
        ({"blocked": np.full((4, 5), 0.5)}, "holds truth values"),
        ({"gian": 1}, "gain"),
    ],
)
def test_a_bad_update_changes_nothing(changes, message):
    agent = agent_for(
        point(running_cost=lambda x, u, p: p.path[0] @ x, parameters=PARAMETERS), compiled=False
    )
    before = costs(agent)
    with pytest.raises(ValueError, match=message):
        agent.update(path=OTHERS["path"], **changes)
    np.testing.assert_array_equal(costs(agent), before)


@both_ways
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_carries_on_alike_and_apart(duplicate, compiled):
    agent = agent_for(everything(), compiled=compiled)
    agent.update(goal=GOAL)
    agent.predict(START)
    twin = duplicate(agent)
    np.testing.assert_array_equal(drive(twin, START, 2), drive(agent, START, 2))
    twin.update(goal=-GOAL)
    assert not np.allclose(costs(twin), costs(agent))


@pytest.mark.parametrize("propagation", ["unscented", "feedback"])
@pytest.mark.parametrize(("noise", "factor"), [(Correlated(), 1), (Growing(), START @ START)])
def test_a_noise_model_with_matrices_gives_its_covariance(noise, factor, propagation):
    problem = point(dynamics=lambda x, u, w: x + w, noise=noise)
    agent = agent_for(problem, BSSMPPI, propagation=propagation, compiled=False)
    agent.predict(START)
    np.testing.assert_allclose(agent.plan.covariances[1], factor * ROOT @ ROOT.T, rtol=0.02)


@both_ways
def test_a_constraints_own_variance_widens_the_back_off(compiled):
    problem = point(
        dynamics=lambda x, u, w: x,
        running_cost=lambda x, u: 0,
        constraints=lambda x: [x[0]],
        constraint_variance=lambda x, p: [p.variance],
        violation_cost=0,
        parameters={"variance": 0.03},
    )
    settings = {"horizon": 1, "barrier": Barrier(weight=1, decay=1), "propagation": "unscented"}
    agent = agent_for(problem, BSSMPPI, risk=0.02, compiled=compiled, **settings)
    margin = -START[0] - norm.isf(0.02) * np.sqrt(0.01 + 0.03)
    assert costs(agent, BELIEF)[0] == pytest.approx(-margin, rel=1e-4)


@pytest.mark.parametrize("dtype", [float, np.uint8, bool])
def test_interpolate_agrees_with_scipy(dtype):
    grid = (np.random.default_rng(1).integers(0, 3, (3, 4, 5)) * 100).astype(dtype)
    positions = np.random.default_rng(2).uniform(-1, 5, (50, 3))
    scipys = RegularGridInterpolator([np.arange(n) for n in grid.shape], grid.astype(float))
    expected = scipys(np.clip(positions, 0, [2, 3, 4]))
    np.testing.assert_allclose([interpolate(grid, x) for x in positions], expected, atol=1e-9)
    assert interpolate([1, 3], 0.25) == 1.5
