"""Compiled code against NumPy in float64."""

import math

import numpy as np
import pytest
from scipy import stats

from racing_env.compiler.ir.functions import (
    Table,
    acute_cos_sin,
    at_least,
    at_most,
    normals,
    rsqrt,
    wrap,
)
from racing_env.compiler.ir.gradient import linearise
from racing_env.compiler.ir.linalg import cholesky, square
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.runtime.jit import Call, Kernel

LANES = 16


def compiled(function, *columns, outputs=1, dtype=np.float32):
    """Apply `function` to equally long columns, and return (outputs, length)."""
    length = len(columns[0])
    x = np.array([np.resize(c, -(-length // LANES) * LANES) for c in columns], dtype)
    x = np.ascontiguousarray(x.reshape(len(columns), -1, LANES).swapaxes(0, 1))
    y = np.zeros((len(x), outputs, LANES), dtype)
    program = RowProgram(
        lambda x, y: {"y": function(*x) if outputs > 1 else [function(*x)]},
        x=Buffer(len(columns), stepping=True),
        y=Buffer(outputs, stepping=True),
    )
    Call(Kernel(program, dtype, LANES), len(x), {"x": x, "y": y}).run()
    return y.swapaxes(0, 1).reshape(outputs, -1)[:, :length]


def both_signs(low, high):
    return np.outer([1, -1], np.geomspace(low, high, 50_000)).ravel()


@pytest.mark.parametrize(
    ("function", "inputs", "absolute", "relative"),
    [
        (np.sin, np.linspace(-math.pi, math.pi, 200_000), 1e-6, 0),
        (np.cos, np.linspace(-math.pi, math.pi, 200_000), 1e-6, 0),
        (np.sin, np.linspace(-100, 100, 200_000), 5e-6, 0),
        (np.arctan, np.linspace(-50, 50, 200_000), 1e-6, 0),
        (np.exp, np.linspace(-87, 88, 200_000), 0, 1e-6),
        (np.log, np.geomspace(1e-37, 1e37, 200_000), 1e-6, 1e-6),
        (np.sin, np.linspace(-1e7, 1e7, 200_000), 1e-6, 0),
        (np.cos, np.linspace(-1e7, 1e7, 200_000), 1e-6, 0),
        (np.expm1, both_signs(1e-30, 88), 0, 1e-6),
        (np.tanh, both_signs(1e-30, 1e30), 0, 1e-6),
        (np.sinh, both_signs(1e-30, 89), 0, 1e-6),
        (np.cosh, both_signs(1e-30, 89), 0, 1e-6),
        (np.arcsinh, both_signs(1e-30, 3e38), 0, 1e-6),
        (np.arccosh, 1 + np.geomspace(1e-7, 3e38, 100_000), 0, 1e-6),
        (np.log, np.geomspace(1e-44, 3e38, 100_000), 1e-6, 1e-6),
        (np.log1p, np.geomspace(1e-30, 3e38, 100_000), 0, 1e-6),
        (np.log1p, -np.geomspace(1e-30, 0.999999, 100_000), 0, 1e-6),
        (lambda x: np.hypot(x, 0.75 * x), both_signs(1e-37, 1e38), 0, 1e-6),
        (rsqrt, np.geomspace(1e-30, 1e30, 200_000), 0, 5e-7),
    ],
)
def test_approximations_keep_their_stated_bounds(function, inputs, absolute, relative):
    inputs = inputs.astype(np.float32)
    exact = function(inputs.astype(np.float64))
    np.testing.assert_allclose(compiled(function, inputs)[0], exact, relative, absolute)


def test_the_cosine_and_sine_of_an_acute_angle_are_within_3e_7():
    angle = np.linspace(-math.pi / 2, math.pi / 2, 200_000).astype(np.float32)
    exact = np.cos(angle.astype(float)), np.sin(angle.astype(float))
    np.testing.assert_allclose(compiled(acute_cos_sin, angle, outputs=2), exact, 0, 3e-7)


def test_power_loses_accuracy_only_with_the_logarithm_of_its_result():
    random = np.random.default_rng(0)
    base, exponent = np.float32(
        [10 ** random.uniform(-4, 4, 50_000), random.uniform(-9, 9, 50_000)]
    )
    exact = base.astype(float) ** exponent
    error = np.abs(compiled(np.power, base, exponent)[0] / exact - 1)
    assert (error <= 1e-6 * (1 + np.abs(np.log(exact)))).all()


@pytest.mark.parametrize("function", [np.fmod, np.remainder, np.floor_divide])
def test_remainders_are_exact(function):
    random = np.random.default_rng(0)
    y = np.float32(random.choice([-1, 1], 50_000) * 10 ** random.uniform(-3, 3, 50_000))
    near_multiples = y * np.float32(random.integers(-1000, 1000, 50_000))
    for x in (near_multiples, y * np.float32(random.uniform(-1e6, 1e6, 50_000))):
        np.testing.assert_array_equal(compiled(function, x, y)[0], function(x, y))
    x = y * np.float32(2 ** random.uniform(20, 45, 50_000))
    slack = 3e-7 if function is np.floor_divide else 0  # Such a quotient is itself rounded.
    np.testing.assert_allclose(compiled(function, x, y)[0], function(x, y), slack)


def in_place(x, y):
    z = x * 2
    z += y
    return z


FUNCTIONS = [
    np.arctan2,
    np.hypot,
    np.maximum,
    np.minimum,
    in_place,
    lambda x, y: x % 1.5 + y // 0.7,
    lambda x, y: np.tanh(x) + np.sinh(y) - np.cosh(x),
    lambda x, y: np.tan(x / 3) + np.arcsin(y / 4) + np.arccos(x / 4),
    lambda x, y: x**3 - (y * y + 1) ** -2 + abs(x) ** 0.5 + abs(y) ** 1.7 + 2**x,
    lambda x, y: np.clip(x, -1, 0.5) * np.sign(y) + np.ceil(x) + np.rint(y),
    lambda x, y: 3.0 * ((x > 0) & ~(y >= 1) | (x != y) & (x <= -2)),
    lambda x, y: np.where(x < y, np.log1p(x * x), np.deg2rad(y)),
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("function", FUNCTIONS)
def test_numpy_functions_keep_their_meaning(function, dtype):
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 500)).astype(np.float32).astype(float)
    result = compiled(function, x, y, dtype=dtype)[0]
    np.testing.assert_allclose(result, function(x, y), rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.maximum(x, 0),
        lambda x: np.minimum(0.5, x),
        lambda x: np.maximum(x, np.where(x > 0, 2, 3)),
        lambda x: np.minimum(np.where(x > 0, 2, 3), x),
        lambda x: at_least(x, np.where(x > 0, 2, 3)),
        lambda x: at_most(x, np.where(x > 0, 2, 3)),
        lambda x: 1 / (1 + np.exp(x)),
        np.log,
        np.tanh,
        np.sqrt,
    ],
)
def test_special_values_come_out_as_in_numpy(function):
    x = np.array([np.nan, np.inf, -np.inf, 0, -1, 1000, -1000], np.float32)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(function, x)[0], function(x), atol=1e-6, rtol=1e-6)


def test_rows_can_be_swapped_in_place():
    x = np.arange(3.0 * LANES).reshape(3, LANES)
    expected = [x[1].copy(), x[0] + x[2], x[0].copy()]
    program = RowProgram(lambda x: {"x": [x[1], x[0] + x[2], x[0]]}, x=Buffer(3))
    Call(Kernel(program, np.float64, LANES), 1, {"x": x}).run()
    np.testing.assert_array_equal(x, expected)


def test_a_call_refuses_an_array_of_the_wrong_size():
    kernel = Kernel(RowProgram(lambda x: {"x": [-x[0]]}, x=Buffer(1, True)), np.float64, LANES)
    with pytest.raises(ValueError, match="x must be 32"):
        Call(kernel, 2, {"x": np.zeros(LANES)})


def test_parameters_do_not_change_the_code():
    def source(gain):
        program = RowProgram(lambda x: {"x": [gain * x[0] + 0.5]}, x=Buffer(1))
        return Kernel(program, np.float32, LANES).source

    assert source(0.5) == source(7.25)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x if x > 0 else -x, "np.where"),
        (math.sin, "np.sin"),
        (lambda x: np.array([x, x]) @ [1, 2], "array"),
        (np.spacing, "spacing"),
    ],
)
def test_what_cannot_be_recorded_is_named(function, cause):
    with pytest.raises(RecordingError, match=cause):
        compiled(function, [1.0])


