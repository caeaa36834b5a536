"""An error names the user's line, and its remedy works."""

import math

import numpy as np
import pytest
import scipy.special

from tests.tracing.harness import Batch, in_numpy
from tests.tracing.problems import START, agent_for, costs, point, value_of

ROW, LIST = np.arange(9.0) ** 2, [1.0, 4.0, 9.0]
PARAMETERS = {"map": np.random.default_rng(0).random((300, 300)), "goal": np.ones(2)}
WIDE = np.eye(21) + 0.01


def assigns(x, p):
    row = np.zeros(3)
    row[int(x[0] > 0)] = x[1]
    return row[0]


def loops(x, p):
    angle = x[0] * 9
    while angle > np.pi:
        angle -= 2 * np.pi
    return angle


#: A function that cannot be compiled, the advice, and the function that follows it.
REMEDIES = {
    "if": (
        lambda x, p: x[0] if x[1] > 0 else 0,
        "write np.where",
        lambda x, p: np.where(x[1] > 0, x[0], 0),
    ),
    "and": (
        lambda x, p: 0 < x[0] < 1,
        "write np.where, &",
        lambda x, p: (x[0] > 0) & (x[0] < 1),
    ),
    "while": (loops, "`if`", lambda x, p: np.pi - (np.pi - x[0] * 9) % (2 * np.pi)),
    "max": (lambda x, p: max(x), "np.maximum", lambda x, p: np.maximum(*x)),
    "the step": (
        lambda x, p: x[0] if p.k > 0 else 0,
        "write np.where",
        lambda x, p: np.where(p.k > 0, x[0], 0),
    ),
    "math": (lambda x, p: math.sin(x[0]), "write np.sin", lambda x, p: np.sin(x[0])),
    "math.floor": (lambda x, p: math.floor(x[0]), "write np.sin", lambda x, p: np.floor(x[0])),
    "a list": (
        lambda x, p: LIST[int(x[0])],
        "index a NumPy array",
        lambda x, p: np.array(LIST)[int(x[0])],
    ),
    "a slice": (
        lambda x, p: ROW[p.k : p.k + 2] @ x,
        r"write i \+ np.arange\(n\)",
        lambda x, p: ROW[p.k + np.arange(2)] @ x,
    ),
    "a mask": (
        lambda x, p: x[x > 0.5].sum(),
        r"write np.where\(mask, x, 0\)",
        lambda x, p: np.where(x > 0.5, x, 0).sum(),
    ),
    "an assignment": (assigns, "write np.where", lambda x, p: np.where(x[0] > 0, 0, x[1])),
    "bits": (
        lambda x, p: int(x[0] * 9) & 1,
        "take comparisons only",
        lambda x, p: int(x[0] * 9) % 2 == 1,
    ),
    "an unknown function": (
        lambda x, p: np.linalg.eigvalsh(np.outer(x, x))[-1],
        "np.eigvalsh has no compiled form",
        lambda x, p: x @ x,
    ),
    "an option": (
        lambda x, p: np.mean(x, where=[True, False]),
        "without them",
        lambda x, p: np.mean(x[:1]),
    ),
    "a library": (
        lambda x, p: scipy.special.logsumexp(x),
        "write that part in NumPy",
        lambda x, p: np.log(np.exp(x).sum()),
    ),
    "a whole map": (
        lambda x, p: (p.map > 0.5)[int(x[0] * 9), 3],
        "limit of 50,000.*look entries up before",
        lambda x, p: p.map[int(x[0] * 9), 3] > 0.5,
    ),
    "a large system": (
        lambda x, p: np.linalg.solve(WIDE * x[0], np.ones(21))[0],
        "up to 20 rows.*invert the matrix beforehand",
        lambda x, p: (np.linalg.inv(WIDE) @ np.ones(21))[0] / x[0],
    ),
}


@pytest.mark.parametrize("name", REMEDIES)
def test_a_refusal_names_the_line_and_both_remedies_work(name):
    refused, advice, followed = REMEDIES[name]
    with pytest.raises(TypeError, match=rf"test_errors.py, line \d+ \(`.*{advice}.*compiled=False"):
        value_of(refused, START, compiled=True, parameters=PARAMETERS)
    expected = in_numpy(refused, START[np.newaxis], PARAMETERS, k=1).item()
    for cost in (refused, followed):
        assert value_of(cost, START, False, parameters=PARAMETERS) == pytest.approx(expected, 1e-5)
    Batch({name: lambda x, p: [followed(x, p)]}, 2, PARAMETERS)  # which checks that it compiles


def shifts_the_goal(x, u, p):
    goal = p.goal
    goal -= x
    return goal @ goal


@pytest.mark.parametrize(
    ("cost", "error", "message"),
    [
        (lambda x, u, p: x[2], IndexError, "index 2 is out of bounds"),
        (lambda x, u, p: x[:, 0], IndexError, r"write x\[0\] for x\[:, 0\]"),
        (lambda x, u, p: p.gaol @ x, AttributeError, "p has no 'gaol'; it has k, map, goal"),
        (lambda x, u, p: x @ np.ones(3), ValueError, "mismatch"),
        (shifts_the_goal, ValueError, "read-only"),
    ],
)
def test_a_mistake_shows_when_the_problem_is_built(cost, error, message):
    with pytest.raises(error, match=f"running_cost fails.*test_errors.py, line.*{message}"):
        point(running_cost=cost, parameters=PARAMETERS)


def test_w_needs_noise():
    with pytest.raises(ValueError, match="w is empty"):
        point(dynamics=lambda x, u, w: x + 0.1 * u + w)


def test_p_needs_parameters():
    with pytest.raises(TypeError, match=r"give the problem its parameters=\{...\}"):
        point(running_cost=lambda x, u, p: p.k)
    stepping = point(running_cost=lambda x, u, p: p.k, parameters={})
    assert costs(agent_for(stepping, compiled=False))[0] == 0 + 1 + 2 + 3


def test_a_reference_that_is_too_short_for_the_horizon():
    problem = point(constraints=lambda x, p: x - p.path[p.k], parameters={"path": np.ones((5, 2))})
    agent_for(problem, horizon=4, compiled=False)
    for settings in ({"horizon": 5}, {"horizon": 4, "action_delay": 1}):
        with pytest.raises(ValueError, match=r"line.*index 5 at p.k = 5.*lengthen the array"):
            agent_for(problem, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state_size": 1001}, "at most 1,000"),
        ({"parameters": {"map": np.broadcast_to(0.0, (5000, 5000))}}, "limit is 16,777,216"),
        ({"running_cost": lambda x, u: np.sum(np.ones((300, 300)) * x[0])}, "limit of 50,000"),
        (
            {"running_cost": lambda x, u: np.broadcast_to(0.0, (5000, 5000))[int(x[0]), 0]},
            "limit is 16,777,216",
        ),
    ],
)
def test_limits(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        agent_for(point(**changes))
