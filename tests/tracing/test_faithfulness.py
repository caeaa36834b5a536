"""Functions that once gave a wrong result without a word, or might."""

import math
import random

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.tracing.harness import Batch
from tests.tracing.problems import GOAL, START, agent_for, costs, drive, point, value_of

both_ways = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "arrays"])
A, B, Q = np.array([[1, 0.1], [0, 0.9]]), np.array([[0.1, 0], [0, 0.2]]), np.diag([2.0, 3.0])
GRID = np.arange(12.0).reshape(3, 4)


@both_ways
@pytest.mark.parametrize("cost", [np.linalg.norm, lambda x: np.sum(np.square(x))])
def test_a_norm_is_taken_for_each_rollout_so_that_the_robot_moves(cost, compiled):
    agent = agent_for(point(running_cost=lambda x, u: cost(x)), compiled=compiled, num_samples=200)
    assert np.linalg.norm(drive(agent, np.array([1.0, -1.0]), 30)) < 0.2


@both_ways
def test_matrices_give_the_cost_that_is_worked_out_from_the_plan(compiled):
    problem = point(
        dynamics=lambda x, u, w: np.array([*(A @ x + B @ u)]),
        running_cost=lambda x, u: (x - GOAL).T @ Q @ (x - GOAL),
    )
    agent = agent_for(problem, num_samples=1, compiled=compiled)
    found, x, expected = costs(agent)[0], START, 0
    for u in agent.plan.controls:
        x, expected = A @ x + B @ u, expected + problem.running_cost(x, u)
    assert found == pytest.approx(expected, rel=1e-5)


@both_ways
def test_a_captured_array_is_read_when_the_agent_is_built(compiled):
    shift = np.zeros(2)
    problem = point(dynamics=lambda x, u, w: x + 0.1 * u + shift)
    agent = agent_for(problem, compiled=compiled)
    before, means = costs(agent), agent.plan.means
    shift += 1
    np.testing.assert_array_equal(costs(agent), before)
    np.testing.assert_array_equal(agent.plan.means, means)
    assert costs(agent_for(problem, compiled=compiled)).min() > before.max()


def unpacked(x):
    position, velocity = x
    velocity += position
    return [x[1], velocity]


