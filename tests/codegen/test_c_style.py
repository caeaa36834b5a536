"""A new C-like target needs only a function's head and the templates that are its own."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

from racing_env.compiler.ir.functions import rsqrt
from racing_env.compiler.ir.graph import Space, Storage
from racing_env.compiler.ir.loops import each, each_kept, least, repeat, total
from racing_env.compiler.ir.memory import Array, Points
from racing_env.compiler.ir.program import Program
from racing_env.compiler.printers.c_style import TEMPLATES, CStylePrinter

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
X = np.random.default_rng(0).uniform(-2, 2, (7, 5)).astype(np.float32)


class PlainC(CStylePrinter):
    templates = TEMPLATES | {
        "rsqrt": "1.0f / sqrtf({0})",
        "exponent": "logbf({0})",
        "power_of_two": "exp2f({0})",
        "to_uint": "(unsigned)(int){0}",
        "from_bits": "(union {{ unsigned u; float f; }}){{{0}}}.f",
    }

    def source(self):
        self.body(self.program.root)
        arrays = ", ".join(f"float* {self.arrays[each]}" for each in self.program.external)
        head = ["#include <math.h>", "#include <stdbool.h>", f"void run({arrays}) {{"]
        return "\n".join([*head, "float scratch[64];", *self.lines, "}"])


@pytest.fixture
def run(tmp_path):
    """Return the first entries of y after `work(x, y, spare)`, compiled as C."""

    def run(work, count):
        given = {"x": X.copy(), "y": np.zeros(7, np.float32), "spare": np.zeros(7, np.float32)}
        arrays = [Array(Storage(Space.BUFFER, name), x.shape[1:]) for name, x in given.items()]
        program, library = Program(lambda: work(*arrays)), tmp_path / "run.so"
        command = ["gcc", "-std=c99", "-pedantic-errors", "-shared", "-fPIC", "-xc", "-", "-lm"]
        source = PlainC(program).source()
        subprocess.run([*command, "-o", library], input=source, text=True, check=True)
        values = [given[s.name] if s.data is None else np.float32(s.data) for s in program.external]
        ctypes.CDLL(str(library)).run(*(value.ctypes for value in values))
        return given["y"][:count]

    return run


def test_expressions(run):
    def formula(a, b, rsqrt):
        return np.where(a < b, np.exp(a) * np.sin(b), np.log(1 + a * a)) - rsqrt(np.abs(b) + 0.5)

    def work(x, y, _):
        each(7, lambda i: y.__setitem__(i, formula(x[i, 0], x[i, 1], rsqrt)))

    expected = formula(X[:, 0], X[:, 1], lambda x: x**-0.5)
    np.testing.assert_allclose(run(work, 7), expected, atol=1e-5)


def test_nested_sums_that_keep_their_points(run):
    def work(x, y, _):
        def spread(i):
            points = Points(2)
            each(5, lambda j: points.__setitem__(j, [x[i, j], x[i, j] ** 2]))
            return total(5, lambda j: points[j][1] - points[j][0])

        y[0] = least(7, spread)
        y[1] = repeat(np.floor(x[0, 0] - x[0, 0]) + 5, lambda j, product: product * x[1, j], 1)

    expected = [(X**2 - X).sum(axis=1).min(), X[1].prod()]
    np.testing.assert_allclose(run(work, 2), expected, rtol=1e-5)


def test_a_weighted_sum_over_the_kept_rows(run):
    def work(x, y, spare):
        each_kept(7, lambda i: x[i, 0], lambda i, weight: y.accumulate(0, weight * x[i, 1]), spare)

    np.testing.assert_allclose(run(work, 1), np.maximum(X[:, 0], 0) @ X[:, 1], rtol=1e-5)
