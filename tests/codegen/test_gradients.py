"""Derivatives through recorded loops and at ties, against closed forms."""

import numpy as np
import pytest

from agents import BSSMPPI
from racing_env.compiler.ir.gradient import linearise
from racing_env.compiler.ir.loops import repeat, total, when
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.envs.single import RaceTrackEnv
from tests.codegen.test_compiled_functions import compiled

X = np.linspace(0.5, 1.5, 16)


def slope(function, trips):
    """Return the compiled derivative at X of `function(x, n)`, where n is a run-time count."""

    def derivative(x):
        count = x.graph.convert(float(trips))
        return linearise(lambda v: [function(v[0], count)], [x])[0][1].get(0, 0)

    return compiled(derivative, X)[0]


def shifted(x, n):
    """x reaches the last place in the third trip."""
    return repeat(n, lambda _, c: [x * x, c[0], c[1] + c[2]], [0, 0, 0])[2]


def nested(x, n):
    return repeat(n, lambda _, outer: repeat(n, lambda _, inner: inner * x, outer), 1)


@pytest.mark.parametrize("trips", [0, 1, 4])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, n: repeat(n, lambda _, y: 2 * y, x), lambda n: 2**n),
        (lambda x, n: repeat(n, lambda _, y: y * x, 1), lambda n: n * X ** (n - 1)),
        (lambda x, n: repeat(n, lambda i, _: i, x), lambda n: n == 0),
        (lambda x, n: when(n > 2, lambda y: y * y, x), lambda n: 2 * X if n > 2 else 1),
        (shifted, lambda n: 2 * X * max(n - 2, 0)),
        (nested, lambda n: n * n * X ** (n * n - 1)),
    ],
    ids=["carried", "captured", "overwritten", "when", "handed on", "nested"],
)
def test_a_derivative_passes_through_a_recorded_loop(function, expected, trips):
    np.testing.assert_allclose(slope(function, trips), expected(trips), rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, n: total(n, lambda i: i * x),
        lambda x, n: repeat(n, lambda _, y: {"y": 2 * y["y"]}, {"y": x})["y"],
        lambda x, n: repeat(n, lambda *_: x, None),
    ],
    ids=["a parallel sum", "in a dict", "in the place of None"],
)
def test_what_a_loop_cannot_carry_is_refused(function):
    with pytest.raises(RecordingError, match="loop"):
        slope(function, 2)


#: Functions that are smooth at x = y = 0, though their parts are not, and their gradients there.
TIES = {
    "logaddexp": (np.logaddexp, [0.5, 0.5]),
    "logaddexp of a number": (lambda x, y: np.logaddexp(0, -x), [-0.5, 0]),
    "softplus": (lambda x, y: np.maximum(0, x) + np.log1p(np.exp(-abs(x))), [0.5, 0]),
    "both parts": (lambda x, y: np.maximum(x - y, 0) + np.minimum(x - y, 0), [1, -1]),
    "larger and smaller": (lambda x, y: np.fmax(x, y) + np.fmin(x, y), [1, 1]),
    "size and sign": (lambda x, y: np.copysign(abs(y - x), y - x), [-1, 1]),
    "steps": (lambda x, y: np.sign(x) + np.heaviside(y, 1) + np.trunc(x), [0, 0]),
    "inverses": (lambda x, y: np.arcsin(x) + np.arctanh(x) + np.arccos(y), [2, -1]),
    "an overflow": (lambda x, y: x + 1 / (1 + np.exp(200 + x)), [1, 0]),
}


@pytest.mark.parametrize("name", TIES)
def test_the_slope_where_a_function_changes_its_formula(name):
    function, expected = TIES[name]

    def gradient(x, y):
        ((_, found),) = linearise(lambda v: [function(*v)], [x, y])
        return [x * 0 + found.get(i, 0) for i in range(2)]

    zeros = np.array([0.0, -0.0], np.float32)
    with np.errstate(all="ignore"):
        on_arrays = gradient(zeros, zeros)
    for found in (on_arrays, compiled(gradient, zeros, zeros, outputs=2)):
        np.testing.assert_allclose(np.transpose(found), [expected] * 2, atol=1e-6)


def test_feedback_on_a_car_whose_substeps_are_a_run_time_count():
    env = RaceTrackEnv(grip=(0.8, 1.0))
    observation, _ = env.reset(seed=0)
    costs = []
    for is_compiled in (True, False):
        agent = BSSMPPI(env, propagation="feedback", num_samples=32, seed=0, compiled=is_compiled)
        agent.predict(observation)
        costs.append(agent.plan.costs)
    assert np.ptp(costs[1]) > 1
    np.testing.assert_allclose(*costs, rtol=2e-3)