#: A function, a state, and the right result.
NUMBERS = {
    "a component changed after unpacking": (unpacked, [1, 2], [2, 3]),
    "an exponent in the state": (lambda x: [x[0] ** x[1]], [-3, 2], [9]),
    "an exponent without axes": (lambda x: [x[0] ** np.array(2.0)], [-3, 0], [9]),
    "a base of zero": (lambda x: [0 ** x[0]], [0, 0], [1]),
    "remainders": (lambda x: [x[0] % 0.1, x[0] // 0.1, x[0] % x[1]], [1, 0.1], [0.1, 9, 0.1]),
    "a large angle": (lambda x: [np.sin(x[0]), abs(np.sin(x[1])) <= 1], [1e5, 3e9], [0.0357488, 1]),
    "softplus": (lambda x: [np.log1p(np.exp(x[0]))], [88, 0], [88]),
    "a lookup": (lambda x: [GRID[int(x[0]), int(x[1])]], [1.7, 2.2], [6]),
    "a negative index": (lambda x: [GRID[int(x[0]), int(x[1])]], [-1, -4], [8]),
    "an index beyond the edge": (lambda x: [GRID[int(x[0]), int(x[1])]], [1e20, -9], [8]),
    "an index that is NaN": (lambda x: [GRID[1, int(np.sqrt(x[0]))]], [-1, 0], [4]),
}


def test_numbers(make_backend):
    batch = Batch({name: function for name, (function, *_) in NUMBERS.items()}, 2)
    results = batch.run(make_backend(), np.array([state for _, state, _ in NUMBERS.values()]))
    for row, (name, (*_, expected)) in enumerate(NUMBERS.items()):
        np.testing.assert_allclose(results[name][row], expected, atol=1e-5, err_msg=name)


@both_ways
def test_survey_coordinates_are_warned_of_and_an_origin_cures_that(compiled):
    origin = np.array([5e6, 5e5])
    agent = agent_for(
        point(running_cost=lambda x, u: np.linalg.norm(x - origin - GOAL)), compiled=compiled
    )
    with pytest.warns(RuntimeWarning, match=r"x\[0\] is 5e\+06.*float32.*subtract an origin"):
        agent.predict(origin)
    assert (
        np.linalg.norm(drive(agent_for(point(), compiled=compiled), np.zeros(2), 40) - GOAL) < 0.2
    )


@both_ways
def test_a_large_constant_in_the_cost_is_warned_of(compiled):
    agent = agent_for(point(running_cost=lambda x, u: 1e8 + x @ x), compiled=compiled)
    with pytest.warns(RuntimeWarning, match="float32.*large constant"):
        agent.predict(START)


@pytest.mark.parametrize(
    ("changes", "state"),
    [
        ({"running_cost": lambda x, u: 1e8 * (x @ x)}, START),
        ({"dynamics": lambda x, u, w: x + 1e3 * u}, [5e6, 0]),
        (
            {"dynamics": lambda x, u, w: [x[0], x[1] + u[0]], "running_cost": lambda x, u: x[1]},
            [5e6, 0],
        ),
        ({"constraints": lambda x: [1.0], "violation_cost": 1e3}, START),
    ],
    ids=["large costs", "large steps", "a constant in the state", "no way out"],
)
def test_large_numbers_that_do_no_harm_are_not_warned_of(changes, state):
    assert np.ptp(costs(agent_for(point(**changes), compiled=False), state)) > 0


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u: x[0] - np.mean(x[0]),
        lambda x, u: x[0] / x[0].std(),
        lambda x, u: x[0] - x[0][0],
        lambda x, u: np.stack(x, axis=-1)[:, 0] * np.any(np.stack(x, axis=-1) > 500),
    ],
    ids=["mean", "std", "the first rollout", "in a rare case"],
)
def test_a_function_that_mixes_rollouts_is_refused(cost):
    with pytest.raises(ValueError, match=r"test_faithfulness.py, line.*for one state"):
        point(running_cost=cost)


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u: 100.0 if np.any(np.abs(u[0] - 0.02) < 0.01) else x[0],
        lambda x, u: np.maximum(np.linalg.norm(np.vectorize(math.fabs)(x)) - 500, 0) + x[0],
    ],
    ids=["a branch", "a norm past a threshold"],
)
def test_a_black_box_that_would_mix_a_batch_is_called_for_each_rollout(cost):
    agent = agent_for(point(running_cost=cost), horizon=1, num_samples=200, compiled=False)
    assert np.median(costs(agent, [300, 0])) == 300


GENERATOR, CALLS = np.random.default_rng(0), []


def counting(x, u):
    CALLS.append(1)
    return len(CALLS) * x[0]


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u: x[0] + GENERATOR.normal(),
        lambda x, u: x[0] + 1e-7 * np.random.default_rng().normal(),
        lambda x, u: x[0] + (random.random() < 1e-9),
        lambda x, u: np.where(x[0] > 1e9, np.random.randn(), 0),  # noqa: NPY002
        lambda x, u: np.where(x[0] > 1e9, GENERATOR.normal(), 0),
        counting,
    ],
)
def test_random_numbers_are_never_frozen_into_the_code(cost):
    with pytest.warns(UserWarning, match="draws random numbers or keeps a state"):
        problem = point(running_cost=cost)
    with pytest.raises(TypeError, match="take randomness from w"):
        agent_for(problem)
    assert np.isfinite(costs(agent_for(problem, compiled=False))).all()


@both_ways
def test_numbers_from_a_fixed_seed_are_constants(compiled):
    def cost(x):
        return np.random.default_rng(0).normal(size=2) @ x

    assert value_of(cost, START, compiled) == pytest.approx(cost(START), rel=1e-5)