def test_tables_are_periodic_and_never_read_outside():
    first, second = Table([10, 11, 12, 13], 2.0), Table([1, 2], 1.0)
    x = np.array([0.1, 0.6, 1.9, 2.1, -0.1, -1e-12, np.nan, np.inf, 1e30])
    expected = [11, 13, 15, 11, 15, 11, 11, 11, 11]
    assert compiled(lambda x: first(x) + second(x), x)[0].tolist() == expected
    assert (first(x[:5]) + second(x[:5])).tolist() == expected[:5]


def test_wrap_stays_below_the_period():
    assert wrap(np.array([-1e-20, 171.4, 171.5]), 171.4) == pytest.approx([0, 0, 0.1])


class TestNormals:
    @staticmethod
    def draw(first, second, stream, position):
        return normals([first, second], stream, position, 3)

    @pytest.mark.parametrize("varied", range(4))
    def test_are_independent_and_normal_along_each_argument(self, varied):
        count = 200_000
        arguments = np.full((4, count), 12345.0)
        arguments[varied] = np.arange(count)
        z = compiled(self.draw, *arguments, outputs=3).astype(float)
        assert min(stats.kstest(row, "norm").pvalue for row in z) > 1e-3
        both = np.concatenate([z[:, 1:], z[:, :-1]])
        for power in (1, 2):
            assert np.abs(np.corrcoef(both**power) - np.eye(6)).max() < 4.5 / math.sqrt(count)
        tail = stats.binomtest(int((np.abs(z) > 3.5).sum()), z.size, 2 * stats.norm.sf(3.5))
        assert tail.pvalue > 1e-3

    def test_are_the_same_on_arrays(self):
        arguments = np.random.default_rng(0).integers(2**24, size=(4, 5000)).astype(np.float32)
        expected = self.draw(*arguments)
        np.testing.assert_allclose(compiled(self.draw, *arguments, outputs=3), expected, atol=1e-5)


