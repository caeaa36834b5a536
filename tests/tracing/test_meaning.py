"""A function means what it does in NumPy or is refused, though no trial point would tell."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

from agents import BSSMPPI, Problem
from racing_env import GaussianNoise
from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.cpu import CpuBackend
from tests.tracing.harness import Batch, in_numpy
from tests.tracing.problems import agent_for, costs, point, value_of

POINTS = np.array([[500, 500.5], [500, 0], [1, 2]])
BYTES, SHORTS = np.array([200, 100], np.uint8), np.array([3, 5001], np.int16)
ITEMS, ROW, MATRIX = [1.0], np.arange(4.0), np.array([[2.0, 1], [1, 3]])


def rare(x):
    return np.abs(x - 500) < 1


def step(y, u):
    return np.array([y[0] + 0.1 * y[1], y[1] + 0.1 * u[0]])


def test_noise_that_is_added_first_spreads_the_belief():
    problem = Problem(
        state_size=2,
        control_low=[-1],
        control_high=[1],
        dynamics=lambda x, u, w: step(x + w, u),
        running_cost=lambda x, u: x @ x,
        noise=GaussianNoise([0.02, 0.05]),
    )
    agent = BSSMPPI(problem, propagation="unscented", horizon=20, num_samples=8, compiled=False)
    agent.predict([0.0, 0.0])
    moves, expected = np.array([[1, 0.1], [0, 1]]), np.zeros((2, 2))
    for _ in range(20):
        expected = moves @ (expected + np.diag([0.02, 0.05]) ** 2) @ moves.T
    np.testing.assert_allclose(agent.plan.covariances[-1], expected, 1e-3)


def opaque(x):
    """Return `x`, in a way that cannot be traced."""
    return np.vectorize(float)(x)


@pytest.mark.parametrize("through", [lambda x: x, opaque], ids=["traced", "as it is"])
@pytest.mark.parametrize(
    ("written", "spelled_out"),
    [
        (lambda x, u: step(x[:2] + u, u), lambda x, u: step(np.add(x, u), u)),
        (lambda x, u: step(x, 2 * u), lambda x, u: step(x, np.multiply(2, u))),
        (lambda x, u: step(x + [1.0], u), lambda x, u: step(np.add(x, 1), u)),  # noqa: RUF005
        (lambda x, u: x[1:] + u[:1], lambda x, u: [x[1], u[0]]),
        (lambda x, u: step((x + [*u, 1.0])[1:], u), lambda x, u: step([x[1], u[0]], u)),  # noqa: RUF005
    ],
    ids=["a slice", "a factor", "a list", "too short as a sum", "no sum"],
)
def test_dynamics_join_lists_only_where_numpy_gives_no_state(written, spelled_out, through):
    found, expected = (
        costs(agent_for(point(dynamics=lambda x, u, w, f=f: through(f(x, u))), compiled=False))
        for f in (written, spelled_out)
    )
    np.testing.assert_allclose(found, expected, 1e-6)


@pytest.mark.parametrize(
    ("cost", "expected"),
    [(lambda x: (2 * x)[0] * x[1], 30), (lambda x: (x + [1, 2])[0] * x[1], 20)],  # noqa: RUF005
)
def test_a_cost_scales_and_shifts_without_a_warning(cost, expected):
    assert value_of(cost, [3, 5], compiled=False) == expected


@pytest.mark.parametrize(
    ("dynamics", "spelled_out"),
    [
        (lambda x, u, w: np.stack(x + u, -1)[:, :2].T, lambda x, u, w: np.add(x, u)),
        (lambda x, u, w: np.stack(x + u, -1)[:, [1, 3]].T, lambda x, u, w: [x[1], u[1]]),
    ],
    ids=["adds", "can only join"],
)
def test_a_function_for_batches_alone_follows_the_same_rule(dynamics, spelled_out):
    found, expected = (
        costs(agent_for(point(dynamics=each), compiled=False)) for each in (dynamics, spelled_out)
    )
    np.testing.assert_allclose(found, expected, 1e-6)


def test_noise_that_is_lost_by_joining_is_warned_of():
    with pytest.warns(UserWarning, match="NumPy cannot add.*has no effect"):
        point(dynamics=lambda x, u, w: step(x + w, u), noise=GaussianNoise([0.1] * 3))


def test_a_control_that_is_repeated_is_warned_of():
    with pytest.warns(UserWarning, match=r"only on lists, which \* repeats"):
        point(dynamics=lambda x, u, w: x[:1] + (2 * u)[:1])


def stored(x, dtype, values):
    h = np.zeros(2, dtype)
    h[0], h[1] = values * rare(x)
    return [*h, h[0] + h[1]]


def comparisons(x, p):
    h = np.zeros(2)
    h[0], h[1] = rare(x)
    return [100 * (h[0] + h[1])]


def through_views(x, p):
    h = np.zeros((2, 2))
    diagonal = np.diag(h)
    np.asarray(h)[0, 1], np.split(h, 2)[1][0, 0] = rare(x)
    np.einsum("ii->i", h)[:] = rare(x)
    return [*h.ravel(), *diagonal]


def catches_what_is_fixed(x, p):
    try:
        gain = ITEMS[5]
    except IndexError:
        gain = 2
    with np.errstate(all="ignore"), contextlib.suppress(KeyError):
        return [gain * ROW[int(rare(x[0]))]]


KEPT = {
    "comparisons among floats": comparisons,
    "floats among ints": lambda x, p: stored(x, int, np.array([2.75, -0.5])),
    "floats among truths": lambda x, p: stored(x, bool, np.array([2.75, -0.5])),
    "a product of truths": lambda x, p: [rare(x) @ rare(x), np.einsum("i,i", rare(x), rare(x))],
    "a list of both": lambda x, p: np.array([rare(x[0]), 0.5]) + rare(x),
    "bytes": lambda x, p: BYTES * rare(x) + BYTES - np.uint8(150) * rare(x),
    "bytes that are looked up": lambda x, p: [BYTES[int(rare(x[0]))] - BYTES[0]],
    "bytes as floats": lambda x, p: [np.linalg.norm(BYTES * rare(x)), np.mean(BYTES * rare(x))],
    "a division by zero": lambda x, p: np.array([7, 8]) // (1 - rare(x)),
    "no negative zero": lambda x, p: np.arctan2((-0.5 * rare(x)).astype(int), -1),
    "Python's truths": lambda x, p: [bool(rare(x[0])) + bool(rare(x[1])), (p.k > 1) + (p.k > 2)],
    "Python's ints": lambda x, p: [*(BYTES + 20 * p.k), 2**-p.k, ROW[2 ** (p.k - 2)]],
    "types": lambda x, p: rare(x) * (type(p.k) is int) * isinstance(rare(x[0]), np.bool_),
    "views": through_views,
    "NaN after infinity": lambda x, p: np.argsort(np.where(rare(x), [np.nan, np.inf], [0, 1])),
    "a harmless try": catches_what_is_fixed,
}


@pytest.mark.parametrize("backend", [ArrayBackend, CpuBackend])
def test_types_and_views_are_numpys(backend):
    for name, found in Batch(KEPT, 2).run(backend(), POINTS, k=3).items():
        np.testing.assert_allclose(found, in_numpy(KEPT[name], POINTS, {}, 3), 1e-6, err_msg=name)


def attempt(function, kind):
    def cost(x, p):
        try:
            return function(x, p)
        except kind:
            return 1.0

    return cost


def suppressed(x, p):
    with contextlib.suppress(IndexError):
        return ROW[9 * int(rare(x[0]))]
    return 1.0


def root(x, p):
    with np.errstate(invalid="raise"):
        return np.sqrt(0.5 - rare(x[0]))


def aliased(x, p):
    first = second = scipy.linalg.expm(MATRIX)[0]
    first += rare(x)
    return np.sum(second)


REFUSED = {
    "a list by the step": (attempt(lambda x, p: ITEMS[p.k], Exception), "catches"),
    "an array by the step": (attempt(lambda x, p: ROW[9 * p.k], IndexError), "catches IndexError"),
    "suppress": (suppressed, "catches IndexError"),
    "a list by the state": (
        attempt(lambda x, p: [1.0, 2.0][int(rare(x[0]))], TypeError),
        "catches",
    ),
    "a division": (attempt(lambda x, p: 2 / float(~rare(x[0])), ArithmeticError), "catches Zero"),
    "a singular matrix": (
        attempt(lambda x, p: np.linalg.inv(MATRIX * ~rare(x[0]))[0, 0], np.linalg.LinAlgError),
        "catches LinAlgError",
    ),
    "errstate": (attempt(root, FloatingPointError), "catches FloatingPointError"),
    "a large product": (lambda x, p: SHORTS[int(rare(x[0]))] ** 2, "wrap round in int16"),
    "unsigned": (lambda x, p: np.uint32(1) - np.uint32(2) * rare(x[0]) > 5, "wrap round in uint32"),
    "float16": (lambda x, p: np.float16(2049.0 * rare(x[0])), "float16"),
    "complex": (lambda x, p: abs(np.sqrt((0.5 - rare(x)).astype(complex)))[0], "complex"),
    "~ in Python": (lambda x, p: np.where(~(p.k == 1), 1, 2), "np.logical_not"),
    "a mask": (lambda x, p: np.sum(rare(x) * np.ma.array([1, 2], mask=[0, 1])), "MaskedArray"),
    "another's array": (aliased, "array that other code made"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_a_trace_cannot_hold_is_refused_and_runs_as_it_is(name):
    cost, reason = REFUSED[name]
    with pytest.raises(TypeError, match=rf"test_meaning.py, line.*{reason}.*compiled=False"):
        value_of(cost, POINTS[0], compiled=True, parameters={})
    expected = in_numpy(cost, POINTS[:1], {}, k=1).item()
    assert value_of(cost, POINTS[0], False, parameters={}) == pytest.approx(expected, 1e-5)


WITH_CASADI = """
import casadi, numpy as np, pytest
from tests.tracing.problems import agent_for, costs, point

x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u", 2)
step = casadi.Function("step", [x, u], [x + 0.1 * u])
whole = casadi.Function("whole", [x, u, casadi.SX.sym("w", 0)], [x + 0.1 * u])
hidden = iter(lambda: step, None)  # The tracer does not see into this.
expected = costs(agent_for(point(), compiled=False))
for dynamics in (
    whole,
    lambda x, u, w: step(x, u).full().ravel(),
    lambda x, u, w: next(hidden)(x, u).full().ravel(),
    lambda x, u, w: [casadi.plus(x[i], 0.1 * u[i]) for i in range(2)],
):
    problem = point(dynamics=dynamics)
    with pytest.raises(TypeError, match="cannot be compiled.*NumPy.*compiled=False"):
        agent_for(problem)
    np.testing.assert_allclose(costs(agent_for(problem, compiled=False)), expected, 1e-5)
"""


def test_casadi_is_refused_and_runs_as_it_is():
    pytest.importorskip("casadi")
    run = subprocess.run([sys.executable, "-c", WITH_CASADI], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr  # in a process of its own, as a fault would end it