def catching(x):
    try:
        return np.zeros((200, 200))[int(x[0]), int(x[1])]
    except IndexError:
        return 7.0


def by_text(x):
    return float(f"{x[0]:.1f}"[0] == "0")


@pytest.mark.parametrize(("cost", "state"), [(by_text, [0.375, 0]), (catching, [250, 0])])
def test_a_trace_that_differs_from_numpy_is_not_used(cost, state):
    with pytest.raises(TypeError, match="another result when it is traced"):
        value_of(cost, state, compiled=True)
    assert value_of(cost, state, compiled=False) == cost(np.array(state))


def test_a_function_for_batches_alone_runs_on_arrays():
    def for_batches(x, u):
        return cdist(np.stack(x, axis=-1), [GOAL])[:, 0]

    found = costs(agent_for(point(running_cost=for_batches), compiled=False))
    np.testing.assert_allclose(found, costs(agent_for(point(), compiled=False)), rtol=1e-5)


@both_ways
def test_a_sum_that_could_be_one_of_lists_adds_and_says_so(compiled):
    with pytest.warns(UserWarning, match=r"adds vectors.*\[\*x, \*u\]"):
        problem = point(running_cost=lambda x, u: sum(v * v for v in x + u))
    spelled_out = point(running_cost=lambda x, u: np.add(x, u) @ np.add(x, u))
    found, expected = (costs(agent_for(each, compiled=compiled)) for each in (problem, spelled_out))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@both_ways
def test_a_sum_of_vectors_adds_them(compiled):
    found, expected = (
        costs(agent_for(point(running_cost=cost), compiled=compiled))
        for cost in (lambda x, u: np.linalg.norm(x + u), lambda x, u: np.hypot(*np.add(x, u)))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("part", "written", "spelled_out"),
    [
        ("dynamics", lambda x, u, w: x[:1] + [u[0]], lambda x, u, w: [x[0], u[0]]),  # noqa: RUF005
        ("dynamics", lambda x, u, w: x + u, lambda x, u, w: np.add(x, u)),
        ("constraints", lambda x: x + [-0.4, -1], lambda x: [x[0] - 0.4, x[1] - 1]),  # noqa: RUF005
        ("constraints", lambda x: x[:1] + x[1:], lambda x: [x[0] + x[1]]),
        ("constraints", lambda x: 2 * x, lambda x: [2 * x[0], 2 * x[1]]),
    ],
)
def test_whether_vectors_are_added_or_joined_follows_from_the_result(part, written, spelled_out):
    found, expected = (
        costs(agent_for(point(**{part: each}), compiled=False), [0.3, -0.35])
        for each in (written, spelled_out)
    )
    np.testing.assert_array_equal(found, expected)


def test_constraints_are_joined_only_where_they_cannot_be_added():
    with pytest.warns(UserWarning, match="adds vectors"):
        assert point(constraints=lambda x: x[:1] + [x[1] - 1]).num_constraints == 1  # noqa: RUF005
    assert point(constraints=lambda x: x + [-x[0], -x[1], -1]).num_constraints == 5  # noqa: RUF005


def test_a_constraint_that_is_a_truth_value_is_warned_of():
    with pytest.warns(UserWarning, match="never safe.*subtract 0.5"):
        point(constraints=lambda x: [x[0] > 1])
    assert costs(agent_for(point(constraints=lambda x: [(x[0] > 1) - 0.5]))).max() < 1000


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: np.sin(x.astype(np.float32)[0] ** 2),
        lambda x: np.exp(x) @ np.diag([1.0, 0]) @ np.exp(x),
        lambda x, Q=Q: x @ Q @ x,
    ],
    ids=["rounding far out", "overflow far out", "a default that is not p"],
)
def test_what_is_harmless_compiles(cost):
    assert value_of(cost, START, True, parameters={}) == pytest.approx(cost(START), rel=1e-5)