@pytest.mark.parametrize("rank", [0, 1, 3, 5])
def test_cholesky_reproduces_singular_matrices(rank):
    factors = (
        np.random.default_rng(rank).standard_normal((200, 5, rank)) * np.c_[[1e-3, 1, 30, 1, 1]]
    )
    matrices = factors @ factors.swapaxes(1, 2)

    def factorise(*entries):
        return [x for row in cholesky(square(entries, 5)) for x in [*row, *[0] * (5 - len(row))]]

    root = compiled(factorise, *matrices.reshape(-1, 25).T, outputs=25, dtype=np.float64)
    root = root.T.reshape(-1, 5, 5)
    scale = np.sqrt(np.einsum("nii,njj->nij", matrices, matrices))
    assert (np.abs(root @ root.swapaxes(1, 2) - matrices) <= 2e-3 * scale).all()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_gradients_match_differences(function):
    x = np.random.default_rng(1).uniform(-3, 3, (2, 50))
    ((_, gradient),) = linearise(lambda x: [function(*x)], list(x))
    for axis, step in enumerate(np.eye(2)[..., None] * 1e-6):
        expected = (function(*(x + step)) - function(*(x - step))) / 2e-6
        np.testing.assert_allclose(gradient.get(axis, 0), expected, rtol=1e-4, atol=1e-6)
